package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/lab/memstore"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

var (
	_ contract.Store  = (*DB)(nil)
	_ contract.Ledger = (*ledger.Ledger)(nil)

	genesis = ledgertest.Genesis(1)
	// long is a value that an index points at rather than holds.
	long = strings.Repeat("long value ", 10)
)

type fixture struct {
	*DB
	*ledgertest.Chain
}

func openAt(t testing.TB, dir string, options Options) fixture {
	t.Helper()
	db, err := Open(dir, genesis, storagetest.Quiet(options))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return fixture{db, ledgertest.Drive(t, genesis, db.Ledger())}
}

func inMemory(t testing.TB) fixture { return openAt(t, "/data", Options{FS: vfs.NewMem()}) }

func (f fixture) reopen() fixture {
	f.T.Helper()
	f.Must(f.Close())
	return openAt(f.T, f.folder.Dir, *f.options)
}

func (f fixture) head() effects.Summary { return f.ledger.Head() }

func collect[T any](t testing.TB, sequence iter.Seq2[T, error]) (list []T) {
	t.Helper()
	for item, err := range sequence {
		if err != nil {
			t.Fatal(err)
		}
		list = append(list, item)
	}
	return list
}

func files(t *testing.T, dir string) map[string]string {
	t.Helper()
	found := map[string]string{}
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil {
			var info fs.FileInfo
			if info, err = entry.Info(); err == nil {
				found[path] = fmt.Sprint(info.Size(), info.ModTime())
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func TestRefusedFolderIsNotTouched(t *testing.T) {
	dir := t.TempDir()
	f := openAt(t, dir, Options{})
	f.Commit(f.Put("a", "1"))
	if _, err := Open(dir, genesis, Options{}); !errors.Is(err, ErrInUse) {
		t.Fatalf("a second Open gave %v", err)
	}
	f.Must(f.Close())
	if _, err := f.Get("a", 1); !errors.Is(err, diskio.ErrClosed) {
		t.Fatalf("a read after Close gave %v", err)
	}
	refused := func(g *ledger.Genesis, want string) {
		t.Helper()
		before := files(t, dir)
		if _, err := Open(dir, g, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if !maps.Equal(before, files(t, dir)) {
			t.Errorf("refusing with %q changed the folder", want)
		}
	}
	refused(ledgertest.Genesis(2), "another chain")
	f.Must(os.WriteFile(filepath.Join(dir, datafolder.FormatFile), []byte(`{"format":99,"chain":7}`), 0o600))
	refused(genesis, "upgrade kauri")
	f.Must(os.WriteFile(filepath.Join(dir, datafolder.FormatFile), []byte(`{"for`), 0o600))
	refused(genesis, "kauri restore")
}

// Both stores must keep the same promises to consensus.
func TestStoreContract(t *testing.T) {
	f, m := inMemory(t), memstore.New(genesis)
	t.Run("pebble", func(t *testing.T) {
		storeContract(t, f.DB, f.ledger, func() (contract.Stored, error) { return f.reopen().Stored() })
	})
	t.Run("memory", func(t *testing.T) {
		storeContract(t, m, m.Ledger(), func() (contract.Stored, error) {
			err := m.Crash()
			return m.Stored(), err
		})
	})
}

func storeContract(t *testing.T, store contract.Store, l *ledger.Ledger, restart func() (contract.Stored, error)) {
	c := ledgertest.Drive(t, genesis, l)
	first, rival := c.Block(l.Head().Ref(), c.Put("a", strings.Repeat(long, 400))), c.Block(l.Head().Ref(), c.Put("a", "rival"))
	c.Must(store.SaveVotes([]byte("one"), []*chain.Block{first, rival}))
	held := func(block *chain.Block) bool {
		found, err := store.Block(block.Ref())
		c.Must(err)
		return found != nil && found.Hash == block.Hash
	}
	if !held(first) || !held(rival) {
		t.Fatal("a saved block is missing")
	}
	second := c.Block(first.Ref(), c.Put("b", long))
	c.CommitBlocks(first, second)
	c.Commit(c.Put("c", long))
	c.Expect("committed", c.AddMember(1))
	anchor := l.Head()
	_, err := l.Commit(nil, ledgertest.Certify(genesis, l.Validators(), anchor.Checkpoint))
	c.Must(err)
	c.Commit(c.Put("d", long))
	later := ledgertest.Certify(genesis, l.Validators(), l.Head().Checkpoint)
	later.View = 9
	_, err = l.Commit(nil, later)
	c.Must(err)
	above := c.Block(l.Head().Ref(), c.Put("e", long))
	c.Must(store.SaveVotes([]byte("two"), []*chain.Block{rival, above}))
	if !held(first) || !held(second) || held(rival) || !held(above) {
		t.Fatal("the wrong blocks are held")
	}
	for height, want := range map[uint64]chain.Hash{0: first.Parent, 2: second.Hash, 6: {}} {
		if got, err := store.HashAt(height); got != want || err != nil {
			t.Errorf("HashAt(%d) = %s, %v", height, got, err)
		}
	}

	for _, test := range []struct{ from, maxBlocks, maxBytes, last, epoch int }{
		{1, 100, 1 << 20, 4, 1}, {1, 3, 1 << 20, 3, 1}, {1, 1, 1 << 20, 2, 1}, {1, 100, 1, 2, 1}, {4, 100, 1 << 20, 4, 1},
		{5, 100, 1 << 20, 5, 2}, {6, 100, 1 << 20, 5, 0}, {0, 100, 1 << 20, -1, 0},
	} {
		blocks, certificate, err := store.Span(uint64(test.from), test.maxBlocks, test.maxBytes)
		c.Must(err)
		if len(blocks) != test.last-test.from+1 || len(blocks) > 0 &&
			(certificate.LastRung() != blocks[len(blocks)-1].Ref() || certificate.Epoch != uint64(test.epoch) || certificate.View != 1) {
			t.Errorf("%+v: %d blocks, certificate %+v", test, len(blocks), certificate)
		}
	}

	head := l.Head()
	stored, err := restart()
	c.Must(err)
	if stored.Checkpoint != head.Checkpoint || stored.Head != head.Header || stored.Anchor != anchor.Ref() || stored.Validators.Epoch != 2 ||
		stored.Certificate.View != 9 || string(stored.VoteState) != "two" || len(stored.Blocks) != 1 || stored.Blocks[0].Hash != above.Hash {
		t.Errorf("after a restart: %+v", stored)
	}
}

func TestEvidenceOutlivesRestart(t *testing.T) {
	f := inMemory(t)
	for view := range uint64(3) {
		round := report.SignedRound{Tip: chain.Ref{Height: 4}, Signed: []byte("round"), Signature: []byte("signature")}
		f.Must(f.SaveEvidence(report.Evidence{Epoch: 1, View: view, Leader: 2, Rounds: [2]report.SignedRound{round, round}}))
	}
	list, err := f.reopen().Evidence(2)
	if err != nil || len(list) != 2 || list[0].View != 2 || list[1].Leader != 2 || string(list[1].Rounds[1].Signature) != "signature" {
		t.Fatalf("got %+v, %v", list, err)
	}
}

func TestStateTreeLoadsFromItsPagesOrFromTheKeys(t *testing.T) {
	f := openAt(t, t.TempDir(), Options{SaveTreeAfter: 50})
	for round := range 3 {
		var puts []*envelope.Submission
		for i := range 40 {
			puts = append(puts, f.Put(fmt.Sprint("key", 30*round+i), long))
		}
		f.Commit(append(puts, f.Plain(f.Ops(`{"op":"delete","key":"key%d"}`, round)))...)
		f.Must(f.upkeep.tidy(t.Context()))
	}
	if first, err := f.engine().Live().LastNumber(records.LeavesTable, 2); !errors.Is(err, ErrNotFound) {
		t.Fatalf("leaves of height %d are still logged, though the pages have them", first)
	}
	path := f.engine().Folder.Path("pages/TOP")
	for name, spoil := range map[string]func() error{
		"intact":  func() error { return nil },
		"missing": func() error { return os.Remove(path) },
		"cut":     func() error { return os.Truncate(path, 40) },
	} {
		f.Must(f.Close())
		f.Must(spoil())
		var log strings.Builder
		db, err := Open(f.folder.Dir, genesis, Options{Logger: slog.New(slog.NewTextHandler(&log, nil))})
		f.Must(err)
		if db.ledger.Tree().Root() != f.head().Checkpoint.State || strings.Contains(log.String(), "rebuilding") != (name != "intact") {
			t.Errorf("%s: root %s, log %q", name, db.ledger.Tree().Root(), log.String())
		}
		f.DB = db
	}
	f.Must(f.Close())
}

func TestExecutionReadsPointedValuesAsMemoryHoldsThem(t *testing.T) {
	f, m := inMemory(t), memstore.New(genesis)
	for _, c := range []*ledgertest.Chain{f.Chain, ledgertest.Drive(t, genesis, m.Ledger())} {
		padded := "1." + strings.Repeat("0", 254)
		c.Commit(c.Put("text", long), c.Put("number", padded), c.Put("too long", padded+"0"))
		for value, want := range map[string]string{long: "committed", long + "!": "condition_failed 0", "": "condition_failed 0"} {
			c.Expect(want, c.Plain(`{"if":[{"key":"text","value":"`+value+`"}],"ops":[{"op":"delete","key":"none"}]}`))
		}
		c.Expect("not_a_number 1", c.Plain(c.Ops(`{"op":"add","key":"number","amount":1},{"op":"add","key":"too long","amount":1}`)))
	}
}

func TestTheFilterOfIDsNeverHidesOne(t *testing.T) {
	f := openAt(t, "/data", Options{FS: vfs.NewMem(), IDsAtOnce: 2})
	f.upkeep.close()
	var used []*envelope.Submission
	for round := range uint64(3) {
		built := make(chan error)
		go func() {
			var err error
			for pass := 0; pass < 20 && err == nil; pass++ { // Each reads two ids.
				err = f.engine().GrowFilter(t.Context(), 5<<18<<round)
			}
			built <- err
		}()
		for range 5 {
			used = append(used, f.Put("a", "1"))
			f.Expect("committed", used[len(used)-1])
		}
		f.Must(<-built)
		used = append(used, f.Put("a", "1"))
		f.Expect("committed", used[len(used)-1])
		for i, outcome := range f.Commit(used...) {
			if !outcome.Repeat {
				t.Fatalf("round %d: transaction %d ran twice", round, i)
			}
		}
	}
	if !f.engine().IDs.Excludes(f.Put("a", "1").ID) {
		t.Fatal("the filter excludes nothing")
	}
	f.options.Shares.IDs = 8
	if f.Must(f.engine().GrowFilter(t.Context(), 1000)); f.engine().IDs.Excludes(f.Put("a", "1").ID) || !f.Commit(used[0])[0].Repeat {
		t.Fatal("a filter that is too full is kept, or ids are lost with it")
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func (db *DB) engine() *engine.Engine { return db.engines.Current() }
