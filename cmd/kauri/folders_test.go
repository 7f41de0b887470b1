package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func mountData(t *testing.T, dir string) {
	noError(t, os.MkdirAll(filepath.Join(folder.Data(dir), "lost+found"), 0o700))
}

func TestANewDiskIsEmpty(t *testing.T) {
	replica, network := t.TempDir(), t.TempDir()
	mountData(t, replica)
	succeed(t, "keygen", "--dir", replica, "--name", "a", "--address", "a.example:9080")
	mountData(t, folder.Replica(network, 0))
	succeed(t, "init", "--dir", network, "--replicas", "1")
}

func TestWhatRootMakesGoesToTheFoldersOwner(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	const user, group = 4001, 4002
	serviceFolder := func() string {
		dir := t.TempDir()
		noError(t, os.Chown(dir, user, group))
		return dir
	}
	expectOwned := func(dir string) {
		t.Helper()
		noError(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
			noError(t, err)
			stat := info.Sys().(*syscall.Stat_t)
			if given := stat.Uid == user && stat.Gid == group; given == (info.Name() == "lost+found") {
				t.Errorf("%s belongs to %d:%d", path, stat.Uid, stat.Gid)
			}
			return nil
		}))
	}
	made, founded := serviceFolder(), serviceFolder()
	mountData(t, made)
	succeed(t, "keygen", "--dir", made, "--name", "a", "--address", "a.example:9080")
	expectOwned(made)
	succeed(t, "init", "--dir", founded, "--replicas", "1")
	expectOwned(founded)

	network, backup := devnet.ForTest(t, devnet.Options{Replicas: 1}), filepath.Join(t.TempDir(), "backup.tar")
	succeed(t, "backup", "--dir", network.Dir(0), backup)
	genesis, err := os.ReadFile(folder.Genesis(network.Root()))
	noError(t, err)
	restored := serviceFolder()
	noError(t, folder.WriteNew(folder.Genesis(restored), genesis))
	mountData(t, restored)
	expectOneLine(t, exitFailed, "cannot be used", "restore", "--dir", restored, "-")
	expectOwned(restored)
	succeed(t, "restore", "--dir", restored, backup)
	expectOneLine(t, exitFailed, "nothing to trust", "trust", "--dir", restored)
	expectOwned(restored)
	succeed(t, "backup", "--dir", restored, backup+".again")
	expectOwned(restored)

	linked, roots := serviceFolder(), t.TempDir()
	noError(t, os.Symlink(roots, folder.Data(linked)))
	noError(t, os.Lchown(folder.Data(linked), user, group))
	expectOneLine(t, exitFailed, "not its owner's", "keygen", "--dir", linked, "--name", "a", "--address", "a.example:9080")
}

func TestTwoOrThreeValidatorsAreWarnedOf(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 4, Closed: true}).admin()
	expect := func(warned bool, args ...string) {
		t.Helper()
		if status, _, stderr := kauri(t, args...); status != exitDone || strings.Contains(stderr, "tolerate no fault") != warned {
			t.Errorf("%v: status %d, %s", args, status, stderr)
		}
	}
	for replicas, warned := range map[string]bool{"1": false, "2": true, "3": true, "4": false} {
		dir := t.TempDir()
		expect(warned, "init", "--dir", dir, "--replicas", replicas)
		descriptors, err := filepath.Glob(folder.Descriptor(filepath.Join(dir, "*")))
		noError(t, err)
		admin := "a=" + succeed(t, "keygen", "--key", filepath.Join(dir, "a.key"))
		expect(warned, append([]string{"genesis", "--admin", admin, "--out", filepath.Join(dir, "other.json")}, descriptors...)...)
	}
	expect(true, append([]string{"member", "remove", "3", "--propose", filepath.Join(t.TempDir(), "p.json")}, u.flags...)...)
	expect(true, append([]string{"member", "demote", "3", "--force"}, u.flags...)...)
	expect(false, append([]string{"member", "promote", "3", "--force"}, u.flags...)...)
}
