// Package cluster runs replicas as separate processes on loopback, for
// benchmarks and for tests that kill, pause and restart them.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"

	"github.com/kauri-ledger/kauri/server/devnet"
)

// A Cluster is the replicas of one network, by id.
type Cluster struct {
	Dir      string
	Replicas []*Replica
}

// Init runs `kauri init` with free ports and any further flags. It starts nothing.
func Init(ctx context.Context, binary, dir string, replicas int, flags ...string) (*Cluster, error) {
	port, err := FreePorts(replicas)
	if err != nil {
		return nil, err
	}
	args := []string{"init", "--dir", dir, "--replicas", strconv.Itoa(replicas), "--http-port", strconv.Itoa(port), "--quic-port", strconv.Itoa(port)}
	if output, err := exec.CommandContext(ctx, binary, append(args, flags...)...).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("kauri init: %w: %s", err, output)
	}
	c := &Cluster{Dir: dir}
	for i := range replicas {
		c.Replicas = append(c.Replicas, &Replica{
			Binary: binary, Dir: filepath.Join(dir, "replica-"+strconv.Itoa(i)), URL: "http://127.0.0.1:" + strconv.Itoa(port+i),
		})
	}
	return c, nil
}

// Start starts every replica that is not running, and waits until all are ready and connected to each other.
func (c *Cluster) Start(ctx context.Context) error {
	for _, r := range c.Replicas {
		if err := r.Start(); err != nil {
			return err
		}
	}
	for _, r := range c.Replicas {
		if err := r.WaitReady(ctx); err != nil {
			return err
		}
	}
	return devnet.WaitLinked(ctx, c.Dir, c.URLs())
}

// Kill ends every replica at the same moment, with SIGKILL.
func (c *Cluster) Kill() {
	for _, r := range c.Replicas {
		r.Pause()
	}
	for _, r := range c.Replicas {
		r.Kill()
	}
}

// URLs lists the replicas' addresses for clients.
func (c *Cluster) URLs() []string {
	var urls []string
	for _, r := range c.Replicas {
		urls = append(urls, r.URL)
	}
	return urls
}

// promised holds the ports that FreePorts has given out, which stay free until their replicas start.
var promised = struct {
	sync.Mutex
	ports map[int]bool
}{ports: map[int]bool{}}

// FreePorts finds the first of n ports in a row that are free for TCP and UDP.
// They lie below the range that the system hands out, so that nothing takes one
// while its replica restarts.
func FreePorts(n int) (int, error) {
	const lowest, highest = 10_000, 32_000
	promised.Lock()
	defer promised.Unlock()
search:
	for attempt := 0; attempt < 100 && n < highest-lowest; attempt++ {
		first := lowest + rand.N(highest-lowest-n)
		for port := first; port < first+n; port++ {
			if promised.ports[port] || !isFree("127.0.0.1:"+strconv.Itoa(port)) {
				continue search
			}
		}
		for port := first; port < first+n; port++ {
			promised.ports[port] = true
		}
		return first, nil
	}
	return 0, errors.New("found no run of " + strconv.Itoa(n) + " free ports")
}

func isFree(address string) bool {
	tcp, err := net.Listen("tcp", address)
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", address)
	return err == nil && udp.Close() == nil
}
