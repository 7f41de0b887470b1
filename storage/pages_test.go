package storage

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/statetree"
)

// cramped has room for hardly a twig, and ends and drops files of pages early.
func cramped(fs vfs.FS) Options {
	return Options{fs: fs, snapshotChunk: 300, shares: shares{tree: 4 << 10, ids: 1 << 20, cache: 1 << 20}, pageSlack: 4, saveTreeAfter: 100}
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logBuffer) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *logBuffer) has(text string) bool { return strings.Contains(l.String(), text) }
func (l *logBuffer) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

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
func (f fixture) restart() (fixture, *logBuffer) {
	f.T.Helper()
	f.Must(f.Close())
	options, log := *f.options, new(logBuffer)
	options.Logger = log.logger()
	db, err := Open(f.folder.dir, genesis, options)
	f.Must(err)
	f.T.Cleanup(func() { _ = db.Close() })
	db.upkeep.close()
	return fixture{db, ledgertest.Drive(f.T, genesis, db.ledger)}, log
}

func (f fixture) tidy() { f.T.Helper(); f.Must(f.upkeep.tidy(f.T.Context())) }

func (f fixture) holds(name string) bool {
	_, err := f.folder.fs.Stat(f.engine.folder.path(name))
	return err == nil
}

func (f fixture) isPaged() bool {
	held, _ := f.ledger.Tree().Bytes()
	return held == 0 && f.holds(pagesFolder+"/"+topFile) && !f.holds(treeFile)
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

func TestTheTreeMovesToPagesOnlyOnceTheProtocolHasRisen(t *testing.T) {
	f, _ := openAt(t, "/data", cramped(vfs.NewMem())).restart()
	f.putKeys(25_000)
	f.tidy()
	f, log := f.restart()
	if f.tidy(); f.holds(pagesFolder) || !f.holds(treeFile) {
		t.Fatal("the folder is not of format 1")
	}
	f.Expect("committed", f.Upgrade(2))
	before := f.proofs()
	if f.tidy(); !f.isPaged() || !log.has(`"moving the state tree to the disk" percent=100`) {
		t.Fatalf("it has not moved, or has not said so: %s", log)
	}
	f, log = f.restart()
	if !f.isPaged() || log.has("state tree") || !reflect.DeepEqual(f.proofs(), before) {
		t.Fatalf("it did not start from its pages, or proofs have changed: %s", log)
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
		if op.Kind == errorfs.OpFileWrite && strings.Contains(op.Path, pagesFolder) && d.full.Load() {
			return syscall.ENOSPC
		}
		return nil
	}))
	return d
}

func (d *smallDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: d.free.Load()}, nil
}

func TestTheMigrationWaitsForRoomAndOutlivesAFullDisk(t *testing.T) {
	disk := newSmallDisk()
	f, log := openAt(t, "/data", cramped(disk)).restart()
	f.putKeys(10_000)
	f.Expect("committed", f.Upgrade(2))
	before := f.proofs()
	disk.free.Store(1 << 20)
	if f.tidy(); f.holds(pagesFolder) || !log.has("until the disk has room") {
		t.Fatalf("it did not wait for room: %s", log)
	}

	disk.free.Store(1 << 30)
	disk.full.Store(true)
	if err := f.upkeep.tidy(t.Context()); !errors.Is(err, errWriteFailed) || !reflect.DeepEqual(f.proofs(), before) {
		t.Fatalf("a full disk gave %v, or other proofs", err)
	}
	disk.free.Store(0)
	f, log = f.restart()
	f.Expect("committed", f.putMany(0, 10))
	if f.tidy(); f.holds(pagesFolder) || log.has("rebuilding") {
		t.Fatalf("it did not go back to its file: %s", log)
	}

	disk.free.Store(1 << 30)
	disk.full.Store(false)
	f, _ = f.restart()
	if held, _ := f.ledger.Tree().Bytes(); held > 0 {
		t.Fatalf("the start took %d bytes of leaves into memory", held)
	}
	if f.tidy(); !f.isPaged() {
		t.Fatal("it has not moved")
	}
	f.proofs()
}

func pagedAt(t *testing.T, dir string, fs vfs.FS) fixture {
	f, _ := openAt(t, dir, cramped(fs)).restart()
	f.Expect("committed", f.Upgrade(2))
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
	names, err := f.folder.fs.List(f.engine.tree.pages.dir)
	f.Must(err)
	start, end := f.engine.tree.log.Load().extent()
	_, used := f.ledger.Tree().Bytes()
	if size := int64(end - start); start < uint64(3*used) || size > 4*used || len(names) > 2*pageFiles {
		t.Fatalf("%d files hold from %d to %d, with %d in use", len(names), start, end, used)
	}
	f, log := f.restart()
	if f.proofs(); log.has("rebuilding") {
		t.Fatal(log)
	}
}

