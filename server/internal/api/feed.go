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
	"github.com/kauri-ledger/kauri/server/internal/news"
)

// One fill reads at most so much, so that a stream holds little however far behind it is.
const (
	feedBytes    = 128 << 10
	feedVersions = 8192
)

// maxFeedPrefixes bounds what a stream registers, however many rights its account has.
const maxFeedPrefixes = 16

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
	// behind is set if there is more to read already. If not, subscription says when there is,
	// and so does changed if the subscriber wants blocks or trees.
	behind       bool
	subscription *news.Subscription
	changed      <-chan struct{}
}

func (f *feed) close() {
	if f.subscription != nil {
		f.subscription.Close()
	}
}

func (f *feed) wants(key string) bool {
	return strings.HasPrefix(key, f.prefix) && f.call.caller.mayRead(key)
}

// filter is for a feed whose rights have been checked.
func (f *feed) filter() news.Filter {
	filter := news.Filter{Wants: f.wants}
	switch {
	case !f.transactions:
	case f.readable == nil || len(f.readable) > maxFeedPrefixes:
		filter.Prefixes = []string{f.prefix}
	default:
		for _, part := range f.readable {
			filter.Prefixes = append(filter.Prefixes, part.Prefix)
		}
	}
	return filter
}

func (f *feed) fill() error {
	s := f.server
	if f.blocks || f.trees {
		f.changed = s.fresh.changed.wait()
	}
	// The caller is checked after the head is taken, so no event or position past a change of its rights is sent.
	head := s.news.Head()
	if err := s.callers.identify(f.call); err != nil {
		return err
	}
	if err := f.checkRights(); err != nil {
		return err
	}
	if f.subscription == nil {
		f.subscription = s.news.Subscribe(f.filter().Prefixes, f.call.token != "")
		// The first event gives the client an id to resume from.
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
	if err == nil && !time.Now().Before(f.progressDue) {
		err = f.appendProgress(&head)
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

func (f *feed) appendProgress(head *effects.Summary) error {
	if !holds(&f.named, f.next-1) {
		var err error
		if f.named, err = f.server.blockOf(f.next - 1); err != nil {
			return err
		}
	}
	f.openEvent("progress")
	f.appendID(f.next - 1)
	f.out = appendNumber(appendNumber(append(f.out, "data: {"...), "version", f.next-1), "height", max(head.Header.Height, f.named.Header.Height))
	f.out = appendHash(f.out, "block", f.named.Checkpoint.Block)
	f.out = append(appendText(f.out, "state", f.server.state()), "}\n\n"...)
	f.progressDue = time.Now().Add(progressPause(f.server.limits.streams.Used()))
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
	if !f.transactions || f.next > last || f.subscription.IsQuietFrom(f.next) {
		f.next = max(f.next, last+1)
		return nil
	}
	last = min(last, f.next+feedVersions)
	for ordered, err := range f.server.news.Transactions(f.filter(), f.next, last) {
		if err == nil {
			err = f.appendTransaction(ordered)
		}
		if err != nil {
			return err
		}
		if f.next = ordered.Receipt.Version + 1; len(f.out) >= feedBytes {
			return nil
		}
	}
	f.next = last + 1
	return nil
}

// changesOf gives those changes of a transaction that the subscriber wants and may read. If there are any, named is their block.
func (f *feed) changesOf(ordered *news.Transaction) ([]txn.Item, error) {
	receipt := &ordered.Receipt
	if receipt.Failure != 0 || !slices.ContainsFunc(ordered.Submission.Transaction.Ops, func(op txn.Op) bool { return !op.Kind.IsAdmin() && f.wants(op.Key) }) {
		return nil, nil
	}
	changes, err := ordered.Changes()
	if err == nil && !holds(&f.named, receipt.Version) {
		var recent bool
		if f.named, recent = f.server.news.BlockOf(receipt.Version); !recent {
			f.named, err = f.server.store.Summary(receipt.Height)
		}
	}
	// Other streams have the same changes.
	if unwanted := func(item txn.Item) bool { return !f.wants(item.Key) }; slices.ContainsFunc(changes, unwanted) {
		changes = slices.DeleteFunc(slices.Clone(changes), unwanted)
	}
	return changes, err
}

// seesSender is for a transaction that has changed a key which the subscriber may read.
func (f *feed) seesSender(ordered *news.Transaction) (bool, error) {
	named, err := namesSenders(f.server.store, ordered.Receipt.Height)
	return named || f.call.caller.maySee(ordered.Submission), err
}

func (f *feed) appendTransaction(ordered *news.Transaction) error {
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
	if block, recent := s.news.BlockOf(version); recent {
		return block, nil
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
