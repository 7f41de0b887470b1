// Package crowd measures what one replica needs in a large network. The replica is a real process. This one
// plays all the others: each has its own socket, keys and QUIC connection, and sends what it would in a healthy view.
// The replica is a leaf. An inner node would also check sums of votes, and the root would code each block.
package crowd

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/server/folder"
)

// Options describe a run.
type Options struct {
	// Binary is kauri, and Dir takes the replica's folder.
	Binary, Dir string
	Replicas    int
	// Rate is the most writes a second, of 250 bytes each.
	Rate int
	// Duration is that of the idle phase, and then of the loaded one.
	Duration time.Duration
}

// A Result is what the replica used.
type Result struct {
	Connections     int     `json:"connections"`
	ConnectSeconds  float64 `json:"connect_seconds"`
	Idle            Use     `json:"idle"`
	Loaded          Use     `json:"loaded"`
	WritesPerSecond float64 `json:"writes_per_second"`
}

// A Use is that of one phase. It is 0 without /proc.
type Use struct {
	Cores      float64 `json:"cores"`
	PeakMemory int64   `json:"peak_memory_bytes"`
}

const longestWait = 2 * time.Minute

// Run starts the replica as a leaf, and measures it idle and then under load.
func Run(ctx context.Context, o Options) (result Result, err error) {
	port, err := cluster.FreePorts(o.Replicas)
	if err != nil {
		return result, err
	}
	shape := topology.NewShape(o.Replicas, 0)
	subject, dir := shape.Plan(1).Leaves()[0], filepath.Join(o.Dir, "replica")
	genesis, keys, err := found(dir, o.Replicas, subject, port)
	if err != nil {
		return result, err
	}
	others, err := connect(genesis, keys, shape, subject)
	if err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, others.close()) }()
	leader, err := newLeader(genesis, others)
	if err != nil {
		return result, err
	}
	address := genesis.Members[subject].Address
	replica := &cluster.Replica{Binary: o.Binary, Dir: dir, Flags: []string{"--http-listen", address, "--quic-listen", address}}
	if err := replica.Start(); err != nil {
		return result, err
	}
	defer replica.Kill()

	phase := func(rate int, over func(took time.Duration) bool) (Use, time.Duration, error) {
		began, before, ticks := time.Now(), replica.Usage(), time.NewTicker(roundInterval)
		for ; !over(time.Since(began)); <-ticks.C {
			if !replica.Running() {
				return Use{}, 0, fmt.Errorf("the replica has ended: %s", replica.LogTail(3))
			} else if err := cmp.Or(ctx.Err(), leader.step(int(float64(rate)*roundInterval.Seconds()))); err != nil {
				return Use{}, 0, err
			}
		}
		after, took := replica.Usage(), time.Since(began)
		return Use{(after.CPUSeconds - before.CPUSeconds) / took.Seconds(), after.PeakMemory}, took, nil
	}
	_, took, err := phase(0, func(took time.Duration) bool { return others.connections() >= o.Replicas-1 || took > longestWait })
	if result.ConnectSeconds = took.Seconds(); err != nil || took > longestWait {
		return result, cmp.Or(err, fmt.Errorf("only %d peers connected in %s", others.connections(), longestWait))
	}
	timed := func(took time.Duration) bool { return took >= o.Duration }
	if result.Idle, _, err = phase(0, timed); err != nil {
		return result, err
	}
	// The first commit takes two full pipelines.
	if _, _, err = phase(o.Rate, func(took time.Duration) bool { return leader.committed > 0 || took > longestWait }); err != nil {
		return result, err
	}
	leader.committed = 0
	if result.Loaded, took, err = phase(o.Rate, timed); err != nil {
		return result, err
	}
	result.Connections, result.WritesPerSecond = others.connections(), float64(leader.committed)/took.Seconds()
	if leader.committed == 0 {
		return result, fmt.Errorf("the replica voted for no commit in %s: %s", o.Duration, replica.LogTail(3))
	}
	return result, nil
}

// found makes the subject's folder, and gives the keys of the others.
func found(dir string, replicas, subject, port int) (*ledger.Genesis, []folder.Keys, error) {
	members, keys := make([]txn.Member, replicas), make([]folder.Keys, replicas)
	for id := range members {
		_, identity, err := ed25519.GenerateKey(nil)
		name, address, k := "replica-"+strconv.Itoa(id), "127.0.0.1:"+strconv.Itoa(port+id), folder.Keys{Identity: identity, Vote: bls.GenerateKey()}
		members[id], keys[id] = txn.Member{Name: name, Address: address, Identity: k.Public(), VoteKey: k.Vote.Public(), Possession: k.Vote.ProvePossession()}, k
		if id == subject {
			members[id], err = folder.Keygen(dir, name, address)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	genesis := ledger.NewGenesis(time.Now(), members, txn.Account{Name: folder.AdminName, Admin: true, Keys: []txn.Key{txn.Ed25519Key(keys[subject].Public())}})
	genesis.Open, genesis.Format = true, protocol.Newest.Format()
	file, err := genesis.File()
	if err != nil {
		return nil, nil, err
	}
	return genesis, keys, folder.WriteNew(folder.Genesis(dir), file)
}
