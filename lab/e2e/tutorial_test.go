//go:build e2e

package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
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
	for _, block := range shellBlock.FindAllStringSubmatch(string(page), -1) {
		script.WriteString(regexp.MustCompile(`:808\d|kauri init`).ReplaceAllStringFunc(block[1], func(found string) string {
			if found == "kauri init" {
				return fmt.Sprintf("kauri init --http-port %d --quic-port %[1]d", port)
			}
			return fmt.Sprint(":", port+int(found[4]-'0'))
		}))
	}
	got := runScript(t, t.TempDir(), script.String())
	for _, want := range []string{
		`require +\(change >= 0`, "no overdraft\nno theft\nno minting", `{"key":"balance/alder","value":"87.5"`,
		"4217.50 a tonne\n", "not for the bank", `proved +these 3 are all of the keys`, `balance/bank .*"-105"`, `balance/birch .*"17.5"`,
	} {
		if !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("the tutorial printed no %s:\n%s", want, got)
		}
	}
}

var shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")

// runScript gives what a script prints, and fails the test if any command does.
func runScript(t *testing.T, dir, script string, env ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	shell := exec.CommandContext(ctx, "sh", "-eu", "-c", script)
	shell.Dir, shell.Env = dir, slices.Concat(os.Environ(), env, []string{"PATH=" + filepath.Dir(binary) + string(os.PathListSeparator) + os.Getenv("PATH")})
	// If the shell fails, its replicas stay behind in its process group.
	shell.SysProcAttr, shell.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, time.Second
	defer func() {
		if t.Failed() && shell.Process != nil {
			_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL)
		}
	}()
	return run(t, shell)
}

// followPage runs the commands of a page of the manual on a closed network of four, and wants them to print some patterns.
func followPage(t *testing.T, name string, patterns ...string) {
	t.Helper()
	page, err := os.ReadFile(repository + "/docs/" + name)
	must(t, err)
	var script strings.Builder
	for _, block := range shellBlock.FindAllSubmatch(page, -1) {
		script.Write(block[1])
	}
	c := newClosedNetwork(t)
	startAll(t, c)
	got := runScript(t, c.Dir, script.String(), "KAURI_URL="+strings.Join(c.URLs(), ","))
	for _, want := range patterns {
		if !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("%s printed no %s:\n%s", name, want, got)
		}
	}
}

func newClosedNetwork(t *testing.T) *cluster.Cluster {
	t.Helper()
	c, err := cluster.Init(t.Context(), binary, filepath.Join(t.TempDir(), "net"), 4)
	must(t, err)
	killAtEnd(t, c)
	return c
}
