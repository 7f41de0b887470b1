// Package devnet runs a real network in one process, on loopback: the one of
// `kauri dev`, and of tests that need replicas but not separate processes.
package devnet

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/files/keyfile"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet/control"
	"github.com/kauri-ledger/kauri/server/folder"
)

// Options describe a network.
type Options struct {
	// Dir holds the network. If one is there, it is resumed.
	Dir string
	// Replicas is 7 if left out. It and Fanout, if given, must match a resumed network.
	Replicas, Fanout int
	Closed           bool
	// Replica i serves Port+i. With no Port, the system picks each.
	Port int
	// Configure may change a replica's settings, each time that it starts.
	Configure func(chain.ID, *server.Config)
	// Log is silent if left out.
	Log *slog.Logger
}

// Network describes the network to found if Dir holds none.
func (o Options) Network() folder.Network {
	return folder.Network{Replicas: cmp.Or(o.Replicas, 7), Fanout: o.Fanout, Phases: 2, Open: !o.Closed, HTTPPort: cmp.Or(o.Port, 8080), QUICPort: 9080}
}

// A Network is safe for concurrent use.
type Network struct {
	options  Options
	genesis  *ledger.Genesis
	adminKey ed25519.PrivateKey
	replicas []*replica
	// addresses leads from the addresses in genesis to the ports in use.
	addresses map[string]string
	failed    chan error
}

// Start makes or resumes a network. It does not wait until the replicas are ready.
func Start(options Options) (*Network, error) {
	// Loopback does well with small buffers, so the warning would only alarm.
	_ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	n := &Network{options: options, addresses: map[string]string{}, failed: make(chan error, 1)}
	if err := n.open(); err != nil {
		return nil, err
	}
	if err := n.start(); err != nil {
		_ = n.Close() // The first error is the cause.
		return nil, err
	}
	return n, nil
}

func (n *Network) open() (err error) {
	o := n.options
	n.genesis, err = folder.ReadGenesis(o.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		n.genesis, err = o.Network().Create(o.Dir)
	}
	switch g := n.genesis; {
	case err != nil:
		return err
	case o.Replicas != 0 && o.Replicas != len(g.Members):
		return fmt.Errorf("%s holds a network of %d replicas, not %d: choose another --dir, or delete that one", o.Dir, len(g.Members), o.Replicas)
	case o.Fanout != 0 && o.Fanout != g.Fanout:
		return fmt.Errorf("%s holds a network with another fanout: choose another --dir, or delete that one", o.Dir)
	}
	n.adminKey, err = keyfile.ReadEd25519(folder.AdminKey(o.Dir))
	return err
}

func (n *Network) start() error {
	for id, member := range n.genesis.Members {
		r := &replica{network: n, id: chain.ID(id), httpAddress: "127.0.0.1:0", quicAddress: "127.0.0.1:0"}
		if n.options.Port != 0 {
			r.httpAddress = net.JoinHostPort("127.0.0.1", strconv.Itoa(n.options.Port+id))
		}
		if err := r.listen(); err != nil {
			return fmt.Errorf("%w; choose another --port", err)
		}
		r.httpAddress, r.quicAddress = r.http.Addr().String(), r.quic.LocalAddr().String()
		n.replicas, n.addresses[member.Address] = append(n.replicas, r), r.quicAddress
	}
	for _, r := range n.replicas {
		if err := r.setRunning(true); err != nil {
			return err
		}
	}
	return nil
}

// WaitReady returns once every running replica can commit.
func (n *Network) WaitReady(ctx context.Context) error {
	for _, r := range n.replicas {
		for s := r.server.Load(); s != nil && !s.Ready(); s = r.server.Load() {
			select {
			case <-time.After(10 * time.Millisecond):
			case err := <-n.failed:
				return err
			case <-ctx.Done():
				return fmt.Errorf("replica %d is not ready: %w", r.id, ctx.Err())
			}
		}
	}
	return nil
}

// Failed gives the reason when a replica halts.
func (n *Network) Failed() <-chan error { return n.failed }

// SetRunning stops a replica without a handover, or starts it again.
func (n *Network) SetRunning(id chain.ID, running bool) error {
	if int(id) >= len(n.replicas) {
		return fmt.Errorf("there is no replica %d", id)
	}
	return n.replicas[id].setRunning(running)
}

// Replicas says which replicas are running.
func (n *Network) Replicas() []control.Replica {
	var list []control.Replica
	for id, url := range n.URLs() {
		list = append(list, control.Replica{ID: chain.ID(id), URL: url, Running: n.replicas[id].server.Load() != nil})
	}
	return list
}

// Resolve says where a member's address really leads.
func (n *Network) Resolve(address string) string { return cmp.Or(n.addresses[address], address) }

// URLs lists the replicas' addresses for clients, by id. A restart keeps them.
func (n *Network) URLs() []string {
	var urls []string
	for _, r := range n.replicas {
		urls = append(urls, "http://"+r.httpAddress)
	}
	return urls
}

// Genesis is the network's founding document.
func (n *Network) Genesis() *ledger.Genesis { return n.genesis }

// AdminKey is the key of the account folder.AdminName.
func (n *Network) AdminKey() ed25519.PrivateKey { return n.adminKey }

// Root is the network's folder, which holds genesis.json and admin.key.
func (n *Network) Root() string { return n.options.Dir }

// Dir is a replica's folder.
func (n *Network) Dir(id chain.ID) string { return folder.Replica(n.options.Dir, int(id)) }

// Close stops every replica for good.
func (n *Network) Close() error {
	errs := make([]error, len(n.replicas))
	var closing sync.WaitGroup
	for i, r := range n.replicas {
		closing.Go(func() { errs[i] = r.close() })
	}
	closing.Wait()
	return errors.Join(errs...)
}
