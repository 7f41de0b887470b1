package storage

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/audit"
	"github.com/kauri-ledger/kauri/storage/backup"
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/pages"
	"github.com/kauri-ledger/kauri/storage/internal/records"
	"github.com/kauri-ledger/kauri/storage/internal/snapshot"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

// cramped has room for hardly a twig, and ends and drops files of pages early.
func cramped(fs vfs.FS) Options {
	return Options{FS: fs, SnapshotChunk: 300, Shares: config.Shares{Tree: 4 << 10, IDs: 1 << 20, Cache: 1 << 20}, PageSlack: 4, SaveTreeAfter: 100, LeavesAtOnce: 500}
}

// putMany is one transaction that writes the keys numbered from one on.
func (f fixture) putMany(from, count int) *envelope.Submission {
	ops := make([]string, count)
	for i := range ops {
		ops[i] = fmt.Sprintf(`{"op":"put","key":"%d","value":%d}`, from+i, f.head().Header.Height)
	}
	return f.Plain(f.Ops("%s", strings.Join(ops, ",")))
}

func (f fixture) putKeys(keys int) {
	var batch []*envelope.Submission
	for from := 0; from < keys; from += 500 {
		batch = append(batch, f.putMany(from, 500))
	}
	f.Commit(batch...)
}

// restart gives the log too. It leaves upkeep to the test.
func (f fixture) restart() (fixture, *storagetest.LogBuffer) {
	f.T.Helper()
	f.Must(f.Close())
	options, log := *f.options, new(storagetest.LogBuffer)
	options.Logger = log.Logger()
	db, err := Open(f.folder.Dir, genesis, options)
	f.Must(err)
	f.T.Cleanup(func() { _ = db.Close() })
	db.upkeep.close()
	return fixture{db, ledgertest.Drive(f.T, genesis, db.ledger)}, log
}

func (f fixture) tidy() { f.T.Helper(); f.Must(f.upkeep.tidy(f.T.Context())) }

func (f fixture) holds(name string) bool {
	_, err := f.folder.FS.Stat(f.engine().Folder.Path(name))
	return err == nil
}

func (f fixture) isPaged() bool {
	held, _ := f.ledger.Tree().Bytes()
	return held == 0 && f.holds("pages/TOP") && !f.holds("state.tree")
}

// proofs gives those of some keys, present and absent, once they are verified.
func (f fixture) proofs() (all []*proofcore.Proof) {
	f.T.Helper()
	for key := 0; key < 30_000; key += 997 {
		p, err := f.ProveKey(fmt.Sprint(key))
		f.Must(err)
		digest, err := p.StatePath.Verify(f.head().Checkpoint.State, statetree.PathOf(p.Item.Key))
		if err != nil || (digest != chain.Hash{}) != (p.Kind == proofcore.Value) {
			f.T.Fatalf("the proof of key %d: %v", key, err)
		}
		all = append(all, p)
	}
	return all
}

// asTheFirstRelease closes a folder, and leaves it as the first release would have: at format 1,
// with no pages, and with its tree in one file that has taken the place of the logged leaves.
func (f fixture) asTheFirstRelease() {
	file := wire.Uint64(nil, f.head().Header.Height)
	from, to := records.Bounds("", "")
	f.Must(f.engine().Live().Items(from, to, records.Newest, func(item txn.Item) error {
		leaf := effects.StateLeaf(&item)
		file = leaf.Append(file)
		return nil
	}))
	in := f.engine().Folder
	f.Must(f.engine().DeleteRange([]byte{records.LeavesTable}, []byte{records.LeavesTable + 1}, nil))
	f.Must(f.Close())
	f.Must(in.FS.RemoveAll(in.Path(pages.FolderName)))
	f.Must(in.Replace("state.tree", func(w io.Writer) error {
		_, err := w.Write(file)
		return err
	}))
	f.Must(datafolder.WriteFormat(f.folder, datafolder.Format{Format: 1, Chain: genesis.ChainID(), Generation: 1}))
}

