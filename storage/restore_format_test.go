package storage

import (
	"bytes"
	"os"
	"strings"
	"testing"
)

func TestABackupOfANewerFormatIsRefusedBeforeItIsUnpacked(t *testing.T) {
	f := openAt(t, t.TempDir(), Options{})
	f.Must(f.Close())
	var backup bytes.Buffer
	f.Must(archive(t.Context(), f.folder.generation(1), format{99, genesis.ChainID(), 1}, &backup))
	dir := t.TempDir()
	_, err := Restore(t.Context(), dir, genesis, quiet(Options{}), &backup, noProgress, func() error {
		t.Error("it was accepted")
		return nil
	})
	want := "format 99, and this version reads only up to 3: upgrade kauri"
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v", err)
	}
	if left, _ := os.ReadDir(dir); len(left) != 1 || left[0].Name() != lockFile {
		t.Errorf("it left %v", left)
	}
}
