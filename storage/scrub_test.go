package storage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/storage/backup"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

// damageTable changes a value in the table of an open database that holds it, and gives the table's path.
func (f fixture) damageTable(value string) string {
	f.T.Helper()
	tables, _ := filepath.Glob(f.engine().Folder.Path("*.sst"))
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
	f.Must(f.engine().Flush())
	tables, err := f.engine().Tables()
	f.Must(err)
	files := imageOf(t, f.folder.FS)
	for name, content := range files {
		if !engine.IsTable(name) || strings.Contains(content, "nonce") || !strings.Contains(content, "old") {
			continue
		}
		for at := range content {
			damaged := image{name: content}
			damaged.flip(name, at)
			in, noticed := diskio.Folder{FS: damaged.disk(t), Dir: f.engine().Folder.Dir}, false
			for _, table := range tables {
				noticed = noticed || errors.Is(engine.CheckTable(in, table.Number), ErrDamaged)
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
			tables, _ := f.engine().Tables()
			engine.Scrub(ctx, f.engines, f.engine().Folder, tables, f.options)
		},
	} {
		ctx, stop := context.WithCancelCause(t.Context())
		f := openAt(t, t.TempDir(), Options{Corrupt: stop})
		f.Commit(f.Put("a", long))
		f.Must(f.engine().Flush())
		path := f.damageTable("long value")
		meet(ctx, f)
		if err := context.Cause(ctx); err == nil || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), "kauri restore") {
			t.Fatalf("%s stopped the replica with %v", name, err)
		}
		f.Must(f.Close())
		// However large the ledger, the next start begins with that table.
		if at, err := datafolder.ReadLevel(f.folder); err != nil || !strings.HasSuffix(path, fmt.Sprintf("%06d.sst", at.BadTable)) {
			t.Errorf("after %s the watermark is %+v, %v", name, at, err)
		}
		if _, err := Open(f.folder.Dir, genesis, storagetest.Quiet(Options{})); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), path) {
			t.Errorf("after %s the next start gave %v", name, err)
		}
	}
}

func TestADamagedTableFailsABackup(t *testing.T) {
	f := openAt(t, t.TempDir(), Options{})
	f.Commit(f.Put("a", long))
	f.Must(f.engine().Flush())
	path := f.damageTable("long value")
	for _, state := range []string{"running", "stopped"} {
		if err := backup.Write(t.Context(), f.folder.Dir, genesis, storagetest.Quiet(Options{}), io.Discard); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%s, it gave %v", state, err)
		}
		f.Must(f.Close())
	}
}
