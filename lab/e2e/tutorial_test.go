//go:build e2e

package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/cluster"
)

func TestTheTutorialRunsAsWritten(t *testing.T) {
	page, err := os.ReadFile(repository + "/docs/tutorial.md")
	must(t, err)
	port, err := cluster.FreePorts(4)
	must(t, err)
	var script strings.Builder
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		script.WriteString(regexp.MustCompile(`:808\d|kauri init`).ReplaceAllStringFunc(block[1], func(found string) string {
			if found == "kauri init" {
				return fmt.Sprintf("kauri init --http-port %d --quic-port %[1]d", port)
			}
			return fmt.Sprint(":", port+int(found[4]-'0'))
		}))
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	shell := exec.CommandContext(ctx, "sh", "-eu", "-c", script.String())
	shell.Dir, shell.Env = t.TempDir(), append(os.Environ(), "PATH="+filepath.Dir(binary)+string(os.PathListSeparator)+os.Getenv("PATH"))
	// If the shell fails, its replicas stay behind in its process group.
	shell.SysProcAttr, shell.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, time.Second
	defer func() {
		if t.Failed() && shell.Process != nil {
			_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL)
		}
	}()
	got := run(t, shell)
	for _, want := range []string{
		`require +\(change >= 0`, "no overdraft\nno theft\nno minting", `{"key":"balance/alder","value":"87.5"`,
		`proved +key "balance/alder" has "value":"87.5"`, `balance/bank .*"-105"`, `balance/birch .*"17.5"`,
	} {
		if !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("the tutorial printed no %s:\n%s", want, got)
		}
	}
}