func TestAFolderOfTheFirstReleaseGetsPagesThroughACrashAtAnyWrite(t *testing.T) {
	disk, random := storagetest.NewCrashableDisk(), rand.New(rand.NewPCG(3, 3))
	f, _ := openAt(t, "/data", cramped(disk)).restart()
	f.putKeys(1000)
	before := f.proofs()
	f.asTheFirstRelease()

	var mu sync.Mutex
	var crashes []vfs.FS
	f.options.FS = errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if isWrite(op) {
			// A killed process loses nothing that it has written, and a power cut loses some of it.
			for _, kept := range []int{100, 50} {
				crashes = append(crashes, disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: kept, RNG: random}))
			}
		}
		return nil
	}))
	f, _ = f.restart()
	f.Must(f.Close())
	for i, crashed := range crashes {
		found, err := datafolder.ReadFormat(diskio.Folder{FS: crashed, Dir: "/data"}, genesis.ChainID())
		f.Must(err)
		_, noFile := crashed.Stat("/data/ledger-1/state.tree")
		_, noPages := crashed.Stat("/data/ledger-1/pages")
		if found.Format == 1 && (noFile != nil || noPages == nil) {
			t.Fatalf("crash %d: the tree has changed in a folder that the first release would open", i)
		}
		after, log := openAt(t, "/data", cramped(crashed)).restart()
		if after.isAt(1); !after.isPaged() || log.Has("rebuilding") || !reflect.DeepEqual(after.proofs(), before) {
			t.Fatalf("crash %d: it did not start from its pages, or proofs have changed: %s", i, log)
		}
		f.Must(after.Close())
	}
}

// A smallDisk reports the room that a test gives it, and takes no page while it is full.
type smallDisk struct {
	vfs.FS
	free atomic.Uint64
	full atomic.Bool
}

func newSmallDisk() *smallDisk {
	d := new(smallDisk)
	d.FS = errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileWrite && strings.Contains(op.Path, pages.FolderName) && d.full.Load() {
			return syscall.ENOSPC
		}
		return nil
	}))
	return d
}

func (d *smallDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: d.free.Load()}, nil
}

func TestOnAFullDiskTheTreeWaitsInMemoryThroughRestarts(t *testing.T) {
	disk := newSmallDisk()
	f, log := openAt(t, "/data", cramped(disk)).restart()
	disk.free.Store(1 << 20)
	f.putKeys(25_000)
	before := f.proofs()
	if f.tidy(); f.holds(pages.FolderName) || !log.Has("until the disk has room") {
		t.Fatalf("it did not wait for room: %s", log)
	}
	if height, err := f.engine().Live().LastNumber(records.LeavesTable, records.Newest); !errors.Is(err, ErrNotFound) {
		t.Fatalf("the leaves of height %d still take room", height)
	}

	// The disk fills while the pages are written.
	disk.free.Store(1 << 30)
	disk.full.Store(true)
	if err := f.upkeep.tidy(t.Context()); !errors.Is(err, diskio.ErrWriteFailed) || !reflect.DeepEqual(f.proofs(), before) {
		t.Fatalf("a full disk gave %v, or other proofs", err)
	}
	disk.free.Store(0)
	for range 2 {
		f, _ = f.restart()
		if !reflect.DeepEqual(f.proofs(), before) {
			t.Fatal("a start on a full disk gave other proofs")
		}
		f.Expect("committed", f.putMany(0, 10))
		if f.tidy(); f.holds(pages.FolderName) {
			t.Fatal("the unfinished pages still take room")
		}
		before = f.proofs()
	}

	f, log = f.restart()
	disk.free.Store(1 << 30)
	disk.full.Store(false)
	if f.tidy(); !f.isPaged() || !log.Has(`"moving the state tree to the disk" percent=100`) {
		t.Fatalf("it has not moved, or has not said so: %s", log)
	}
	if f, log = f.restart(); log.Has("rebuilding") || !reflect.DeepEqual(f.proofs(), before) {
		t.Fatalf("it did not start from its pages: %s", log)
	}
}

