package main

import (
	"bytes"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func expectOneLine(t *testing.T, wantStatus int, want string, args ...string) {
	t.Helper()
	status, stdout, stderr := kauri(t, args...)
	if status != wantStatus || stdout != "" || strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, want) {
		t.Errorf("%v: status %d, stdout %q, stderr %q; want status %d and one line with %q", args, status, stdout, stderr, wantStatus, want)
	}
}

func succeed(t *testing.T, args ...string) string {
	t.Helper()
	status, stdout, stderr := kauri(t, args...)
	if status != exitDone {
		t.Fatalf("%v: status %d: %s", args, status, stderr)
	}
	return strings.TrimSpace(stdout)
}

func TestInitNeverOverwrites(t *testing.T) {
	args := []string{"init", "--dir", t.TempDir(), "--replicas", "4"}
	chainID := succeed(t, args...)
	expectOneLine(t, exitFailed, "already holds a network", args...)
	if again := succeed(t, append(args, "--if-missing")...); again != chainID {
		t.Errorf("the chain went from %s to %s", chainID, again)
	}
	expectOneLine(t, exitUsage, "2 hosts for 4 replicas", append(args, "--hosts", "a,b")...)
	expectOneLine(t, exitUsage, "replicas", "init", "--dir", t.TempDir())
}

func TestAReplicaThatCannotStartSaysWhyInOneLine(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1})
	dir := network.Dir(0)
	run := []string{"run", "--dir", dir, "--http-listen", "127.0.0.1:0", "--quic-listen", "127.0.0.1:0"}
	expectOneLine(t, exitFailed, "has it open", run...)
	if err := network.Close(); err != nil {
		t.Fatal(err)
	}

	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	expectOneLine(t, exitFailed, "address already in use", append(run, "--http-listen", taken.Addr().String())...)
	expectOneLine(t, exitFailed, "missing.pem", append(run, "--tls-cert", "missing.pem", "--tls-key", "missing.pem")...)
	expectOneLine(t, exitFailed, "config.toml: no such file", "run", "--dir", t.TempDir())

	other := t.TempDir()
	succeed(t, "init", "--dir", other, "--replicas", "1")
	if err := os.Rename(folder.Genesis(other), folder.Genesis(dir)); err != nil {
		t.Fatal(err)
	}
	expectOneLine(t, exitFailed, "chain", run...)
	if err := os.Remove(filepath.Join(dir, "vote.key")); err != nil {
		t.Fatal(err)
	}
	expectOneLine(t, exitFailed, "vote.key: no such file", run...)
}

func TestADataDiskThatCannotBeWrittenPointsToTheDropIn(t *testing.T) {
	const section = "Data on another disk"
	root := t.TempDir()
	succeed(t, "init", "--dir", root, "--replicas", "1")
	dir := folder.Replica(root, 0)
	if err := adviseOnDataDisk(&fs.PathError{Op: "open", Path: "LOCK", Err: syscall.EROFS}, dir); !strings.Contains(err.Error(), section) {
		t.Errorf("a read-only file system gives %v", err)
	}
	noError(t, os.RemoveAll(folder.Data(dir)))
	noError(t, os.Symlink(filepath.Join(root, "hidden"), folder.Data(dir)))
	expectOneLine(t, exitFailed, section, "run", "--dir", dir, "--http-listen", "127.0.0.1:0", "--quic-listen", "127.0.0.1:0")

	manual, err := os.ReadFile("../../docs/operations.md")
	noError(t, err)
	dropIn, err := os.ReadFile("../../deploy/data-disk.conf")
	noError(t, err)
	if settings := dropIn[bytes.Index(dropIn, []byte("[Unit]")):]; !bytes.Contains(manual, settings) || !bytes.Contains(manual, []byte("# "+section)) {
		t.Errorf("the manual lacks the section %q, with\n%s", section, settings)
	}
}

func TestHealthFailsUnlessEveryReplicaIsReady(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1, Closed: true})
	url := network.URLs()[0]
	if got := succeed(t, "health", "--url", url, "--timeout", "1m"); got != url+" is ready" {
		t.Errorf("got %q", got)
	}
	if err := network.SetRunning(0, false); err != nil {
		t.Fatal(err)
	}
	expectOneLine(t, exitFailed, "is not ready", "health", "--url", url)
}

func TestGenesisChecksItsFounders(t *testing.T) {
	t.Chdir(t.TempDir())
	admin := "north=" + succeed(t, "keygen", "--key", "north.key")
	for _, name := range []string{"a", "b"} {
		succeed(t, "keygen", "--dir", name, "--address", name+".example:9080")
	}
	expectOneLine(t, exitFailed, "already holds", "keygen", "--dir", "a", "--address", "a.example:9080")
	a, b := folder.Descriptor("a"), folder.Descriptor("b")
	expectOneLine(t, exitFailed, "same identity", "genesis", "--admin", admin, a, a)
	expectOneLine(t, exitFailed, "not a descriptor from", "genesis", "--admin", admin, "north.key")

	honest, _ := folder.ReadDescriptor(a)
	rogue, _ := folder.ReadDescriptor(b)
	rogue.Possession = honest.Possession
	if err := os.WriteFile("rogue.json", rogue.AppendJSON(nil), 0o600); err != nil {
		t.Fatal(err)
	}
	expectOneLine(t, exitFailed, "possession", "genesis", "--admin", admin, a, "rogue.json")

	if made, shown := succeed(t, "genesis", "--admin", admin, a, b), succeed(t, "genesis", "--show", "genesis.json"); made != shown || len(made) != 64 {
		t.Errorf("made chain %q, and showed %q", made, shown)
	}
	expectOneLine(t, exitFailed, "exists", "genesis", "--admin", admin, a, b)
}
