package main

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

// A ctrlC is a terminal at which the user presses Ctrl-C, and types nothing.
type ctrlC struct {
	press func()
	ended <-chan struct{}
}

func (c ctrlC) Read([]byte) (int, error) {
	c.press()
	<-c.ended
	return 0, io.EOF
}

func TestTheFirstCtrlCEndsAWaitForInput(t *testing.T) {
	root, temporary := t.TempDir(), t.TempDir()
	succeed(t, "init", "--dir", root, "--replicas", "1")
	fifo := filepath.Join(root, "fifo")
	noError(t, syscall.Mkfifo(fifo, 0o600))
	t.Setenv("TMPDIR", temporary)
	t.Setenv("KAURI_URL", devnet.ForTest(t, devnet.Options{Replicas: 1}).URLs()[0])
	before, err := os.ReadDir(temporary)
	noError(t, err)
	for _, args := range [][]string{
		{"put", "k"}, {"tx"}, {"import"}, {"approve"}, {"member", "add"},
		{"verify", "--genesis", folder.Genesis(root)}, {"restore", "--dir", folder.Replica(root, 0)},
	} {
		for _, input := range []string{"-", fifo} {
			ctx, press := context.WithCancel(t.Context())
			if input == fifo {
				press()
			}
			var stderr strings.Builder
			status := execute(ctx, append(args, input), ctrlC{press, t.Context().Done()}, io.Discard, &stderr)
			if press(); status != exitFailed || args[0] != "put" && !strings.Contains(stderr.String(), "interrupted") {
				t.Errorf("%v %s: status %d, %s", args, input, status, &stderr)
			}
		}
	}
	if after, _ := os.ReadDir(temporary); len(after) != len(before) {
		t.Errorf("left behind: %v", after)
	}
}

func TestANegativeNumberIsNoFlag(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	u.run("put", "balance/a", "-12.50")
	u.sees(`"value":"-12.50"`, "get", "balance/a", "--json")
	u.run("put", "--nonce", "-1", "-7", "--parse", "-1e3", "--if-version=0")
	u.sees(`"value":-1e3`, "get", "--json", "-7")
	u.sees("-1e3", "list", "-7", "--limit", "1")
	u.run("delete", "-7")
	expectOneLine(t, exitUsage, "put -- before it", "put", "k", "-x")
	expectOneLine(t, exitUsage, "needs an argument", "put", "k", "-1", "--nonce")
	succeed(t, append(append([]string{"put"}, u.flags...), "-1", "--", "-x")...)
	u.sees("-x", "get", "-1")
}
