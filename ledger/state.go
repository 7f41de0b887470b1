package ledger

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unsafe"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// uncommitted finds the newest write to a key in this block or those pending under it.
func (x *execution) uncommitted(key string) *effects.Change {
	if i := x.written[key]; i > 0 {
		return &x.Changes[i-1]
	}
	return x.pendingBelow(key)
}

func (x *execution) pendingBelow(key string) *effects.Change {
	for _, below := range slices.Backward(x.ledger.pending) {
		if i := below.written[key]; i > 0 {
			return &below.Changes[i-1]
		}
	}
	return nil
}

// writtenUnder lists the keys with a prefix that this block, or one that is pending under it, has written or deleted.
func (x *execution) writtenUnder(prefix string) (keys []string) {
	for _, block := range append(slices.Clone(x.ledger.pending), x) {
		for key := range block.written {
			if strings.HasPrefix(key, prefix) {
				keys = append(keys, key)
			}
		}
	}
	return keys
}

func (x *execution) has(key string) bool { return x.hasUnder(x.uncommitted(key), key) }

// hasUnder looks at a change, or else at what is committed. That needs no store, since the
// state tree holds a leaf for each key. Only a rehearsal has no tree.
func (x *execution) hasUnder(change *effects.Change, key string) bool {
	if change != nil || x.ledger.tree == nil {
		_, found := x.getUnder(change, key, 0)
		return found
	}
	return x.inTree(key)
}

func (x *execution) inTree(key string) bool {
	has, err := x.ledger.tree.Has(statetree.PathOf(key))
	x.fail(err)
	return has
}

// get gives the zero Item for an absent key.
func (x *execution) get(key string, limit int) (txn.Item, bool) {
	return x.getUnder(x.uncommitted(key), key, limit)
}

func (x *execution) getUnder(change *effects.Change, key string, limit int) (txn.Item, bool) {
	switch {
	case change == nil:
		return x.stored(key, limit)
	case change.Deleted:
		return txn.Item{}, false
	}
	return change.Item, true
}

// stored reads what is committed.
func (x *execution) stored(key string, limit int) (txn.Item, bool) {
	if item, known := x.ledger.numbers.find(key); known {
		return item, true
	}
	tree := x.ledger.tree
	if tree != nil && !x.inTree(key) {
		return txn.Item{}, false
	}
	item, found, err := x.ledger.store.Latest(key, limit)
	if err == nil && !found && tree != nil {
		err = fmt.Errorf("key %q is in the state tree but not in the store", key)
	}
	if x.fail(err); found && limit == txn.MaxNumberBytes && len(item.Value.Data) <= limit && !item.Value.Equal(effects.Unread) {
		item.Key, item.Value.Data = strings.Clone(key), bytes.Clone(item.Value.Data)
		x.ledger.numbers.keep(item)
	}
	return item, found
}

func (x *execution) fail(err error) { x.err = cmp.Or(x.err, err) }

func (x *execution) receipt(id chain.Hash) (txn.Receipt, bool) {
	if r := x.receipts[id]; r != nil {
		return *r, true
	}
	for _, below := range x.ledger.pending {
		if r := below.receipts[id]; r != nil {
			return *r, true
		}
	}
	r, found, err := x.ledger.store.Ordered(id)
	x.fail(err)
	return r, found
}

func (x *execution) put(key string, value txn.Value) {
	x.write(effects.Change{Item: txn.Item{Key: key, Value: value}, Place: x.placeOf(value.Data)})
}

// delete leaves no mark in the history of a key that is absent.
func (x *execution) delete(key string) {
	if x.has(key) {
		x.write(effects.Change{Item: txn.Item{Key: key, Deleted: true}})
	}
}

func (x *execution) write(change effects.Change) {
	if strings.HasPrefix(change.Key, effects.ReservedPrefix) {
		x.sender = nil
	}
	change.Version, change.Height, change.Earlier = x.LastVersion(), x.Header.Height, x.written[change.Key]
	if change.Earlier > 0 {
		previous := &x.Changes[change.Earlier-1]
		if int(change.Earlier) > x.start { // It is the same transaction's.
			change.Earlier = previous.Earlier
			*previous = change
			return
		}
		previous.Superseded = true
	}
	x.Changes = append(x.Changes, change)
	x.written[change.Key] = int32(len(x.Changes))
}

// undo takes back the running transaction's writes.
func (x *execution) undo() {
	for _, change := range x.Changes[x.start:] {
		if change.Earlier == 0 {
			delete(x.written, change.Key)
			continue
		}
		x.written[change.Key], x.Changes[change.Earlier-1].Superseded = change.Earlier, false
	}
	x.Changes, x.sender = x.Changes[:x.start], nil
}

// placeOf finds bytes that lie within the running entry, so that a store can
// point at them instead of writing them again.
func (x *execution) placeOf(part []byte) effects.Place {
	if x.Block == nil || len(part) == 0 {
		return effects.Place{}
	}
	whole := x.Block.Entries[x.entry].Bytes
	offset := uintptr(unsafe.Pointer(&part[0])) - uintptr(unsafe.Pointer(&whole[0]))
	if offset >= uintptr(len(whole)) {
		return effects.Place{}
	}
	return effects.Place{Entry: int32(x.entry), Offset: int32(offset), Size: int32(len(part))}
}
