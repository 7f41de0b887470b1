package storage

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/storage/audit"
	"github.com/kauri-ledger/kauri/storage/backup"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/pages"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

func noProgress(_, _ uint64) {}

// audit checks an open database, with pages of its own.
func (db *DB) audit(ctx context.Context) (audit.Report, error) {
	scratch := pages.New(db.folder.Sub("scratch"), db.options)
	a, err := audit.Replay(ctx, db.engine(), scratch, db.genesis, noProgress)
	return a, errors.Join(err, scratch.Reset())
}

func TestBackupOfARunningReplicaRestoresWithoutItsVotes(t *testing.T) {
	f := openAt(t, t.TempDir(), Options{})
	m, _ := grown(f, 5, 12)
	f.Must(f.upkeep.pruner.Prune(t.Context(), f.engine(), 4))
	f.Must(f.SaveVotes([]byte("votes"), []*chain.Block{f.Chain.Block(f.head().Ref(), f.Put("a", long))}))
	var running, stopped bytes.Buffer
	f.Must(backup.Write(t.Context(), f.folder.Dir, genesis, storagetest.Quiet(Options{}), &running))
	if _, err := audit.Folder(t.Context(), f.folder.Dir, genesis, storagetest.Quiet(Options{}), noProgress); !errors.Is(err, ErrInUse) {
		t.Fatalf("auditing a folder in use gave %v", err)
	}
	f.Must(f.Close())
	f.Must(backup.Write(t.Context(), f.folder.Dir, genesis, storagetest.Quiet(Options{}), &stopped))
	if left, _ := filepath.Glob(filepath.Join(f.folder.Dir, datafolder.BackupPrefix+"*")); len(left) > 0 {
		t.Fatalf("backing up left %v", left)
	}
	restore := func(dir string, archived []byte) error {
		_, err := backup.Restore(t.Context(), dir, genesis, storagetest.Quiet(Options{}), bytes.NewReader(archived), noProgress, func() error { return nil })
		return err
	}
	for _, archived := range [][]byte{running.Bytes(), stopped.Bytes()} {
		dir := filepath.Join(t.TempDir(), "data")
		f.Must(restore(dir, archived))
		restored := openAt(t, dir, Options{})
		m.check(restored, 4)
		if stored, err := restored.Stored(); err != nil || stored.VoteState != nil || len(stored.Blocks) != 1 {
			t.Fatalf("a restored replica starts from %+v, %v", stored, err)
		}
	}

	good, empty := running.Bytes(), t.TempDir()
	flipped := bytes.Replace(good, []byte("long value"), []byte("long valve"), 1)
	_, otherChain := backup.Restore(t.Context(), empty, ledgertest.Genesis(2), Options{}, bytes.NewReader(good), noProgress, nil)
	for want, err := range map[string]error{
		"never overwrites": restore(f.folder.Dir, good),
		"cut short":        restore(empty, good[:len(good)/2]),
		"digest":           restore(empty, flipped),
		"not a file that":  restore(empty, []byte("hello")),
		"no backup does":   restore(empty, renamed(t, good, "../escape")),
		"another chain":    otherChain,
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if left, _ := os.ReadDir(empty); len(left) != 1 || left[0].Name() != datafolder.LockFile {
		t.Errorf("refused backups left %v", left)
	}
}

// renamed gives the start of a backup whose second file has another name.
func renamed(t *testing.T, archived []byte, name string) []byte {
	out := bytes.NewBuffer(bytes.Clone(archived[:1024]))
	if err := tar.NewWriter(out).WriteHeader(&tar.Header{Name: name}); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}