func TestASmallTreeReadsNoFile(t *testing.T) {
	var reads atomic.Int64
	options := cramped(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileReadAt && strings.Contains(op.Path, pagesFolder) {
			reads.Add(1)
		}
		return nil
	})))
	options.shares.tree = 2 << 20
	f, _ := openAt(t, "/data", options).restart()
	f.Expect("committed", f.Upgrade(2))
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
		pages, _ := filepath.Glob(f.folder.generation(1).path(pagesFolder + "/0*"))
		for _, file := range pages {
			b, err := os.ReadFile(file)
			f.Must(errors.Join(err, os.WriteFile(file, spoil(b), 0o600)))
		}
		if _, err := Audit(t.Context(), f.folder.dir, genesis, quiet(Options{}), noProgress); !errors.Is(err, errBadPage) {
			t.Errorf("%s: the audit gave %v", name, err)
		}
		var stopped atomic.Value
		f.options.corrupt = func(err error) { stopped.Store(err.Error()) }
		f, _ = f.restart()
		_, proving := f.ProveKey("997")
		_, testing := f.ledger.Execute(f.Chain.Block(f.head().Ref(), f.Plain(`{"if":[{"key":"997","exists":true}],"ops":[{"op":"delete","key":"none"}]}`)))
		_, writing := f.ledger.Execute(f.Chain.Block(f.head().Ref(), f.Put("997", "1")))
		advice, _ := stopped.Load().(string)
		if !errors.Is(proving, errBadPage) || !errors.Is(testing, errBadPage) || !errors.Is(writing, errBadPage) || !strings.Contains(advice, "start the replica again") {
			t.Errorf("%s: got %v, %v and %v, with %q", name, proving, testing, writing, advice)
		}
		var log *logBuffer
		if f, log = f.restart(); !log.has("rebuilding") || !f.isPaged() || !reflect.DeepEqual(f.proofs(), before) {
			t.Fatalf("%s: it was not rebuilt: %s", name, log)
		}
	}
	f.Must(os.Truncate(f.engine.tree.pages.path(topFile), 40))
	if f, log := f.restart(); !log.has("rebuilding") || !reflect.DeepEqual(f.proofs(), before) {
		t.Fatalf("a damaged top was not rebuilt: %s", log)
	}
}

func TestSnapshotsAuditsAndRestoresKeepTheTreeOutOfMemory(t *testing.T) {
	for _, paged := range []bool{true, false} {
		f, _ := openAt(t, t.TempDir(), cramped(vfs.Default)).restart()
		if paged {
			f.Expect("committed", f.Upgrade(2))
		}
		f.putKeys(3000)
		f.tidy()
		before := f.proofs()
		a, err := f.audit(t.Context())
		f.Must(err)
		if held, _ := a.ledger.Tree().Bytes(); held > 0 {
			t.Errorf("the audit held %d bytes of leaves", held)
		}

		newcomer := openAt(t, "/data", cramped(vfs.NewMem()))
		l := newcomer.newLoader()
		f.serve(l, stageDone)
		if held, _ := l.engine.tree.Bytes(); (held == 0) != paged {
			t.Errorf("paged %t: the snapshot held %d bytes of leaves", paged, held)
		}
		f.Must(l.Install())

		f.Must(f.Close())
		var backup bytes.Buffer
		f.Must(Backup(t.Context(), f.folder.dir, genesis, quiet(Options{}), &backup))
		names := slices.Sorted(maps.Keys(files(t, f.folder.dir)))
		_, err = Audit(t.Context(), f.folder.dir, genesis, quiet(cramped(vfs.Default)), noProgress)
		if err != nil || !slices.Equal(names, slices.Sorted(maps.Keys(files(t, f.folder.dir)))) {
			t.Errorf("the audit gave %v, or left files", err)
		}
		dir := t.TempDir()
		_, err = Restore(t.Context(), dir, genesis, quiet(cramped(vfs.Default)), &backup, noProgress, func() error { return nil })
		f.Must(err)
		for name, copied := range map[string]fixture{"snapshot": newcomer, "backup": openAt(t, dir, cramped(vfs.Default))} {
			copied, log := copied.restart()
			if log.has("rebuilding") || copied.isPaged() != paged || copied.holds(pagesFolder) != paged || !reflect.DeepEqual(copied.proofs(), before) {
				t.Errorf("paged %t: the %s has the wrong layout or proofs: %s", paged, name, log)
			}
		}
	}
}