func TestAStartBeginsNoPagesThatTheDiskCannotHoldWhole(t *testing.T) {
	const keys = 3000
	disk := newSmallDisk()
	f, _ := openAt(t, "/data", cramped(disk)).restart()
	f.putKeys(keys)
	before := f.proofs()
	f.asTheFirstRelease()
	// There is room for the pages of the first few hundred keys that a start loads.
	disk.free.Store(keys * statetree.LeafBytes)
	disk.full.Store(true)
	if f, _ = f.restart(); f.holds(pages.FolderName) || f.holds("state.tree") || !reflect.DeepEqual(f.proofs(), before) {
		t.Fatal("the tree takes room on the disk, or proofs have changed")
	}
	disk.free.Store(3 * keys * statetree.LeafBytes)
	disk.full.Store(false)
	if f, _ = f.restart(); !f.isPaged() || !reflect.DeepEqual(f.proofs(), before) {
		t.Fatal("with room, it has not moved, or proofs have changed")
	}
}

func pagedAt(t *testing.T, dir string, fs vfs.FS) fixture {
	f, _ := openAt(t, dir, cramped(fs)).restart()
	f.putKeys(6000)
	f.tidy()
	return f
}

func TestTheFilesOfPagesStayInProportion(t *testing.T) {
	f := pagedAt(t, "/data", vfs.NewMem())
	for round := range 40 {
		f.Commit(f.putMany(round%3*500, 500))
		f.tidy()
	}
	names, err := f.folder.FS.List(f.engine().Tree.Folder.Dir)
	f.Must(err)
	start, err := strconv.ParseUint(slices.Min(names), 16, 64)
	f.Must(err)
	end := start + f.engine().Tree.DiskUsage()
	_, used := f.ledger.Tree().Bytes()
	if size := int64(end - start); start < uint64(3*used) || size > 4*used || len(names) > 32 {
		t.Fatalf("%d files hold from %d to %d, with %d in use", len(names), start, end, used)
	}
	f, log := f.restart()
	if f.proofs(); log.Has("rebuilding") {
		t.Fatal(log)
	}
}

func TestASmallTreeReadsNoFile(t *testing.T) {
	var reads atomic.Int64
	options := cramped(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileReadAt && strings.Contains(op.Path, pages.FolderName) {
			reads.Add(1)
		}
		return nil
	})))
	options.Shares.Tree = 2 << 20
	f, _ := openAt(t, "/data", options).restart()
	for _, keys := range []int{4000, 20_000} {
		f.putKeys(keys)
		f.tidy()
		reads.Store(0)
		if f.proofs(); (reads.Load() == 0) != (keys == 4000) {
			t.Errorf("with %d keys, proofs took %d reads", keys, reads.Load())
		}
	}
}

