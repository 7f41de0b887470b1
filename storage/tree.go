package storage

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A storedTree is a state tree and its pages on the disk. Replaying the leaves that are logged
// above the pages' height gives the present tree. The pages are only a shortcut: the items hold
// the same, and the result is checked against the state root either way.
//
// So a replica does not depend on having room for them. On a full disk the tree stays in memory,
// nothing of it is saved, and each start rebuilds it from the items.
type storedTree struct {
	*statetree.Tree
	options *Options
	pages   folder
	// log is nil while the tree is all in memory.
	log atomic.Pointer[pageLog]
	// unsaved counts the leaves logged since the last save.
	unsaved atomic.Int64

	// The rest belongs to whoever builds the tree, and then to the replica's upkeep.
	hasTop bool
	// expected is the size that the leaves of a tree that is being built will reach, if that is known.
	expected int64
	warned   time.Time
}

func newStoredTree(pages folder, options *Options) *storedTree {
	return &storedTree{Tree: new(statetree.Tree), options: options, pages: pages}
}

// reset empties a tree that no ledger has yet.
func (t *storedTree) reset() error {
	err := t.close()
	t.Tree, t.hasTop, t.expected = new(statetree.Tree), false, 0
	t.unsaved.Store(0)
	return errors.Join(err, t.removePages())
}

func (t *storedTree) close() error {
	if log := t.log.Swap(nil); log != nil {
		return log.close()
	}
	return nil
}

// keepUp saves the tree if that is due. A tree that is in memory moves to the disk as soon as there is room.
func (t *storedTree) keepUp(ctx context.Context, e *engine, height uint64) error {
	if err := t.pageIfRoom(); err != nil {
		return err
	}
	held, onDisk := t.Bytes()
	if log := t.log.Load(); log != nil {
		log.keepRecent(t.options.shares.recentPages(onDisk))
	}
	// An eighth keeps both the bytes written for each change, and the replay at a restart, in proportion.
	if due := max(held/statetree.LeafBytes/8, t.options.saveTreeAfter); t.unsaved.Load() < due && (t.hasTop || t.log.Load() == nil) {
		return nil
	}
	return t.save(ctx, e, height)
}

func (t *storedTree) pageIfRoom() (err error) {
	if held, _ := t.Bytes(); t.log.Load() == nil {
		_, err = t.beginPages(held)
		t.watchPages()
	}
	return err
}

// save syncs the database and the tree, which has reached height, while commits go on. It then drops the
// logged leaves. It drops them even if the disk has no room for pages, since they would grow without end.
func (t *storedTree) save(ctx context.Context, e *engine, height uint64) error {
	unsaved, err := t.unsaved.Load(), t.pageIfRoom()
	switch {
	case err != nil:
	case t.log.Load() != nil:
		err = t.savePages(ctx, e, height)
	default:
		err = e.sync()
	}
	if err != nil {
		return err
	}
	t.unsaved.Add(-unsaved)
	batch := e.NewBatch()
	_ = batch.DeleteRange([]byte{leavesTable}, numberKey(leavesTable, height+1), nil)
	return e.write(batch, false)
}

// load brings an empty tree to the head of the ledger.
func (t *storedTree) load(e *engine, head effects.Summary) error {
	// Earlier releases could save the whole tree in this file. Its room is better spent on pages.
	for _, name := range []string{"state.tree", "state.tree.new"} {
		_ = e.folder.fs.Remove(e.folder.path(name)) // Nothing reads it, so it does no harm if it stays.
	}
	err := t.resume(e.live())
	if errors.Is(err, errWriteFailed) {
		return err
	}
	if err != nil || t.Root() != head.Checkpoint.State {
		t.options.Logger.Info("rebuilding the state tree from the keys", "height", head.Header.Height, "error", err)
		if err := t.rebuild(e.live(), head); err != nil {
			return err
		}
		err = t.save(context.Background(), e, head.Header.Height)
	}
	t.watchPages()
	return err
}

