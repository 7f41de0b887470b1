package backup

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/storage"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

var genesis = ledgertest.Genesis(1)

type fixture struct {
	*storage.DB
	*ledgertest.Chain
	folder  diskio.Folder
	options storage.Options
}

func openAt(t testing.TB, dir string, options storage.Options) fixture {
	t.Helper()
	options = storagetest.Quiet(options)
	db, err := storage.Open(dir, genesis, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return fixture{db, ledgertest.Drive(t, genesis, db.Ledger()), diskio.Folder{FS: options.WithDefaults().FS, Dir: dir}, options}
}

func (f fixture) head() effects.Summary { return f.DB.Ledger().Head() }

func noProgress(_, _ uint64) {}

// backUpAndRestore gives what a replica would start from, and what the backup logged.
func backUpAndRestore(t *testing.T, from diskio.Folder) (contract.Stored, *storagetest.LogBuffer) {
	t.Helper()
	var archived bytes.Buffer
	log, restored := new(storagetest.LogBuffer), storagetest.Quiet(storage.Options{FS: vfs.NewMem()})
	if err := Write(t.Context(), from.Dir, genesis, storage.Options{FS: from.FS, Logger: slog.New(slog.NewTextHandler(log, nil))}, &archived); err != nil {
		t.Fatal(err)
	}
	if report, err := Restore(t.Context(), "/data", genesis, restored, &archived, noProgress, func() error { return nil }); err != nil || report.LacksTip {
		t.Fatalf("restoring gave %+v, %v", report, err)
	}
	stored, err := openAt(t, "/data", restored).Stored()
	if err != nil || stored.VoteState != nil {
		t.Fatalf("it starts from %+v, %v", stored, err)
	}
	return stored, log
}

// firstPhase is the certificate that a validator holds as it casts its last vote for a block.
func firstPhase(block *chain.Block) *chain.Certificate {
	c := &chain.Certificate{Ballot: chain.Ballot{Epoch: 1, View: 1, Ladder: chain.Ladder{block.Ref()}}}
	ledgertest.Sign(genesis, genesis.Validators(), c, 1)
	return c
}

func votesWith(high *chain.Certificate) []byte {
	return contract.VoteState{Epoch: 1, View: 1, High: high}.Encode()
}

func TestABackupAfterAPowerCutHoldsTheLastAcknowledgedBlock(t *testing.T) {
	for name, test := range map[string]struct {
		before func(fixture, *chain.Block)
		// synced is set if the commit must have had a sync of its own.
		synced bool
	}{
		"it voted twice": {func(f fixture, b *chain.Block) { f.Must(f.SaveVotes(votesWith(firstPhase(b)), []*chain.Block{b})) }, false},
		"it voted once": {func(f fixture, b *chain.Block) {
			f.Must(f.SaveVotes(votesWith(chain.Anchor(1, b.ParentRef())), []*chain.Block{b}))
		}, true},
		"it never voted": {func(fixture, *chain.Block) {}, true},
		"it then saw a certificate for a block that it lacks": {func(f fixture, b *chain.Block) {
			f.Must(f.SaveVotes(votesWith(firstPhase(b)), []*chain.Block{b}))
			f.Must(f.SaveVotes(votesWith(firstPhase(f.Chain.Block(b.Ref(), f.Put("a", "2")))), nil))
		}, false},
	} {
		disk := storagetest.NewCrashableDisk()
		f := openAt(t, "/data", storage.Options{FS: disk})
		block := f.Chain.Block(f.head().Ref(), f.Put("a", "1"))
		test.before(f, block)
		f.CommitBlocks(block)
		stored, _ := backUpAndRestore(t, diskio.Folder{FS: disk.CrashClone(vfs.CrashCloneCfg{}), Dir: "/data"})
		committed, certified := stored.Head.Ref() == block.Ref(), stored.Certified != nil && stored.Certified.Tip() == block.Ref() && len(stored.Blocks) == 1
		if committed != test.synced || !committed && !certified {
			t.Errorf("if %s, the restored replica starts from %+v", name, stored)
		}
	}
}

func TestRestoreTakesTheCertificateFromAnEarlierReleasesVoteStateOnlyIfItIsValid(t *testing.T) {
	for _, valid := range []bool{true, false} {
		f := openAt(t, "/data", storage.Options{FS: vfs.NewMem()})
		block := f.Chain.Block(f.head().Ref(), f.Put("a", "1"))
		high := firstPhase(block)
		if !valid {
			high.View++
		}
		f.Must(f.SaveVotes(votesWith(high), []*chain.Block{block}))
		f.Must(f.Close())
		f.Must(engine.With(datafolder.Generation(f.folder, 1), f.options.WithDefaults(), false, func(e *engine.Engine) error {
			return e.Delete(records.CertifiedKey, pebble.Sync)
		}))
		if valid {
			if stored, _ := backUpAndRestore(t, f.folder); stored.Certified == nil || stored.Certified.Tip() != block.Ref() {
				t.Errorf("it starts from %+v", stored)
			}
			continue
		}
		var archived bytes.Buffer
		f.Must(Write(t.Context(), "/data", genesis, f.options, &archived))
		if _, err := Restore(t.Context(), "/other", genesis, f.options, &archived, noProgress, nil); err == nil || !strings.Contains(err.Error(), "highest certificate") {
			t.Errorf("a forged certificate gave %v", err)
		}
	}
}

func TestABackupOfARunningReplicaWaitsForAQuorumOrSaysThatThereWasNone(t *testing.T) {
	f := openAt(t, t.TempDir(), storage.Options{})
	f.SetBarrier(func(context.Context) error { return context.DeadlineExceeded })
	if _, log := backUpAndRestore(t, f.folder); !log.Has("no quorum") {
		t.Errorf("it logged %q", log)
	}

	// As at an observer under load, each commit's certificate has the next block for its tip.
	next := f.Chain.Block(f.head().Ref(), f.Put("a", "1"))
	f.SetBarrier(func(context.Context) error {
		block, certificate := next, f.Certify(next)
		next = f.Chain.Block(block.Ref(), f.Put("a", "1"))
		certificate.Ladder[0] = next.Ref()
		ledgertest.Sign(genesis, genesis.Validators(), certificate, 1)
		_, err := f.DB.Ledger().Commit([]*chain.Block{block}, certificate)
		return err
	})
	stored, log := backUpAndRestore(t, f.folder)
	if stored.Head.Height != 1 || len(stored.Blocks) != 1 || stored.Blocks[0].Ref() != stored.Certificate.Tip() || log.String() != "" {
		t.Errorf("it starts from %+v, and logged %q", stored, log)
	}
}

func TestADamagedLogOrManifestFailsTheBackupOfARunningReplica(t *testing.T) {
	for _, pattern := range []string{"*.log", "MANIFEST-*"} {
		f := openAt(t, t.TempDir(), storage.Options{})
		f.Commit(f.Put("a", "1"))
		f.Commit(f.Put("a", "2"))
		paths, _ := filepath.Glob(datafolder.Generation(f.folder, 1).Path(pattern))
		file, err := os.OpenFile(paths[0], os.O_WRONLY, 0)
		f.Must(err)
		info, err := file.Stat()
		f.Must(err)
		_, err = file.WriteAt([]byte("damage"), info.Size()-10)
		f.Must(errors.Join(err, file.Close()))
		named := strings.Replace(strings.Replace(pattern, "*.log", paths[0], 1), "MANIFEST", datafolder.Generation(f.folder, 1).Path("MANIFEST"), 1)
		if err := Write(t.Context(), f.folder.Dir, genesis, storagetest.Quiet(storage.Options{}), io.Discard); err == nil || !strings.Contains(err.Error(), named) {
			t.Errorf("with %s damaged, it gave %v", pattern, err)
		}
	}
}

func TestRestoreKeepsTheBlocksUpToTheLastCertificatesTipOrSaysThatTheyLack(t *testing.T) {
	for saved := range 3 {
		f := openAt(t, t.TempDir(), storage.Options{})
		committed := f.Chain.Block(f.head().Ref(), f.Put("a", "1"))
		middle := f.Chain.Block(committed.Ref(), f.Put("a", "2"))
		tip := f.Chain.Block(middle.Ref(), f.Put("a", "3"))
		f.Must(f.SaveVotes([]byte("votes"), []*chain.Block{tip, middle}[:saved]))
		certificate := f.Certify(committed)
		certificate.Ladder[0] = tip.Ref()
		ledgertest.Sign(genesis, genesis.Validators(), certificate, 1)
		_, err := f.DB.Ledger().Commit([]*chain.Block{committed}, certificate)
		f.Must(err)
		f.Must(f.Close())

		var archived bytes.Buffer
		if err := Write(t.Context(), f.folder.Dir, genesis, storagetest.Quiet(storage.Options{}), &archived); errors.Is(err, ErrLacksTip) != (saved < 2) || saved == 2 && err != nil {
			t.Errorf("with %d saved blocks, backing up gave %v", saved, err)
		}
		dir := t.TempDir()
		report, err := Restore(t.Context(), dir, genesis, storagetest.Quiet(storage.Options{}), &archived, noProgress, func() error { return nil })
		f.Must(err)
		stored, err := openAt(t, dir, storage.Options{}).Stored()
		if err != nil || len(stored.Blocks) != saved || report.LacksTip != (saved < 2) {
			t.Errorf("of %d saved blocks it kept %d (%v), and reports %+v", saved, len(stored.Blocks), err, report)
		}
	}
}

func TestABackupOfANewerFormatIsRefusedBeforeItIsUnpacked(t *testing.T) {
	f := openAt(t, t.TempDir(), storage.Options{})
	f.Must(f.Close())
	var archived bytes.Buffer
	f.Must(archive(t.Context(), datafolder.Generation(f.folder, 1), datafolder.Format{Format: 99, Chain: genesis.ChainID(), Generation: 1}, &archived))
	dir := t.TempDir()
	_, err := Restore(t.Context(), dir, genesis, storagetest.Quiet(storage.Options{}), &archived, noProgress, func() error {
		t.Error("it was accepted")
		return nil
	})
	want := "format 99, and this version reads only up to 3: upgrade kauri"
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v", err)
	}
	if left, _ := os.ReadDir(dir); len(left) != 1 || left[0].Name() != datafolder.LockFile {
		t.Errorf("it left %v", left)
	}
}

