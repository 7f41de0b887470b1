package storage

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Leaves are loaded many at a time, and more so if they come in no order.
const sortedAtOnce, unsortedAtOnce = 1 << 14, 1 << 18

// A storedTree is a state tree, and what is saved of it: pages, or in format 1 a file.
// Replaying the leaves that are logged above their height gives the present tree. They
// are only a shortcut: the items hold the same, and the result is checked against the
// state root either way.
type storedTree struct {
	*statetree.Tree
	options *Options
	pages   folder
	// log is nil while the tree is all in memory.
	log atomic.Pointer[pageLog]
	// unsaved counts the leaves logged since the last save.
	unsaved atomic.Int64

	// The rest belongs to whoever builds the tree, and then to whoever holds upkeep.running.
	hasTop bool
	// mayPage lets a tree that is being built move to the disk, and expected is the size that its leaves will reach, if known.
	mayPage  bool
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

// keepUp saves the tree if that is due. The first save under a protocol that pages the state is the migration.
func (t *storedTree) keepUp(ctx context.Context, e *engine, height uint64, v protocol.Version) error {
	if err := t.pageIfDue(v); err != nil {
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
	return t.save(ctx, e, height, v)
}

func (t *storedTree) pageIfDue(v protocol.Version) (err error) {
	if held, _ := t.Bytes(); v.PagesState() && t.log.Load() == nil {
		_, err = t.beginPages(held)
		t.watchPages()
	}
	return err
}

// save is for a tree that has reached height, and commits may go on.
func (t *storedTree) save(ctx context.Context, e *engine, height uint64, v protocol.Version) error {
	unsaved, err := t.unsaved.Load(), t.pageIfDue(v)
	switch {
	case err != nil:
	case v.PagesState() && t.log.Load() != nil:
		err = t.savePages(ctx, e, height)
	default:
		err = t.saveFile(ctx, e, height)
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
func (t *storedTree) load(e *engine, head effects.Position) error {
	t.mayPage = head.Validators.Protocol.PagesState()
	err := t.resume(e)
	if errors.Is(err, errWriteFailed) {
		return err
	}
	if err != nil || t.Root() != head.Checkpoint.State {
		t.options.Logger.Info("rebuilding the state tree from the keys", "height", head.Header.Height, "error", err)
		if err := t.rebuild(e.live(), head.Summary); err != nil {
			return err
		}
		err = t.save(context.Background(), e, head.Header.Height, head.Validators.Protocol)
	}
	t.watchPages()
	return err
}

func (t *storedTree) resume(e *engine) error {
	height, beyond, err := t.openPages()
	from := height + 1
	if errors.Is(err, fs.ErrNotExist) {
		from, err = t.readFile(e.folder)
	} else if err == nil {
		_ = e.folder.fs.Remove(e.folder.path(treeFile)) // It is there only if a crash came as the migration ended.
	}
	for _, name := range beyond {
		if err := t.pages.fs.Remove(t.pages.path(name)); err != nil {
			return writeFailed(err)
		}
	}
	if err != nil {
		return err
	}
	return e.live().scan(numberKey(leavesTable, from), []byte{leavesTable + 1}, func(it *pebble.Iterator) (err error) {
		var leaves []statetree.Leaf
		for it.First(); it.Valid() && err == nil; it.Next() {
			t.unsaved.Add(int64(len(it.Value()) / statetree.LeafBytes))
			if leaves, err = statetree.ReadLeaves(leaves, it.Value()); err == nil && len(leaves) >= unsortedAtOnce {
				leaves, err = leaves[:0], t.take(leaves)
			}
		}
		if err != nil {
			return err
		}
		return t.take(leaves)
	})
}

// rebuild hashes every key as of a block, and checks the result.
func (t *storedTree) rebuild(r reader, at effects.Summary) error {
	if err := t.reset(); err != nil {
		return err
	}
	var leaves []statetree.Leaf
	from, to := bounds("", "")
	keys, told := 0, time.Now()
	err := r.items(from, to, at.LastVersion(), func(item txn.Item) (err error) {
		if leaves = append(leaves, effects.StateLeaf(&item)); len(leaves) < unsortedAtOnce {
			return nil
		}
		if keys += len(leaves); time.Since(told) >= progressPeriod {
			told = time.Now()
			t.options.Logger.Info("hashing the keys", "done", keys)
		}
		leaves, err = leaves[:0], t.take(leaves)
		return err
	})
	if err == nil {
		err = t.take(leaves)
	}
	if err == nil && t.Root() != at.Checkpoint.State {
		err = damaged("the keys at height %d do not match its state root", at.Header.Height)
	}
	return err
}

func (t *storedTree) take(leaves []statetree.Leaf) error {
	if err := t.Load(leaves); err != nil {
		return err
	}
	return t.keepSmall()
}

// keepSmall bounds the memory and the files of a tree that is being built, and has no top that needs them.
func (t *storedTree) keepSmall() error {
	held, _ := t.Bytes()
	if !t.mayPage || t.hasTop {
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
func (t *storedTree) progress(task string) func(done, total int64) {
	var told time.Time
	finished := false
	return func(done, total int64) {
		if !finished && (done >= total || time.Since(told) >= progressPeriod) {
			told, finished = time.Now(), done >= total
			t.options.Logger.Info(task, "percent", 100*max(done, 0)/total)
		}
	}
}

// diskUsage is the size of what is saved.
func (t *storedTree) diskUsage(e *engine) (size uint64) {
	if log := t.log.Load(); log != nil {
		start, end := log.extent()
		size = end - start
	}
	if info, err := e.folder.fs.Stat(e.folder.path(treeFile)); err == nil {
		size += uint64(info.Size())
	}
	return size
}