// resume opens the pages, if there are any, and replays the leaves that are logged above them.
func (t *storedTree) resume(r reader) error {
	height, beyond, err := t.openPages()
	from := height + 1
	if errors.Is(err, fs.ErrNotExist) {
		from, err = 0, nil
	}
	for _, name := range beyond {
		if err := t.pages.fs.Remove(t.pages.path(name)); err != nil {
			return writeFailed(err)
		}
	}
	if err != nil {
		return err
	}
	return r.scan(numberKey(leavesTable, from), []byte{leavesTable + 1}, func(it *pebble.Iterator) (err error) {
		var leaves []statetree.Leaf
		for it.First(); it.Valid() && err == nil; it.Next() {
			t.unsaved.Add(int64(len(it.Value()) / statetree.LeafBytes))
			if leaves, err = statetree.ReadLeaves(leaves, it.Value()); err == nil && len(leaves) >= t.options.leavesAtOnce {
				leaves, err = leaves[:0], t.Load(leaves)
			}
		}
		if err != nil {
			return err
		}
		return t.Load(leaves)
	})
}

// rebuild hashes every key as of a block, and checks the result.
func (t *storedTree) rebuild(r reader, at effects.Summary) error {
	if err := t.reset(); err != nil {
		return err
	}
	// Pages that were begun on a guess could fill the disk halfway, at this start and at every later one.
	from, to := bounds("", "")
	err := r.forwards(from, to, at.LastVersion(), func(storedItem) error {
		t.expected += statetree.LeafBytes
		return nil
	})
	if err != nil {
		return err
	}
	var leaves []statetree.Leaf
	hashing, hashed := t.progress("hashing the keys", t.expected), int64(0)
	flush := func() error {
		hashed += int64(len(leaves)) * statetree.LeafBytes
		hashing(hashed)
		if err := t.Load(leaves); err != nil {
			return err
		}
		leaves = leaves[:0]
		return t.keepSmall()
	}
	err = r.items(from, to, at.LastVersion(), func(item txn.Item) error {
		if leaves = append(leaves, effects.StateLeaf(&item)); len(leaves) < t.options.leavesAtOnce {
			return nil
		}
		return flush()
	})
	if err == nil {
		err = flush()
	}
	if err == nil && t.Root() != at.Checkpoint.State {
		err = damaged("the keys at height %d do not match its state root", at.Header.Height)
	}
	return err
}

// keepSmall bounds the memory and the files of a tree that is being built, and has no top that needs them.
func (t *storedTree) keepSmall() error {
	held, _ := t.Bytes()
	if t.hasTop {
		return nil
	}
	if log := t.log.Load(); log == nil {
		if max(held, t.expected) < t.options.shares.tree/4 {
			return nil
		}
		if begun, err := t.beginPages(max(held, t.expected)); !begun {
			return err
		}
	} else if start, end := log.extent(); t.lowestKept() <= start+(end-start)/4 {
		return nil
	}
	needed, err := t.Save(t.lowestKept(), io.Discard)
	if err != nil {
		return err
	}
	return t.log.Load().dropBelow(needed)
}

const (
	progressPeriod = 5 * time.Second
	// worthProgress is the size of the smallest tree whose loading or moving is logged.
	worthProgress = 1 << 20
)

// progress logs the start and the end of a long task, and now and then how far it is.
func (t *storedTree) progress(task string, total int64) func(done int64) {
	var told time.Time
	finished := total < worthProgress
	return func(done int64) {
		if !finished && (done >= total || time.Since(told) >= progressPeriod) {
			told, finished = time.Now(), done >= total
			t.options.Logger.Info(task, "percent", 100*max(done, 0)/total)
		}
	}
}

// diskUsage is the size of what is saved.
func (t *storedTree) diskUsage() uint64 {
	if log := t.log.Load(); log != nil {
		start, end := log.extent()
		return end - start
	}
	return 0
}
