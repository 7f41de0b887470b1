//go:build postgres && linux

package mirror

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestALedgerRestoredFromAnOlderBackupIsRefused(t *testing.T) {
	t.Parallel()
	network, b := startLedger(t, "", 0)
	b.write(put("a", `"shared"`))
	must(t, network.Close())
	backup := t.TempDir()
	must(t, os.CopyFS(backup, os.DirFS(network.Root())))
	must(t, ownerOnly(backup))

	_, b = startLedger(t, network.Root(), 0)
	b.write(put("a", `"lost"`))
	d := shared.newDatabase(t)
	m := start(b.config, d, "")
	d.await(2)
	m.stop()

	network, b = startLedger(t, backup, 5)
	for _, grow := range []func(){
		func() {},
		func() { b.write(put("a", `"other"`)); b.write(put("b", "1")) },
		func() { b.writeUntilPruned(network.URLs()...) },
	} {
		grow()
		start(b.config, d, "").refuses("restored from an older backup")
		d.expect("SELECT key, value FROM kauri_items", `a|"lost"`)
	}
}

// ownerOnly gives copied keys back the mode that a replica asks of them.
func ownerOnly(dir string) error {
	return filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error { return cmp.Or(err, os.Chmod(path, 0o700)) })
}
