package api

import (
	"cmp"
	"encoding/binary"
	"slices"
	"sort"
	"strconv"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// One fill reads at most so much, so that a stream holds little however far behind it is.
const (
	feedBytes    = 128 << 10
	feedVersions = 8192
)

// A feed is a subscriber's place in the ledger. Events are read from storage, so
// nothing queues up for a slow one.
type feed struct {
	server *streamer
	call   *call

	prefix                      string
	transactions, blocks, trees bool
	// resumed is set if the subscriber has had events up to its first position.
	resumed bool
	// readable is the parts of the prefix that the stream covers, once it has begun.
	readable []txn.Part

	// next and nextHeight are the first version and block not yet sent.
	next, nextHeight uint64
	// tree is the epoch, view and revision last sent.
	tree        [3]uint64
	progressDue time.Time
	// named is the block that the last event named.
	named effects.Summary

	out []byte
	// behind is set if there is more to read already. If not, changed says when there is.
	behind  bool
	changed <-chan struct{}
}

func (f *feed) fill() error {
	s := f.server
	f.changed = s.fresh.changed.wait()
	// The caller is checked after the head is taken, so no event or position past a change of its rights is sent.
	head := s.ledger.Head()
	if err := s.callers.identify(f.call); err != nil {
		return err
	}
	if err := f.checkRights(); err != nil {
		return err
	}
	// The first event gives the client an id to resume from.
	if !time.Now().Before(f.progressDue) {
		if err := f.appendProgress(&head); err != nil {
			return err
		}
	}
	if err := f.appendTree(); err != nil {
		return err
	}
	last, err := f.appendBlocks(&head)
	if err == nil {
		err = f.appendTransactions(last)
	}
	f.behind = f.next <= head.LastVersion() || f.blocks && f.nextHeight <= head.Header.Height
	return err
}

func (f *feed) openEvent(kind string) {
	f.out = append(append(append(f.out, "event: "...), kind...), '\n')
}

func (f *feed) appendID(version uint64) {
	f.out = append(strconv.AppendUint(append(f.out, "id: "...), version, 10), '\n')
}

func (f *feed) appendProgress(head *effects.Summary) (err error) {
	if !holds(&f.named, f.next-1) {
		if f.named, err = f.server.blockOf(f.next - 1); err != nil {
			return err
		}
	}
	f.openEvent("progress")
	f.appendID(f.next - 1)
	f.out = appendNumber(appendNumber(append(f.out, "data: {"...), "version", f.next-1), "height", head.Header.Height)
	f.out = appendHash(f.out, "block", f.named.Checkpoint.Block)
	f.out = append(appendText(f.out, "state", string(f.server.replica.Status().State)), "}\n\n"...)
	f.progressDue = time.Now().Add(progressInterval)
	return nil
}

func (f *feed) appendTree() error {
	if !f.trees {
		return nil
	}
	tree := f.server.replica.Tree()
	which := [3]uint64{tree.Epoch, tree.View, tree.Revision}
	if which == f.tree {
		return nil
	}
	data, err := txn.Marshal(treeJSON(tree))
	f.openEvent("tree")
	f.tree, f.out = which, append(append(append(f.out, "data: "...), data...), "\n\n"...)
	return err
}

// appendBlocks announces each block before its transactions, and gives the last
// version that may be sent before the next announcement.
func (f *feed) appendBlocks(head *effects.Summary) (uint64, error) {
	for ; f.blocks && f.nextHeight <= head.Header.Height; f.nextHeight++ {
		block, err := f.server.store.Summary(f.nextHeight)
		if err != nil {
			return 0, err
		}
		if block.FirstVersion > f.next || len(f.out) >= feedBytes {
			return block.FirstVersion - 1, nil
		}
		if block.FirstVersion == f.next {
			f.openEvent("block")
			f.out = append(openHeader(append(f.out, "data: "...), &block, &f.call.caller), "}\n\n"...)
		}
	}
	return head.LastVersion(), nil
}

func (f *feed) appendTransactions(last uint64) error {
	if !f.transactions || f.next > last {
		f.next = max(f.next, last+1)
		return nil
	}
	for ordered, err := range f.server.store.Transactions(f.next, min(last, f.next+feedVersions)) {
		if err == nil {
			err = f.appendTransaction(ordered)
		}
		if err != nil {
			return err
		}
		if f.next = ordered.Receipt.Version + 1; len(f.out) >= feedBytes {
			break
		}
	}
	return nil
}

// changesOf gives those changes of a transaction that the subscriber wants and may read. If there are any, named is their block.
func (f *feed) changesOf(ordered storage.Ordered) ([]txn.Item, error) {
	wanted := func(key string) bool { return strings.HasPrefix(key, f.prefix) && f.call.caller.mayRead(key) }
	receipt := &ordered.Receipt
	if receipt.Failure != 0 || !slices.ContainsFunc(ordered.Submission.Transaction.Ops, func(op txn.Op) bool { return !op.Kind.IsAdmin() && wanted(op.Key) }) {
		return nil, nil
	}
	changes, err := f.server.store.Changes(ordered)
	if err == nil && !holds(&f.named, receipt.Version) {
		f.named, err = f.server.store.Summary(receipt.Height)
	}
	return slices.DeleteFunc(changes, func(item txn.Item) bool { return !wanted(item.Key) }), err
}

// seesSender is for a transaction that has changed a key which the subscriber may read.
func (f *feed) seesSender(ordered storage.Ordered) (bool, error) {
	named, err := namesSenders(f.server.store, ordered.Receipt.Height)
	return named || f.call.caller.maySee(ordered.Submission), err
}

func (f *feed) appendTransaction(ordered storage.Ordered) error {
	changes, err := f.changesOf(ordered)
	if err != nil || len(changes) == 0 {
		return err
	}
	seen, err := f.seesSender(ordered)
	if err != nil {
		return err
	}
	receipt := &ordered.Receipt
	f.openEvent("transaction")
	f.appendID(receipt.Version)
	id := receipt.ID
	if !seen {
		id = standInID(receipt.Version)
	}
	b := appendNumber(appendHash(append(f.out, "data: {"...), "id", id), "version", receipt.Version)
	b = appendTime(appendHash(appendNumber(b, "height", receipt.Height), "block", f.named.Checkpoint.Block), receipt.Time)
	if seen {
		b = appendUnlessEmpty(appendAccount(b, ordered.Submission), "memo", ordered.Submission.Transaction.Memo)
	}
	b = append(b, `,"changes":[`...)
	for i := range changes {
		b = append(openChange(separate(b), &changes[i]), '}')
	}
	f.out = append(b, "]}\n\n"...)
	return nil
}

// standInID takes the place of an id that the caller may not see, since an id is a hash of the sender's name
// and a nonce, which may both be guessed. It is the version, so that programs still tell events apart by it.
func standInID(version uint64) (id chain.Hash) {
	binary.BigEndian.PutUint64(id[len(id)-8:], version)
	return id
}

func holds(block *effects.Summary, version uint64) bool {
	return block.Count > 0 && block.FirstVersion <= version && version <= block.LastVersion()
}

// blockOf finds the block that ordered a committed version. That of version 0 is genesis.
func (s *streamer) blockOf(version uint64) (effects.Summary, error) {
	head := s.ledger.Head()
	if holds(&head, version) {
		return head, nil
	}
	var failure error
	height := sort.Search(int(head.Header.Height), func(i int) bool {
		above, err := s.store.Summary(uint64(i) + 1)
		failure = cmp.Or(failure, err)
		return above.FirstVersion > version
	})
	block, err := s.store.Summary(uint64(height))
	return block, cmp.Or(failure, err)
}
