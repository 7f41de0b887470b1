package storage

import (
	"cmp"
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A ledgerStore is what the ledger reads while it executes, and commits to.
type ledgerStore struct {
	engines     engineLender
	bodies      *bodies
	raiseFormat func(protocol.Version) error
}

func (s ledgerStore) Latest(key string, limit int) (txn.Item, bool, error) {
	e, err := s.engines.use()
	if err != nil {
		return txn.Item{}, false, err
	}
	defer e.users.Done()
	if item, known := e.heavy.latest(key, limit); known {
		return item, true, nil
	}
	return found(view(e, func(r reader) (txn.Item, error) { return r.item(key, newest, limit) }))
}

func (s ledgerStore) Ordered(id chain.Hash) (txn.Receipt, bool, error) {
	e, err := s.engines.use()
	if err != nil {
		return txn.Receipt{}, false, err
	}
	defer e.users.Done()
	if e.ids.excludes(id) {
		return txn.Receipt{}, false, nil
	}
	return found(e.live().receipt(id))
}

func found[T any](result T, err error) (T, bool, error) {
	if errors.Is(err, ErrNotFound) {
		return result, false, nil
	}
	return result, err == nil, err
}

// Apply writes one batch, after which the replica acknowledges the blocks. It seldom syncs: a validator's
// last vote has put on the disk all that is needed to commit them again, and its next covers this batch too.
func (s ledgerStore) Apply(blocks []*effects.Executed, certificate *chain.Certificate) error {
	e, err := s.engines.use()
	if err != nil {
		return err
	}
	defer e.users.Done()
	size, leaves := 0, 0
	for _, x := range blocks {
		if x.Next != nil {
			if err := s.raiseFormat(x.Next.Protocol); err != nil {
				return err
			}
		}
		size += 1024 + 128*len(x.Ordered) + 128*len(x.Changes)
		leaves += len(x.Leaves)
	}
	batch := e.newBatch(size)
	for _, x := range blocks {
		storeResults(batch, x)
		storeLeaves(batch, x)
	}
	if certificate != nil {
		set(batch, latestKey, certificate.Append(nil))
	}
	if len(blocks) == 0 {
		return e.write(batch, false)
	}
	last := blocks[len(blocks)-1]
	storeCertificate(batch, last, certificate)

	finish, err := s.bodies.startCommit(e, batch, blocks, last.Next != nil || !s.bodies.covers(certificate))
	if err == nil {
		err = finish()
	}
	e.ids.note(blocks)
	e.heavy.follow(blocks)
	e.tree.unsaved.Add(int64(leaves))
	return err
}

// storeResults writes a block's summary, outcomes and items.
func storeResults(to sink, x *effects.Executed) {
	offsets := []int{0}
	if x.Block != nil {
		offsets = entryOffsets(x.Block)
	}
	locate := func(p effects.Place) extent { return extent{offsets[p.Entry] + int(p.Offset), int(p.Size)} }
	(&summary{x.Summary, offsets[len(offsets)-1], x.HistoryNodes}).store(to)

	rows := make([]row, len(x.Ordered))
	for i, ordered := range x.Ordered {
		rows[i] = row{ordered.Receipt, locate(ordered.Place)}
	}
	storeRows(to, x.Header.Height, rows)

	var key, value []byte
	for _, i := range ascending(len(x.Changes), func(i int) string { return x.Changes[i].Key }) {
		change := &x.Changes[i]
		key, value = itemKey(key[:0], change.Key, change.Version), appendItem(value[:0], &change.Item, locate(change.Place))
		set(to, key, value)
	}
}

// storeLeaves logs the block's changes to the state tree, until the tree is saved with them.
func storeLeaves(to sink, x *effects.Executed) {
	if len(x.Leaves) == 0 {
		return
	}
	b := make([]byte, 0, len(x.Leaves)*statetree.LeafBytes)
	for i := range x.Leaves {
		b = x.Leaves[i].Append(b)
	}
	set(to, numberKey(leavesTable, x.Header.Height), b)
}

func storeCertificate(to sink, x *effects.Executed, certificate *chain.Certificate) {
	if x.Block == nil {
		certificate = chain.Anchor(1, x.Ref())
	} else {
		set(to, numberKey(certificateTable, x.Header.Height), certificate.Append(nil))
	}
	if x.Next != nil {
		storeEpoch(to, proofcore.Handover{Checkpoint: x.Checkpoint, Certificate: certificate, Validators: x.Next})
	}
}

func storeEpoch(to sink, start proofcore.Handover) {
	set(to, numberKey(epochTable, start.Validators.Epoch), start.Append(nil))
}

// ascending orders indexes by their keys. A memtable takes keys in order much faster,
// since the search for each starts from the last.
func ascending[K cmp.Ordered](count int, key func(int) K) []int {
	type place struct {
		key   K
		index int
	}
	places, order := make([]place, count), make([]int, count)
	for i := range places {
		places[i] = place{key(i), i}
	}
	slices.SortFunc(places, func(a, b place) int { return cmp.Compare(a.key, b.key) })
	for i := range places {
		order[i] = places[i].index
	}
	return order
}
