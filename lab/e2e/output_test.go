//go:build e2e

package e2e

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/cluster"
)

// fullPipe gives the writing end of a pipe that has no room, and that nobody reads.
func fullPipe(t *testing.T) *os.File {
	reader, writer, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() { must(t, errors.Join(reader.Close(), writer.Close())) })
	raw, err := writer.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) {
		for err == nil {
			_, err = syscall.Write(int(fd), []byte("\n"))
		}
	}))
	return writer
}

// closedPipe gives the writing end of a pipe whose reader has gone.
func closedPipe(t *testing.T) *os.File {
	reader, writer, err := os.Pipe()
	must(t, err)
	must(t, reader.Close())
	t.Cleanup(func() { must(t, writer.Close()) })
	return writer
}

var deadOutputs = map[string]func(*testing.T) *os.File{"full": fullPipe, "closed": closedPipe}

func startDaemon(t *testing.T, output *os.File, args ...string) *exec.Cmd {
	daemon := exec.Command(binary, args...)
	daemon.Stdout, daemon.Stderr, daemon.SysProcAttr = output, output, cluster.DieWithParent()
	must(t, daemon.Start())
	t.Cleanup(func() {
		_ = daemon.Process.Kill()
		_ = daemon.Wait()
	})
	return daemon
}

// hangUpAndStop fails unless the daemon outlives SIGHUP, and then ends cleanly on SIGTERM.
func hangUpAndStop(t *testing.T, daemon *exec.Cmd) {
	t.Helper()
	must(t, daemon.Process.Signal(syscall.SIGHUP))
	must(t, daemon.Process.Signal(syscall.SIGTERM))
	defer time.AfterFunc(patience, func() { _ = daemon.Process.Kill() }).Stop()
	must(t, daemon.Wait())
}

func TestReplicasCommitWhateverBecomesOfTheirOutput(t *testing.T) {
	for name, output := range deadOutputs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newNetwork(t, 4)
			var daemons []*exec.Cmd
			for _, r := range c.Replicas {
				daemons = append(daemons, startDaemon(t, output(t), "run", "--dir", r.Dir, "--log-level", "debug"))
			}
			put(t, c.URLs()[0], "before", "1")
			leader := statusOf(t, c.URLs()[0]).Leader
			must(t, daemons[leader].Process.Kill())
			other := (leader + 1) % 4
			put(t, c.URLs()[other], "after", "2")
			metrics := call(http.MethodGet, c.URLs()[other]+"/metrics", "", patience).body
			if dropped := regexp.MustCompile(`(?m)^kauri_log_lines_dropped_total [1-9]`).MatchString(metrics); dropped != (name == "closed") {
				t.Errorf("whether lines were counted as dropped is %v", dropped)
			}
			hangUpAndStop(t, daemons[other])
		})
	}
}

func TestDevOutlivesItsOutput(t *testing.T) {
	for name, output := range deadOutputs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			port, err := cluster.FreePorts(1)
			must(t, err)
			dev := startDaemon(t, output(t), "dev", "--replicas", "1", "--dir", t.TempDir(), "--port", fmt.Sprint(port), "--log-level", "debug")
			put(t, fmt.Sprint("http://127.0.0.1:", port), "key", "1")
			hangUpAndStop(t, dev)
		})
	}
}

func TestAMirrorKeepsTryingItsDatabaseWhateverBecomesOfItsOutput(t *testing.T) {
	for name, output := range deadOutputs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := startNetwork(t, 1)
			// This database hangs up on every caller, which the mirror reports before it tries again.
			database, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
			must(t, err)
			defer database.Close()
			must(t, database.SetDeadline(time.Now().Add(patience)))
			mirror := startDaemon(t, output(t), "mirror", "--url", c.URLs()[0], "--to", fmt.Sprintf("postgres://kauri@%s/kauri?sslmode=disable", database.Addr()))
			for range 3 {
				caller, err := database.Accept()
				must(t, err)
				must(t, caller.Close())
			}
			hangUpAndStop(t, mirror)
		})
	}
}

func TestADaemonThatFailsSaysWhyBeforeItExits(t *testing.T) {
	output, err := exec.Command(binary, "run", "--dir", t.TempDir()).CombinedOutput()
	if err == nil || !strings.HasSuffix(string(output), "config.toml: no such file or directory\n") {
		t.Errorf("it gave %v and %q", err, output)
	}
}
