package storage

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
)

// backUpAndRestore gives what a replica would start from, and what the backup logged.
func backUpAndRestore(t *testing.T, from folder) (contract.Stored, *logBuffer) {
	t.Helper()
	var backup bytes.Buffer
	log, restored := new(logBuffer), quiet(Options{fs: vfs.NewMem()})
	if err := Backup(t.Context(), from.dir, genesis, Options{fs: from.fs, Logger: slog.New(slog.NewTextHandler(log, nil))}, &backup); err != nil {
		t.Fatal(err)
	}
	if report, err := Restore(t.Context(), "/data", genesis, restored, &backup, noProgress, func() error { return nil }); err != nil || report.LacksTip {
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
		disk := newCrashableDisk()
		f := openAt(t, "/data", Options{fs: disk})
		block := f.Chain.Block(f.head().Ref(), f.Put("a", "1"))
		test.before(f, block)
		f.CommitBlocks(block)
		stored, _ := backUpAndRestore(t, folder{disk.CrashClone(vfs.CrashCloneCfg{}), "/data"})
		committed, certified := stored.Head.Ref() == block.Ref(), stored.Certified != nil && stored.Certified.Tip() == block.Ref() && len(stored.Blocks) == 1
		if committed != test.synced || !committed && !certified {
			t.Errorf("if %s, the restored replica starts from %+v", name, stored)
		}
	}
}

func TestRestoreTakesTheCertificateFromAnEarlierReleasesVoteStateOnlyIfItIsValid(t *testing.T) {
	for _, valid := range []bool{true, false} {
		f := inMemory(t)
		block := f.Chain.Block(f.head().Ref(), f.Put("a", "1"))
		high := firstPhase(block)
		if !valid {
			high.View++
		}
		f.Must(f.SaveVotes(votesWith(high), []*chain.Block{block}))
		f.Must(errors.Join(f.engine.Delete(certifiedKey, pebble.Sync), f.Close()))
		if valid {
			if stored, _ := backUpAndRestore(t, f.folder); stored.Certified == nil || stored.Certified.Tip() != block.Ref() {
				t.Errorf("it starts from %+v", stored)
			}
			continue
		}
		var backup bytes.Buffer
		f.Must(Backup(t.Context(), "/data", genesis, *f.options, &backup))
		if _, err := Restore(t.Context(), "/other", genesis, *f.options, &backup, noProgress, nil); err == nil || !strings.Contains(err.Error(), "highest certificate") {
			t.Errorf("a forged certificate gave %v", err)
		}
	}
}

func TestABackupOfARunningReplicaWaitsForAQuorumOrSaysThatThereWasNone(t *testing.T) {
	f := openAt(t, t.TempDir(), Options{})
	f.SetBarrier(func(context.Context) error { return context.DeadlineExceeded })
	if _, log := backUpAndRestore(t, f.folder); !log.has("no quorum") {
		t.Errorf("it logged %q", log)
	}

	// As at an observer under load, each commit's certificate has the next block for its tip.
	next := f.Chain.Block(f.head().Ref(), f.Put("a", "1"))
	f.SetBarrier(func(context.Context) error {
		block, certificate := next, f.Certify(next)
		next = f.Chain.Block(block.Ref(), f.Put("a", "1"))
		certificate.Ladder[0] = next.Ref()
		ledgertest.Sign(genesis, genesis.Validators(), certificate, 1)
		_, err := f.ledger.Commit([]*chain.Block{block}, certificate)
		return err
	})
	stored, log := backUpAndRestore(t, f.folder)
	if stored.Head.Height != 1 || len(stored.Blocks) != 1 || stored.Blocks[0].Ref() != stored.Certificate.Tip() || log.String() != "" {
		t.Errorf("it starts from %+v, and logged %q", stored, log)
	}
}

func TestADamagedLogOrManifestFailsTheBackupOfARunningReplica(t *testing.T) {
	for _, pattern := range []string{"*.log", "MANIFEST-*"} {
		f := openAt(t, t.TempDir(), Options{})
		f.Commit(f.Put("a", "1"))
		f.Commit(f.Put("a", "2"))
		paths, _ := filepath.Glob(f.engine.folder.path(pattern))
		file, err := os.OpenFile(paths[0], os.O_WRONLY, 0)
		f.Must(err)
		info, err := file.Stat()
		f.Must(err)
		_, err = file.WriteAt([]byte("damage"), info.Size()-10)
		f.Must(errors.Join(err, file.Close()))
		named := strings.Replace(strings.Replace(pattern, "*.log", paths[0], 1), "MANIFEST", f.engine.folder.path("MANIFEST"), 1)
		if err := Backup(t.Context(), f.folder.dir, genesis, quiet(Options{}), io.Discard); err == nil || !strings.Contains(err.Error(), named) {
			t.Errorf("with %s damaged, it gave %v", pattern, err)
		}
	}
}