func TestADamagedPageStopsTheReplicaAndIsRebuilt(t *testing.T) {
	f := pagedAt(t, t.TempDir(), vfs.Default)
	before, path := f.proofs(), statetree.PathOf("997")
	for name, spoil := range map[string]func([]byte) []byte{
		"a bit":  func(b []byte) []byte { return bytes.ReplaceAll(b, path[:], append(path[:23:23], path[23]^1)) },
		"zeros":  func(b []byte) []byte { return make([]byte, len(b)) },
		"a cut":  func([]byte) []byte { return nil },
		"a move": func(b []byte) []byte { return slices.Concat(b[1:], b[:1]) },
	} {
		f.Must(f.Close())
		paths, _ := filepath.Glob(datafolder.Generation(f.folder, 1).Path(pages.FolderName + "/0*"))
		for _, file := range paths {
			b, err := os.ReadFile(file)
			f.Must(errors.Join(err, os.WriteFile(file, spoil(b), 0o600)))
		}
		if _, err := audit.Folder(t.Context(), f.folder.Dir, genesis, storagetest.Quiet(Options{}), noProgress); !errors.Is(err, pages.ErrBadPage) {
			t.Errorf("%s: the audit gave %v", name, err)
		}
		var stopped atomic.Value
		f.options.Corrupt = func(err error) { stopped.Store(err.Error()) }
		f, _ = f.restart()
		_, proving := f.ProveKey("997")
		_, testing := f.ledger.Execute(f.Chain.Block(f.head().Ref(), f.Plain(`{"if":[{"key":"997","exists":true}],"ops":[{"op":"delete","key":"none"}]}`)))
		_, writing := f.ledger.Execute(f.Chain.Block(f.head().Ref(), f.Put("997", "1")))
		advice, _ := stopped.Load().(string)
		if !errors.Is(proving, pages.ErrBadPage) || !errors.Is(testing, pages.ErrBadPage) || !errors.Is(writing, pages.ErrBadPage) || !strings.Contains(advice, "start the replica again") {
			t.Errorf("%s: got %v, %v and %v, with %q", name, proving, testing, writing, advice)
		}
		var log *storagetest.LogBuffer
		if f, log = f.restart(); !log.Has("rebuilding") || !f.isPaged() || !reflect.DeepEqual(f.proofs(), before) {
			t.Fatalf("%s: it was not rebuilt: %s", name, log)
		}
	}
	f.Must(os.Truncate(f.engine().Folder.Path("pages/TOP"), 40))
	if f, log := f.restart(); !log.Has("rebuilding") || !reflect.DeepEqual(f.proofs(), before) {
		t.Fatalf("a damaged top was not rebuilt: %s", log)
	}
}

func TestSnapshotsAuditsAndRestoresKeepTheTreeOutOfMemory(t *testing.T) {
	for _, upgraded := range []bool{true, false} {
		f, _ := openAt(t, t.TempDir(), cramped(vfs.Default)).restart()
		if upgraded {
			f.Expect("committed", f.Upgrade(2))
		}
		f.putKeys(3000)
		f.tidy()
		before := f.proofs()
		scratch := pages.New(diskio.Folder{FS: vfs.Default, Dir: filepath.Join(t.TempDir(), "scratch")}, f.options)
		_, err := audit.Replay(t.Context(), f.engine(), scratch, genesis, noProgress)
		f.Must(errors.Join(err, scratch.Close()))
		if held, _ := scratch.Bytes(); held > 0 {
			t.Errorf("the audit held %d bytes of leaves", held)
		}

		newcomer := openAt(t, "/data", cramped(vfs.NewMem()))
		l := newcomer.newLoader()
		f.serve(l, snapshot.StageDone)
		if held, _ := l.staged.Tree.Bytes(); held > 0 {
			t.Errorf("upgraded %t: the snapshot held %d bytes of leaves", upgraded, held)
		}
		f.Must(l.Install())

		f.Must(f.Close())
		var archived bytes.Buffer
		f.Must(backup.Write(t.Context(), f.folder.Dir, genesis, storagetest.Quiet(Options{}), &archived))
		names := slices.Sorted(maps.Keys(files(t, f.folder.Dir)))
		_, err = audit.Folder(t.Context(), f.folder.Dir, genesis, storagetest.Quiet(cramped(vfs.Default)), noProgress)
		if err != nil || !slices.Equal(names, slices.Sorted(maps.Keys(files(t, f.folder.Dir)))) {
			t.Errorf("the audit gave %v, or left files", err)
		}
		dir := t.TempDir()
		_, err = backup.Restore(t.Context(), dir, genesis, storagetest.Quiet(cramped(vfs.Default)), &archived, noProgress, func() error { return nil })
		f.Must(err)
		for name, copied := range map[string]fixture{"snapshot": newcomer, "backup": openAt(t, dir, cramped(vfs.Default))} {
			copied, log := copied.restart()
			if log.Has("rebuilding") || !copied.isPaged() || !reflect.DeepEqual(copied.proofs(), before) {
				t.Errorf("upgraded %t: the %s has the wrong layout or proofs: %s", upgraded, name, log)
			}
		}
	}
}
