package storage

import (
	"crypto/rand"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/storage/audit"
	"github.com/kauri-ledger/kauri/storage/backup"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

// newest gives the last file whose name has a part.
func (files image) newest(part string) string {
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(files)), func(name string) bool { return !strings.Contains(name, part) || strings.Contains(name, "marker.") })
	return names[len(names)-1]
}

func (files image) flip(name string, at int) {
	content := []byte(files[name])
	content[at] ^= 4
	files[name] = string(content)
}

func wantRefusal(t *testing.T, disk vfs.FS, parts ...string) {
	t.Helper()
	db, err := Open("/data", genesis, storagetest.Quiet(Options{FS: disk}))
	if err == nil {
		_ = db.Close()
	}
	if !errors.Is(err, ErrDamaged) || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(err.Error(), part) }) {
		t.Fatalf("got %v, want a refusal with %q", err, parts)
	}
}

// flushOften writes enough logs that Pebble has reused the first ones.
func flushOften(f fixture, write func()) {
	for range 8 {
		write()
		f.Must(f.engine().Flush())
	}
	write()
}

// No block shows such a gap, and it could bring back a key that pruning has deleted.
func TestAGapThatHoldsNoBlockIsRefused(t *testing.T) {
	f := inMemory(t)
	f.Commit(f.Put("a", "1"))
	f.Must(f.engine().Flush())
	early := imageOf(t, f.folder.FS)
	flushOften(f, func() { f.Must(f.SaveVotes([]byte("votes"), nil)) })
	f.Must(f.Close())
	files := imageOf(t, f.folder.FS)
	manifest := files.newest("MANIFEST")
	files[manifest] = early[manifest]
	wantRefusal(t, files.disk(t), "writes are missing", manifest)
}

func TestABadManifestIsRefusedInAFolderThatAnEarlierReleaseWrote(t *testing.T) {
	t.Run("a block follows", func(t *testing.T) { testEarlierRelease(t, false) })
	t.Run("the log holds none", func(t *testing.T) { testEarlierRelease(t, true) })
}

func testEarlierRelease(t *testing.T, idle bool) {
	f := inMemory(t)
	f.Must(f.engine().Flush())
	whole := len(imageOf(t, f.folder.FS)["/data/ledger-1/MANIFEST-000001"])
	flushOften(f, func() { f.Commit(f.Put("a", "1")) })
	if idle {
		flushOften(f, func() { f.Must(f.SaveVotes(nil, nil)) })
	}
	// Those releases wrote neither serial numbers nor a watermark.
	f.Must(f.engine().DeleteRange([]byte("Ms"), []byte("Mt"), pebble.Sync))
	files := imageOf(t, f.folder.FS)
	delete(files, "/data/WATERMARK")
	if stored, err := openAt(t, "/data", Options{FS: files.disk(t)}).Stored(); err != nil || stored.Doubted || stored.Head.Height != 9 {
		t.Fatalf("undamaged, it gives %+v, %v", stored, err)
	}
	files.flip(files.newest("MANIFEST"), whole+10)
	wantRefusal(t, files.disk(t), "MANIFEST-000001 has a bad record")
}

func TestALostTailIsInDoubtUntilTheReplicaNextSavesItsVotes(t *testing.T) {
	four, disk := ledgertest.Genesis(4), vfs.FS(vfs.NewMem())
	// live starts a replica, which may save its votes, and gives whether it began in doubt.
	live := func(votes bool) bool {
		db, err := Open("/data", four, storagetest.Quiet(Options{FS: disk}))
		if err != nil {
			t.Fatal(err)
		}
		stored, err := db.Stored()
		if votes {
			err = errors.Join(err, db.SaveVotes([]byte(long), nil))
		}
		if err := errors.Join(err, db.Close()); err != nil {
			t.Fatal(err)
		}
		return stored.Doubted
	}
	check := func() error {
		_, err := audit.Folder(t.Context(), "/data", four, storagetest.Quiet(Options{FS: disk}), noProgress)
		return err
	}
	live(true)
	files := imageOf(t, disk)
	log := files.newest(".log")
	files.flip(log, strings.Index(files[log], long))
	disk = files.disk(t)
	if err := check(); err == nil || !strings.Contains(err.Error(), log) {
		t.Errorf("the audit gave %v", err)
	}
	if !live(false) || check() == nil || !live(true) || live(false) || check() != nil {
		t.Error("the doubt did not last just until the votes were saved")
	}
}

