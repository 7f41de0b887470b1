package main

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/kauri-ledger/kauri/ledger"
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

// piped runs a command with text on its standard input, and gives its standard output.
func piped(t *testing.T, stdin string, args ...string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	if status := execute(t.Context(), args, strings.NewReader(stdin), &stdout, &stderr); status != exitDone {
		t.Fatalf("%v: status %d: %s", args, status, &stderr)
	}
	return stdout.String()
}

func TestADashNeverNamesAFile(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1})
	admin := folder.AdminKey(network.Root())
	t.Setenv("KAURI_URL", network.URLs()[0])
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "absent"))
	t.Chdir(t.TempDir())

	public := succeed(t, "keygen", "--key", "birch.key")
	succeed(t, "account", "create", "birch", "--public-key", public, "--key", admin)
	proposal := piped(t, `{"ops":[{"op":"put","key":"k","value":"agreed"}]}`, "tx", "-", "--signer", "birch", "--propose", "-", "--key", admin)
	piped(t, piped(t, proposal, "approve", "-", "--key", "birch.key"), "tx", "-")
	piped(t, "payee;amount\nAlder;5\nAlder;5\n", "import", "-", "--number-rows", "--prefix", "s/")
	for key, want := range map[string]string{"k": "agreed", "s/00000002": `{"payee":"Alder","amount":"5"}`} {
		if got := succeed(t, "get", key); got != want {
			t.Errorf("%s is %s, want %s", key, got, want)
		}
	}

	succeed(t, "keygen", "--dir", "north", "--address", "127.0.0.1:1")
	if _, err := ledger.ParseGenesis([]byte(succeed(t, "genesis", "--admin", "birch="+public, folder.Descriptor("north"), "--out", "-"))); err != nil {
		t.Errorf("the genesis on standard output: %v", err)
	}
	expectOneLine(t, exitUsage, "write ./- for", "keygen", "--key", "-")
	expectOneLine(t, exitUsage, "write ./- for", "keygen", "--dir", "-", "--address", "127.0.0.1:1")
	expectOneLine(t, exitUsage, "write ./- for", "init", "--dir", "-", "--replicas", "1")
	expectOneLine(t, exitUsage, "give --propose a file", "account", "issue-token", "birch", "--propose", "-", "--key", admin)
	if made, _ := filepath.Glob("-*"); len(made) > 0 {
		t.Errorf("left behind: %v", made)
	}
}

func TestExpiresTakesTheTimesThatFlagsTake(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1})
	t.Setenv("KAURI_URL", network.URLs()[0])
	t.Setenv("TZ", "Asia/Tokyo")
	expiring := func(at string) string { return `{"expires":"` + at + `","ops":[{"op":"put","key":"k","value":1}]}` }
	for _, at := range []string{"2099-01-31T08:00:00Z", "2099-01-31 08:00:00Z", "2099-01-31 17:00", "2099-01-31 10:00 +0200"} {
		proposal := piped(t, expiring(at), "tx", "-", "--propose", "-", "--key", folder.AdminKey(network.Root()))
		if shown := piped(t, proposal, "approve", "-", "--show"); !strings.Contains(shown, "2099-01-31T08:00:00Z") {
			t.Errorf("%s is shown as\n%s", at, shown)
		}
		piped(t, `{"transactions":[`+expiring(at)+`]}`, "tx", "-")
	}
	t.Setenv("TZ", "Europe/Berlin")
	expectOneLine(t, exitFailed, "came twice or never", "tx", user{t: t}.file("tx.json", expiring("2030-03-31 02:30")))
}
