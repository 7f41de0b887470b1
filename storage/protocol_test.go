package storage

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/storage/backup"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/snapshot"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

// isAt checks every place that knows the protocol.
func (f fixture) isAt(want protocol.Version) {
	f.T.Helper()
	stored, err := f.Stored()
	f.Must(err)
	found, err := datafolder.ReadFormat(f.folder, f.genesis.ChainID())
	f.Must(err)
	if live := f.ledger.Validators().Protocol; stored.Validators.Protocol != want || live != want || found.Format != max(int(want), 2) {
		f.T.Fatalf("stored protocol %d, live protocol %d and format %d, want %d", stored.Validators.Protocol, live, found.Format, want)
	}
}

func TestTheProtocolOutlivesRestartsPruningSnapshotsAndBackups(t *testing.T) {
	f := openAt(t, t.TempDir(), Options{SnapshotChunk: 300})
	f.Expect("committed", f.AddMember(1))
	f.Certify(f.Chain.Block(f.head().Ref(), f.Upgrade(2))) // Until it commits, an operator can go back.
	f.isAt(1)
	f.Expect("committed", f.Upgrade(2))
	f.isAt(2)
	f.Expect("committed", f.AddMember(2))
	f.Commit(f.Put("a", "1"))
	f.audited()
	f.Must(f.upkeep.pruner.Prune(t.Context(), f.engine(), 3))
	f = f.reopen()
	f.isAt(2)
	// Each of the first three blocks ended an epoch.
	for epoch, want := range map[uint64]protocol.Version{1: 1, 2: 1, 3: 2, 4: 2} {
		if start, err := f.engine().Live().EpochAfter(epoch - 1); err != nil || start.Validators.Epoch != epoch || start.Validators.Protocol != want {
			t.Errorf("epoch %d: %+v, %v", epoch, start.Validators, err)
		}
	}

	newcomer := smallChunks(t, vfs.NewMem())
	l := newcomer.newLoader()
	f.serve(l, snapshot.StageDone)
	newcomer.isAt(1)
	f.Must(l.Install())
	newcomer.isAt(2)
	newcomer.reopen().isAt(2)

	f.Must(f.Close())
	var archived bytes.Buffer
	f.Must(backup.Write(t.Context(), f.folder.Dir, genesis, storagetest.Quiet(Options{}), &archived))
	if !bytes.Contains(archived.Bytes()[:1024], []byte(`{"format":2,`)) {
		t.Error("the backup does not have format 2")
	}
	restored := diskio.Folder{FS: vfs.Default, Dir: t.TempDir()}
	_, err := backup.Restore(t.Context(), restored.Dir, genesis, storagetest.Quiet(Options{}), &archived, noProgress, func() error { return nil })
	f.Must(err)
	if found, err := datafolder.ReadFormat(restored, genesis.ChainID()); err != nil || found.Format != 2 {
		t.Errorf("it was restored as %+v, %v", found, err)
	}
	openAt(t, restored.Dir, Options{}).isAt(2)
}

func foundedAt(t *testing.T, v protocol.Version, fs vfs.FS) (fixture, error) {
	g := ledgertest.Genesis(1)
	g.Format = v.Format()
	db, err := Open("/data", g, storagetest.Quiet(Options{FS: fs}))
	if err != nil {
		return fixture{}, err
	}
	t.Cleanup(func() { _ = db.Close() })
	return fixture{db, ledgertest.Drive(t, g, db.Ledger())}, nil
}

func TestAChainFoundedAtALaterProtocolOpensAtIt(t *testing.T) {
	fs := vfs.NewMem()
	for range 2 {
		f, err := foundedAt(t, 2, fs)
		if err != nil {
			t.Fatal(err)
		}
		f.isAt(2)
		f.Must(f.Close())
	}
}

// Open does not validate a genesis, so one can stand in for a later release's upgrade.
func TestASnapshotOrFolderOfAnUnknownProtocolIsRefused(t *testing.T) {
	unknown, fs := protocol.Newest.Next(), vfs.NewMem()
	source, sourceErr := foundedAt(t, unknown, fs)
	f, err := foundedAt(t, unknown, vfs.NewMem())
	if err = errors.Join(sourceErr, err); err != nil {
		t.Fatal(err)
	}
	source.Commit(source.Put("a", "1"))
	l := f.newLoader()
	source.serve(l, snapshot.StageDone)
	if err := l.Install(); err == nil || !strings.Contains(err.Error(), "upgrade kauri") {
		t.Fatalf("the snapshot gave %v", err)
	}
	if f.head().Header.Height != 0 || f.format.Generation != 1 {
		t.Fatalf("the folder moved on: %+v", f.format)
	}
	source.Must(source.Close())
	if _, err := foundedAt(t, unknown, fs); err == nil || !strings.Contains(err.Error(), "upgrade kauri") {
		t.Fatalf("the folder gave %v", err)
	}
}