func TestALoneValidatorGoesOnWithoutItsLastWritesOnlyIfToldTo(t *testing.T) {
	f := inMemory(t)
	f.Must(f.SaveVotes([]byte("votes"), nil))
	f.Commit(f.Put("a", "1"))
	f.Commit(f.Put("a", long))
	f.Must(f.Close())
	files := imageOf(t, f.folder.FS)
	log := files.newest(".log")
	files.flip(log, strings.Index(files[log], long))
	wantRefusal(t, files.disk(t), log, "kauri trust")
	disk := files.disk(t)
	_, err := Trust("/data", genesis, storagetest.Quiet(Options{FS: disk}))
	f.Must(err)
	if stored, err := openAt(t, "/data", Options{FS: disk}).Stored(); err != nil || stored.Doubted || stored.Head.Height != 1 {
		t.Errorf("it starts from %+v, %v", stored, err)
	}
}

func TestAnOlderFormatFileDoesNotUndoASnapshot(t *testing.T) {
	l, f := newLife(t), smallChunks(t, vfs.NewMem())
	before := imageOf(t, f.folder.FS)
	f.Must(l.loadSnapshot(f.DB))
	f.Must(f.Close())
	files := imageOf(t, f.folder.FS)
	maps.Copy(files, before)
	files["/data/WATERMARK"] = imageOf(t, f.folder.FS)["/data/WATERMARK"]
	wantRefusal(t, files.disk(t), "FORMAT names generation 1")
}

// Nothing among the data shows it, since the copy was made while the replica ran.
func TestAFolderThatIsPutBackAfterACrashIsFoundOlderThanItsHomeSays(t *testing.T) {
	disk := vfs.NewMem()
	f := openAt(t, "/data", Options{FS: disk, Home: "/"})
	f.Commit(f.Put("a", "1"))
	files := imageOf(t, disk)
	f.Commit(f.Put("a", "2"))
	later := files.disk(t)
	f.Must(vfs.CopyAcrossFS(disk, "/WATERMARK", later, "/WATERMARK"))
	options := storagetest.Quiet(Options{FS: later, Home: "/"})
	_, opening := Open("/data", genesis, options)
	_, auditing := audit.Folder(t.Context(), "/data", genesis, options, noProgress)
	for _, err := range []error{opening, auditing, backup.Write(t.Context(), "/data", genesis, options, io.Discard)} {
		if err == nil || !strings.Contains(err.Error(), "/data is older than") {
			t.Errorf("got %v", err)
		}
	}
}

func TestAStartRemovesOnlyWhatKauriLeftInTheFolder(t *testing.T) {
	options := Options{FS: vfs.NewMem()}
	f := openAt(t, "/data", options)
	f.Must(f.Close())
	checkpoint := datafolder.BackupPrefix + rand.Text()
	stays := map[string]bool{
		"backup-monday.tar": true, "backup-1": true, "backup-restoring.tar": true, "backup-monday.note": true,
		"ledger-1.bak": true, "ledger-2027.tar": true, "ledger-0": true, "ledger--1": true, "ledger-": true,
		"backup-restoring": false, "backup-auditing": false, "backup-refounding": false,
		checkpoint: false, checkpoint + ".new": false, checkpoint + ".claim": false, checkpoint + ".note.new": false,
	}
	for name := range stays {
		f.Must(f.folder.WriteFile(name, []byte("kept")))
	}
	openAt(t, "/data", options)
	for name, want := range stays {
		if _, err := options.FS.Stat(f.folder.Path(name)); (err == nil) != want {
			t.Errorf("looking for %s after a start gave %v", name, err)
		}
	}
}
