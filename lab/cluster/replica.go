package cluster

import (
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
)

// A Replica is a `kauri run` process, which may be started again and again.
// One goroutine at a time controls it.
type Replica struct {
	Binary, Dir, URL string
	// Flags are added to the command line.
	Flags []string
	// Command, if set, takes the place of `run --dir Dir`, for a program other than Kauri.
	Command []string

	process *os.Process
	exited  chan struct{}
	exit    error
}

// Running reports whether the process exists, paused or not.
func (r *Replica) Running() bool {
	select {
	case <-r.exited:
		return false
	default:
		return r.process != nil
	}
}

// Start starts the process, unless it is running.
func (r *Replica) Start() error {
	if r.Running() {
		return nil
	}
	log, err := os.OpenFile(r.Dir+".log", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	args := r.Command
	if args == nil {
		args = []string{"run", "--dir", r.Dir}
	}
	command := exec.Command(r.Binary, slices.Concat(args, r.Flags)...)
	command.Stdout, command.Stderr, command.SysProcAttr = log, log, DieWithParent()
	if err := command.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	r.process, r.exited = command.Process, exited
	go func() {
		r.exit = command.Wait()
		close(exited)
	}()
	return nil
}

// WaitReady returns once the replica can commit.
func (r *Replica) WaitReady(ctx context.Context) error {
	for {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, r.URL+"/readyz", nil)
		if err != nil {
			return err
		}
		request.Close = true
		if response, err := http.DefaultClient.Do(request); err == nil {
			response.Body.Close()
			if response.StatusCode == http.StatusOK {
				return nil
			}
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-r.exited:
			return fmt.Errorf("%s ended (%v): %s", r.Dir, r.exit, r.LogTail(3))
		case <-ctx.Done():
			return fmt.Errorf("%s is not ready: %w: %s", r.Dir, ctx.Err(), r.LogTail(3))
		}
	}
}

// Kill is kill -9.
func (r *Replica) Kill() { _ = r.end(syscall.SIGKILL) }

// Stop sends SIGTERM, and gives an error unless the replica ends with status 0.
func (r *Replica) Stop() error { return r.end(syscall.SIGTERM) }

// Pause freezes the process until Resume.
func (r *Replica) Pause() { r.signal(syscall.SIGSTOP) }

// Resume undoes Pause.
func (r *Replica) Resume() { r.signal(syscall.SIGCONT) }

func (r *Replica) signal(signal os.Signal) {
	if r.Running() {
		_ = r.process.Signal(signal) // It fails only if the process has just ended.
	}
}

func (r *Replica) end(signal os.Signal) error {
	if r.process == nil {
		return nil
	}
	r.signal(signal)
	<-r.exited
	return r.exit
}

// Log is what every run so far has logged.
func (r *Replica) Log() string {
	text, _ := os.ReadFile(r.Dir + ".log")
	return string(text)
}

// LogTail is the last lines of Log.
func (r *Replica) LogTail(lines int) string {
	all := strings.Split(strings.TrimSpace(r.Log()), "\n")
	return strings.Join(all[max(0, len(all)-lines):], "\n")
}

// Usage is what a running replica has used. Memory and CPU are 0 without /proc.
type Usage struct {
	PeakMemory, Disk int64
	CPUSeconds       float64
}

// Usage measures the process and its folder.
func (r *Replica) Usage() Usage {
	var usage Usage
	_ = filepath.WalkDir(r.Dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil { // The database deletes files as it goes.
			if info, err := entry.Info(); err == nil && !entry.IsDir() {
				usage.Disk += info.Size()
			}
		}
		return nil
	})
	if !r.Running() {
		return usage
	}
	if process, err := procfs.NewProc(r.process.Pid); err == nil {
		status, _ := process.NewStatus()
		stat, _ := process.Stat()
		usage.PeakMemory, usage.CPUSeconds = int64(status.VmHWM), stat.CPUTime()
	}
	return usage
}