func TestARestoreThatCrashedBeforeItsLastStepCanBeRunAgain(t *testing.T) {
	f := openAt(t, "/data", storage.Options{FS: vfs.NewMem()})
	f.Commit(f.Put("a", "1"))
	f.Must(f.Close())
	var archived bytes.Buffer
	f.Must(Write(t.Context(), "/data", genesis, f.options, &archived))
	restore := func(disk vfs.FS) error {
		_, err := Restore(t.Context(), "/data", genesis, storagetest.Quiet(storage.Options{FS: disk}), bytes.NewReader(archived.Bytes()), noProgress, func() error { return nil })
		return err
	}
	disk := storagetest.CrashAtRename("/data/ledger-1")
	f.Must(restore(disk))
	// A service starts by itself after a power cut, and must not serve an empty ledger in the backup's place.
	if _, err := storage.Open("/data", genesis, storagetest.Quiet(storage.Options{FS: disk.Crashed})); err == nil || !strings.Contains(err.Error(), "run `kauri restore` again") {
		t.Fatalf("a start in between gave %v", err)
	}
	f.Must(restore(disk.Crashed))
	if head := openAt(t, "/data", storage.Options{FS: disk.Crashed}).head(); head.Ref() != f.head().Ref() {
		t.Errorf("it starts from %+v", head)
	}

	// No restore of this chain by this release leaves any of these.
	for _, format := range []datafolder.Format{
		{Format: 99, Chain: genesis.ChainID(), Generation: 1}, {Format: 2, Generation: 1}, {Format: 2, Chain: genesis.ChainID(), Generation: 2},
	} {
		other := diskio.Folder{FS: vfs.NewMem(), Dir: "/data"}
		f.Must(errors.Join(other.FS.MkdirAll(other.Dir, 0o700), datafolder.WriteFormat(other, format)))
		if err := restore(other.FS); err == nil || !strings.Contains(err.Error(), "never overwrites") {
			t.Errorf("over %+v it gave %v", format, err)
		}
	}
}

func FuzzUnpack(f *testing.F) {
	source := openAt(f, f.TempDir(), storage.Options{})
	source.Must(source.Close())
	var archived bytes.Buffer
	source.Must(Write(f.Context(), source.folder.Dir, genesis, storagetest.Quiet(storage.Options{}), &archived))
	f.Add(archived.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		into := diskio.Folder{FS: vfs.NewMem(), Dir: "/in"}
		_ = into.FS.MkdirAll(into.Dir, 0o700)
		_ = unpack(t.Context(), bytes.NewReader(data), genesis.ChainID(), into)
		if names, _ := into.FS.List("/"); len(names) != 1 {
			t.Fatalf("unpacking wrote outside its folder: %v", names)
		}
	})
}
