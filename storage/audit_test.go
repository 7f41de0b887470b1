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

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func noProgress(_, _ uint64) {}

// audit checks an open database, with pages of its own.
func (db *DB) audit(ctx context.Context) (*auditor, error) {
	scratch := newStoredTree(folder{db.folder.fs, db.folder.path("scratch")}, db.options)
	a, err := audit(ctx, db.engine, scratch, db.genesis, noProgress)
	return a, errors.Join(err, scratch.reset())
}

func TestAuditNamesTheFirstBadBlock(t *testing.T) {
	f := inMemory(t)
	var ids []chain.Hash
	for height := 1; height <= 8; height++ {
		s := f.Put("key", long)
		if height == 6 {
			s = f.AddMember(1)
		}
		ids = append(ids, f.Expect("committed", s).ID)
	}
	f.Must(f.upkeep.pruner.prune(t.Context(), f.engine, 3))
	if report := f.audited(); report.Head != f.head() || report.Pruned != 3 || report.Certificates != 5 {
		t.Fatalf("the report is %+v", report)
	}
	fifth, _ := f.Summary(5)
	for name, test := range map[string]struct {
		key    []byte
		height uint64
	}{
		"body":            {append(bodyKey(fifth.Ref()), 0, 0), 5},
		"certificate":     {numberKey(certificateTable, 7), 7},
		"last":            {latestKey, 8},
		"summary":         {numberKey(summaryTable, 4), 4},
		"pruned summary":  {numberKey(summaryTable, 2), 2},
		"outcome":         {append(numberKey(outcomeTable, 5), 0, 0), 5},
		"pruned outcome":  {append(numberKey(outcomeTable, 1), 0, 0), 1},
		"id":              {hashKey(nil, idTable, ids[6]), 7},
		"pruned id":       {hashKey(nil, idTable, ids[1]), 2},
		"item":            {itemKey(nil, "key", 4), 4},
		"item at a floor": {itemKey(nil, "key", 3), 3},
		"validators":      {numberKey(epochTable, 2), 6},
	} {
		var original []byte
		f.Must(f.engine.live().peek(test.key, func(value []byte) error {
			original = bytes.Clone(value)
			return nil
		}))
		altered := bytes.Clone(original)
		altered[len(altered)*2/3] ^= 1
		f.Must(f.engine.Set(test.key, altered, pebble.NoSync))
		_, err := f.audit(t.Context())
		if bad, ok := errors.AsType[*badBlockError](err); !ok || bad.Height != test.height {
			t.Errorf("altering the %s at height %d gave %v", name, test.height, err)
		}
		f.Must(f.engine.Set(test.key, original, pebble.NoSync))
	}
	f.Must(f.engine.Set(itemKey(nil, "planted", 5), appendItem(nil, &txn.Item{Height: 5}, extent{}), pebble.NoSync))
	if _, err := f.audit(t.Context()); !errors.Is(err, ErrDamaged) {
		t.Errorf("a planted key gave %v", err)
	}
}

func TestBackupOfARunningReplicaRestoresWithoutItsVotes(t *testing.T) {
	f := openAt(t, t.TempDir(), Options{})
	m, _ := grown(f, 5, 12)
	f.Must(f.upkeep.pruner.prune(t.Context(), f.engine, 4))
	f.Must(f.SaveVotes([]byte("votes"), []*chain.Block{f.Chain.Block(f.head().Ref(), f.Put("a", long))}))
	var running, stopped bytes.Buffer
	f.Must(Backup(t.Context(), f.folder.dir, genesis, quiet(Options{}), &running))
	if _, err := Audit(t.Context(), f.folder.dir, genesis, quiet(Options{}), noProgress); !errors.Is(err, ErrInUse) {
		t.Fatalf("auditing a folder in use gave %v", err)
	}
	f.Must(f.Close())
	f.Must(Backup(t.Context(), f.folder.dir, genesis, quiet(Options{}), &stopped))
	if left, _ := filepath.Glob(filepath.Join(f.folder.dir, backupPrefix+"*")); len(left) > 0 {
		t.Fatalf("backing up left %v", left)
	}
	restore := func(dir string, backup []byte) error {
		_, err := Restore(t.Context(), dir, genesis, quiet(Options{}), bytes.NewReader(backup), noProgress, func() error { return nil })
		return err
	}
	for _, backup := range [][]byte{running.Bytes(), stopped.Bytes()} {
		dir := filepath.Join(t.TempDir(), "data")
		f.Must(restore(dir, backup))
		restored := openAt(t, dir, Options{})
		m.check(restored, 4)
		if stored, err := restored.Stored(); err != nil || stored.VoteState != nil || len(stored.Blocks) != 1 {
			t.Fatalf("a restored replica starts from %+v, %v", stored, err)
		}
	}

	good, empty := running.Bytes(), t.TempDir()
	flipped := bytes.Replace(good, []byte("long value"), []byte("long valve"), 1)
	_, otherChain := Restore(t.Context(), empty, ledgertest.Genesis(2), Options{}, bytes.NewReader(good), noProgress, nil)
	for want, err := range map[string]error{
		"never overwrites": restore(f.folder.dir, good),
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
	if left, _ := os.ReadDir(empty); len(left) != 1 || left[0].Name() != lockFile {
		t.Errorf("refused backups left %v", left)
	}
}

// renamed gives the start of a backup whose second file has another name.
func renamed(t *testing.T, backup []byte, name string) []byte {
	out := bytes.NewBuffer(bytes.Clone(backup[:1024]))
	if err := tar.NewWriter(out).WriteHeader(&tar.Header{Name: name}); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func FuzzUnpack(f *testing.F) {
	source := openAt(f, f.TempDir(), Options{})
	source.Must(source.Close())
	var backup bytes.Buffer
	source.Must(Backup(f.Context(), source.folder.dir, genesis, quiet(Options{}), &backup))
	f.Add(backup.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		into := folder{vfs.NewMem(), "/in"}
		_ = into.fs.MkdirAll(into.dir, 0o700)
		_ = unpack(t.Context(), bytes.NewReader(data), genesis.ChainID(), into)
		if names, _ := into.fs.List("/"); len(names) != 1 {
			t.Fatalf("unpacking wrote outside its folder: %v", names)
		}
	})
}
