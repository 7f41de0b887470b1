package everyday

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/procfs"

	"github.com/kauri-ledger/kauri/internal/wait"
	"github.com/kauri-ledger/kauri/lab/cluster"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/sdk/go/verified"
	"github.com/kauri-ledger/kauri/server/folder"
)

// patience ends a trial that hangs.
const patience = 5 * time.Minute

type step func(*trial) error

// A trial is a scenario at one size, on a new network.
type trial struct {
	Options
	ctx     context.Context
	size    int
	dir     string
	network *cluster.Cluster
	http    *http.Client
	// admin signs, and checks every answer.
	admin *sdk.Client
	// sample is that of the case under way.
	sample Sample

	// These pass from one step to a later one.
	loads        int
	since, until time.Time
	watches      []watch
	stopped      *cluster.Replica
}

// run gives a sample for each case, up to the first that fails.
func (s *scenario) run(ctx context.Context, options Options, size int) (samples []Sample, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	t := &trial{Options: options, ctx: ctx, size: size, network: new(cluster.Cluster)}
	t.http = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: clients}}
	defer t.http.CloseIdleConnections()
	if t.dir, err = os.MkdirTemp(options.Dir, "kauri-everyday-"); err != nil {
		return nil, err
	}
	defer os.RemoveAll(t.dir)
	defer func() { t.network.Kill() }()
	if err := t.do(s.start, s.prepare); err != nil {
		return nil, fmt.Errorf("preparing %s at %d: %w", s.cases[0].Name, size, err)
	}
	if s.prepare != nil {
		t.settle()
	}
	for _, c := range s.cases {
		var sample Sample
		if err := t.do(c.before, timed(c.measured, &sample), c.after); err != nil {
			return samples, fmt.Errorf("%s at %d: %w", c.Name, size, err)
		}
		samples = append(samples, sample)
	}
	return samples, nil
}

func (t *trial) do(steps ...step) error {
	for _, step := range steps {
		if step == nil {
			continue
		}
		if err := step(t); err != nil {
			return err
		}
	}
	return nil
}

func (s *scenario) start(t *trial) error {
	if s.own {
		return nil
	}
	network, err := cluster.Init(t.ctx, t.Binary, t.file("net"), max(t.Replicas, s.leastReplicas), fmt.Sprint("--open=", !s.closed))
	if err != nil {
		return err
	}
	t.network = network
	for _, r := range network.Replicas {
		r.Flags = s.flags
	}
	key, err := sdk.ReadKey(folder.AdminKey(network.Dir))
	if err == nil {
		err = network.Start(t.ctx)
	}
	if err == nil {
		t.admin, err = t.checkedClient(sdk.Config{Account: folder.AdminName, Key: key}, 0)
	}
	if err == nil { // The first commit waits for a leader, which is no part of any case.
		_, err = t.admin.Put(t.ctx, "first", 1)
	}
	return err
}

// settle waits a while for the replicas to go idle, so that the first case does not pay for compacting what filled the ledger.
func (t *trial) settle() {
	const pause, longest, idleShare = 200 * time.Millisecond, 20 * time.Second, 0.06
	for began, earlier := time.Now(), 0.0; time.Since(began) < longest && wait.For(t.ctx, pause); {
		var used float64
		for _, r := range t.network.Replicas {
			used += r.Usage().CPUSeconds / float64(len(t.network.Replicas))
		}
		if used-earlier < idleShare*pause.Seconds() {
			return
		}
		earlier = used
	}
}

func timed(work step, into *Sample) step {
	return func(t *trial) error {
		before := map[*cluster.Replica]float64{}
		for _, r := range t.network.Replicas {
			before[r] = r.Usage().CPUSeconds
		}
		t.sample = Sample{Size: t.size}
		began := time.Now()
		err := work(t)
		if *into = t.sample; into.Seconds == 0 {
			into.Seconds = time.Since(began).Seconds()
		}
		for r, earlier := range before {
			used := r.Usage()
			into.CPUSeconds += used.CPUSeconds - earlier
			into.PeakMB = max(into.PeakMB, float64(used.PeakMemory)/1e6)
			into.DiskMB += float64(used.Disk) / 1e6 / float64(len(before))
		}
		return err
	}
}

func (t *trial) file(name string) string { return filepath.Join(t.dir, name) }

func (t *trial) genesis() string { return folder.Genesis(t.network.Dir) }

// url spreads clients over the replicas that run.
func (t *trial) url(client int) string {
	all := t.network.Replicas
	if all[client%len(all)] == t.stopped {
		client++
	}
	return all[client%len(all)].URL
}

// checkedClient lasts as long as the trial.
func (t *trial) checkedClient(config sdk.Config, client int) (*sdk.Client, error) {
	genesis, err := os.ReadFile(t.genesis())
	if err != nil {
		return nil, err
	}
	config.URLs, config.Timeout = []string{t.url(client), t.url(client + 1)}, patience
	c, err := verified.New(verified.Config{Config: config, Genesis: genesis})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(t.ctx, c.Close)
	return c.Client, nil
}

// newCommand leaves out the user's own KAURI_ variables, which are for another ledger.
func (t *trial) newCommand(ctx context.Context, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, t.Binary, args...)
	command.SysProcAttr = cluster.DieWithParent()
	command.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "KAURI_") })
	if len(t.network.Replicas) > 0 {
		command.Env = append(command.Env, "KAURI_URL="+t.url(0))
	}
	return command
}

// kauri runs a command, and gives what it printed.
func (t *trial) kauri(args ...string) ([]byte, error) {
	var out bytes.Buffer
	command := t.newCommand(t.ctx, args...)
	command.Stdout = &out
	err := t.runCommand(command)
	return out.Bytes(), err
}

// runCommand adds what a command uses to the sample. It watches the memory, since the figure that the system gives at the end includes the parent's.
func (t *trial) runCommand(command *exec.Cmd) error {
	var complaint bytes.Buffer
	command.Stderr = &complaint
	if err := command.Start(); err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() { ended <- command.Wait() }()
	for pause := time.Millisecond; ; pause = min(pause+pause/4, 50*time.Millisecond) {
		select {
		case err := <-ended:
			t.sample.CommandCPUSeconds += (command.ProcessState.UserTime() + command.ProcessState.SystemTime()).Seconds()
			if err != nil {
				return fmt.Errorf("kauri %s: %w: %.500s", command.Args[1], err, bytes.TrimSpace(complaint.Bytes()))
			}
			return nil
		case <-time.After(pause):
			if process, err := procfs.NewProc(command.Process.Pid); err == nil {
				status, _ := process.NewStatus()
				t.sample.CommandPeakMB = max(t.sample.CommandPeakMB, float64(status.VmHWM)/1e6)
			}
		}
	}
}

// await asks again and again, until the answer is yes or an error.
func (t *trial) await(holds func() (bool, error)) error {
	for {
		if ok, err := holds(); ok || err != nil {
			return err
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-t.ctx.Done():
			return t.ctx.Err()
		}
	}
}

var errWrong = errors.New("a wrong answer")

func expect[T comparable](what string, got, want T) error {
	if got != want {
		return fmt.Errorf("%w: %s is %.200s, and should be %.200s", errWrong, what, fmt.Sprint(got), fmt.Sprint(want))
	}
	return nil
}
