package storage

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// damageTable changes a value in the table of an open database that holds it, and gives the table's path.
func (f fixture) damageTable(value string) string {
	f.T.Helper()
	tables, _ := filepath.Glob(f.engine.folder.path("*.sst"))
	for _, path := range tables {
		data, err := os.ReadFile(path)
		f.Must(err)
		if at := strings.LastIndex(string(data), value); at >= 0 {
			file, err := os.OpenFile(path, os.O_WRONLY, 0)
			f.Must(err)
			_, err = file.WriteAt([]byte{data[at] ^ 1}, int64(at))
			f.Must(errors.Join(err, file.Close()))
			return path
		}
	}
	f.T.Fatalf("no table holds %q", value)
	return ""
}

func TestEveryByteOfATableIsChecked(t *testing.T) {
	if testing.Short() {
		t.Skip("the race detector makes so many scrubs slow")
	}
	f := inMemory(t)
	// The older version gets a block of a kind that Pebble's own check passes over.
	f.Commit(f.Put("a", "old"))
	f.Commit(f.Put("a", "new"))
	f.Must(f.engine.Flush())
	tables, err := f.engine.tables()
	f.Must(err)
	files := imageOf(t, f.folder.fs)
	for name, content := range files {
		if !isTable(name) || strings.Contains(content, "nonce") || !strings.Contains(content, "old") {
			continue
		}
		for at := range content {
			damaged := image{name: content}
			damaged.flip(name, at)
			in, noticed := folder{damaged.disk(t), f.engine.folder.dir}, false
			for _, table := range tables {
				noticed = noticed || errors.Is(in.checkTable(table.number), ErrDamaged)
			}
			if !noticed {
				t.Errorf("byte %d of %d is not checked", at, len(content))
			}
		}
		return
	}
	t.Fatal("no table holds the key's versions")
}

func TestADamagedTableStopsTheReplicaWhetherOrNotItIsRead(t *testing.T) {
	for name, meet := range map[string]func(context.Context, fixture){
		"a read": func(_ context.Context, f fixture) { _, _ = f.Get("a", 1) },
		"the scrub": func(ctx context.Context, f fixture) {
			tables, _ := f.engine.tables()
			scrub(ctx, f.DB, f.engine.folder, tables, f.options)
		},
	} {
		ctx, stop := context.WithCancelCause(t.Context())
		f := openAt(t, t.TempDir(), Options{corrupt: stop})
		f.Commit(f.Put("a", long))
		f.Must(f.engine.Flush())
		path := f.damageTable("long value")
		meet(ctx, f)
		if err := context.Cause(ctx); err == nil || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), "kauri restore") {
			t.Fatalf("%s stopped the replica with %v", name, err)
		}
		f.Must(f.Close())
		// However large the ledger, the next start begins with that table.
		if at, err := f.folder.readLevel(); err != nil || !strings.HasSuffix(path, tableName(at.badTable)) {
			t.Errorf("after %s the watermark is %+v, %v", name, at, err)
		}
		if _, err := Open(f.folder.dir, genesis, quiet(Options{})); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), path) {
			t.Errorf("after %s the next start gave %v", name, err)
		}
	}
}

func TestADamagedTableFailsABackup(t *testing.T) {
	f := openAt(t, t.TempDir(), Options{})
	f.Commit(f.Put("a", long))
	f.Must(f.engine.Flush())
	path := f.damageTable("long value")
	for _, state := range []string{"running", "stopped"} {
		if err := Backup(t.Context(), f.folder.dir, genesis, quiet(Options{}), io.Discard); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%s, it gave %v", state, err)
		}
		f.Must(f.Close())
	}
}
