// Package pages keeps the state tree on the disk, in a log of pages beside the database.
//
// The log takes about 130 bytes a key, since a leaf has 56 and the log keeps twice what is in use. While the twigs fit in
// memory, a write reads one page. Once they do not, it reads a twig too, and writes about 4 KB more.
package pages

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
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// A Tree is a state tree and its pages on the disk. Replaying the leaves that are logged
// above the pages' height gives the present tree. The pages are only a shortcut: the items hold
// the same, and the result is checked against the state root either way.
//
// So a replica does not depend on having room for them. On a full disk the tree stays in memory,
// nothing of it is saved, and each start rebuilds it from the items.
type Tree struct {
	*statetree.Tree
	options *config.Options
	Folder  diskio.Folder
	// log is nil while the tree is all in memory.
	log atomic.Pointer[pageLog]
	// Unsaved counts the leaves logged since the last save.
	Unsaved atomic.Int64

	// The rest belongs to whoever builds the tree, and then to the replica's upkeep.
	hasTop bool
	// expected is the size that the leaves of a tree that is being built will reach, if that is known.
	expected int64
	warned   time.Time
}

// A Database holds the items and the logged leaves from which a tree is brought up to date.
type Database interface {
	Live() records.Reader
	Sync() error
	DropLeaves(height uint64) error
}

// New gives an empty tree, which keeps its pages in a folder of their own.
func New(pages diskio.Folder, options *config.Options) *Tree {
	return &Tree{Tree: new(statetree.Tree), options: options, Folder: pages}
}

// Reset empties a tree that no ledger has yet.
func (t *Tree) Reset() error {
	err := t.Close()
	t.Tree, t.hasTop, t.expected = new(statetree.Tree), false, 0
	t.Unsaved.Store(0)
	return errors.Join(err, t.removePages())
}

func (t *Tree) Close() error {
	if log := t.log.Swap(nil); log != nil {
		return log.close()
	}
	return nil
}

// PersistIfDue saves the tree if that is due. A tree that is in memory moves to the disk as soon as there is room.
func (t *Tree) PersistIfDue(ctx context.Context, db Database, height uint64) error {
	if err := t.pageIfRoom(); err != nil {
		return err
	}
	held, onDisk := t.Bytes()
	if log := t.log.Load(); log != nil {
		log.keepRecent(t.options.Shares.RecentPages(onDisk))
	}
	// An eighth keeps both the bytes written for each change, and the replay at a restart, in proportion.
	// On the disk, a save writes nearly every twig, so a large tree waits up to twice as long for one.
	due := max(held/statetree.LeafBytes/8, t.options.SaveTreeAfter, min(onDisk/statetree.LeafBytes/64, 2*t.options.SaveTreeAfter))
	if t.Unsaved.Load() < due && (t.hasTop || t.log.Load() == nil) {
		return nil
	}
	return t.Persist(ctx, db, height)
}

func (t *Tree) pageIfRoom() (err error) {
	if held, _ := t.Bytes(); t.log.Load() == nil {
		_, err = t.beginPages(held)
		t.WatchPages()
	}
	return err
}

// Persist syncs the database and the tree, which has reached height, while commits go on. It then drops the
// logged leaves. It drops them even if the disk has no room for pages, since they would grow without end.
func (t *Tree) Persist(ctx context.Context, db Database, height uint64) error {
	unsaved, err := t.Unsaved.Load(), t.pageIfRoom()
	switch {
	case err != nil:
	case t.log.Load() != nil:
		err = t.savePages(ctx, db, height)
	default:
		err = db.Sync()
	}
	if err != nil {
		return err
	}
	t.Unsaved.Add(-unsaved)
	return db.DropLeaves(height)
}

// Recover brings an empty tree to the head of the ledger.
func (t *Tree) Recover(db Database, head effects.Summary) error {
	err := t.resume(db.Live())
	if errors.Is(err, diskio.ErrWriteFailed) {
		return err
	}
	if err != nil || t.Root() != head.Checkpoint.State {
		t.options.Logger.Info("rebuilding the state tree from the keys", "height", head.Header.Height, "error", err)
		if err := t.Rebuild(db.Live(), head); err != nil {
			return err
		}
		err = t.Persist(context.Background(), db, head.Header.Height)
	}
	t.WatchPages()
	return err
}

// resume opens the pages, if there are any, and replays the leaves that are logged above them.
func (t *Tree) resume(r records.Reader) error {
	height, beyond, err := t.openPages()
	from := height + 1
	if errors.Is(err, fs.ErrNotExist) {
		from, err = 0, nil
	}
	for _, name := range beyond {
		if err := t.Folder.FS.Remove(t.Folder.Path(name)); err != nil {
			return diskio.WriteFailed(err)
		}
	}
	if err != nil {
		return err
	}
	return r.Scan(records.NumberKey(records.LeavesTable, from), []byte{records.LeavesTable + 1}, func(it *pebble.Iterator) (err error) {
		var leaves []statetree.Leaf
		for it.First(); it.Valid() && err == nil; it.Next() {
			t.Unsaved.Add(int64(len(it.Value()) / statetree.LeafBytes))
			if leaves, err = statetree.ReadLeaves(leaves, it.Value()); err == nil && len(leaves) >= t.options.LeavesAtOnce {
				leaves, err = leaves[:0], t.Load(leaves)
			}
		}
		if err != nil {
			return err
		}
		return t.Load(leaves)
	})
}

// Rebuild hashes every key as of a block, and checks the result.
func (t *Tree) Rebuild(r records.Reader, at effects.Summary) error {
	if err := t.Reset(); err != nil {
		return err
	}
	// Pages that were begun on a guess could fill the disk halfway, at this start and at every later one.
	from, to := records.Bounds("", "")
	err := r.Forwards(from, to, at.LastVersion(), func(records.StoredItem) error {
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
		return t.BoundMemory()
	}
	err = r.Items(from, to, at.LastVersion(), func(item txn.Item) error {
		if leaves = append(leaves, effects.StateLeaf(&item)); len(leaves) < t.options.LeavesAtOnce {
			return nil
		}
		return flush()
	})
	if err == nil {
		err = flush()
	}
	if err == nil && t.Root() != at.Checkpoint.State {
		err = diskio.Damaged("the keys at height %d do not match its state root", at.Header.Height)
	}
	return err
}

// BoundMemory bounds the memory and the files of a tree that is being built, and has no top that needs them.
func (t *Tree) BoundMemory() error {
	held, _ := t.Bytes()
	if t.hasTop {
		return nil
	}
	if log := t.log.Load(); log == nil {
		if max(held, t.expected) < t.options.Shares.Tree/4 {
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
func (t *Tree) progress(task string, total int64) func(done int64) {
	var told time.Time
	finished := total < worthProgress
	return func(done int64) {
		if !finished && (done >= total || time.Since(told) >= progressPeriod) {
			told, finished = time.Now(), done >= total
			t.options.Logger.Info(task, "percent", 100*max(done, 0)/total)
		}
	}
}

// DiskUsage is the size of what is saved.
func (t *Tree) DiskUsage() uint64 {
	if log := t.log.Load(); log != nil {
		start, end := log.extent()
		return end - start
	}
	return 0
}
