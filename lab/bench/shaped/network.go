package shaped

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/shaper"
	"github.com/kauri-ledger/kauri/lab/sim/measure"
	"github.com/kauri-ledger/kauri/overlay/transport"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/server/host"
	"github.com/kauri-ledger/kauri/server/software"
	"github.com/kauri-ledger/kauri/storage"
)

// A network is replicas with no REST interface, on shaped links.
type network struct {
	links *shaper.Network
	dbs   []*storage.DB
	hosts []*host.Host
}

// reportingLedger reports what commits.
type reportingLedger struct {
	contract.Ledger
	committed func([]*chain.Block)
}

func (l reportingLedger) Commit(blocks []*chain.Block, certificate *chain.Certificate) (*chain.Validators, error) {
	next, err := l.Ledger.Commit(blocks, certificate)
	if err == nil {
		l.committed(blocks)
	}
	return next, err
}

// reportingStore reports the blocks that get a vote.
type reportingStore struct {
	contract.Store
	saved func([]*chain.Block)
}

func (s reportingStore) SaveVotes(state []byte, blocks []*chain.Block) error {
	s.saved(blocks)
	return s.Store.SaveVotes(state, blocks)
}

// An observer hears what the replicas do, on their goroutines.
type observer interface {
	saved([]*chain.Block)
	committed(replica int, blocks []*chain.Block)
	notify(report.Event)
}

func startNetwork(e measure.Experiment, options Options, o observer) (*network, error) {
	genesis, err := folder.Network{Replicas: e.Replicas, Fanout: e.Fanout, Phases: e.Phases, HTTPPort: 1, QUICPort: 1}.Create(options.Dir)
	if err != nil {
		return nil, err
	}
	n := &network{links: shaper.New(e.Replicas, shaper.Link{BitsPerSecond: float64(e.BitsPerSecond), RoundTrip: e.Between, Loss: e.Loss, Queue: options.Queue})}
	var peers []transport.Peer
	for id, m := range genesis.Members {
		peers = append(peers, transport.Peer{ID: chain.ID(id), Identity: m.Identity, Address: n.links.Node(id).LocalAddr().String()})
	}
	chainID := genesis.ChainID()
	var configs []host.Config
	for id := range e.Replicas {
		dir, log := folder.Replica(options.Dir, id), options.Log.With("replica", id)
		keys, err := folder.ReadKeys(dir)
		if err != nil {
			return nil, errors.Join(err, n.close())
		}
		db, err := storage.Open(folder.Data(dir), genesis, storage.Options{CacheBytes: 8 << 20, Logger: log})
		if err != nil {
			return nil, errors.Join(err, n.close())
		}
		n.dbs = append(n.dbs, db)
		configs = append(configs, host.Config{
			Consensus: consensus.Config{
				Chain: chainID, Phases: e.Phases, Crypto: host.NewCrypto(func(*chain.Validators) folder.Keys { return keys }),
				Ledger: reportingLedger{db.Ledger(), func(blocks []*chain.Block) { o.committed(id, blocks) }}, Store: reportingStore{db, o.saved},
				Timeout: e.Timeout, Stretch: e.Stretch, BlockBytes: e.BlockOps * e.OpBytes, PlainTree: !e.Striping, NoShortcuts: !e.Shortcuts,
			},
			Transport: transport.Config{Conn: n.links.Node(id), Chain: chainID, Key: keys.Identity, Peers: peers, Software: software.Own(), Log: log},
			Notify:    o.notify,
		})
	}
	for _, config := range configs {
		h, err := host.New(config)
		if err != nil {
			return nil, errors.Join(err, n.close())
		}
		n.hosts = append(n.hosts, h)
	}
	return n, nil
}

// begin starts consensus once every pair is connected. Thousands of handshakes
// on one machine would otherwise look like failed leaders.
func (n *network) begin(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	for from, h := range n.hosts {
		for to := range n.hosts {
			for from != to && !h.Link(chain.ID(to)).Up {
				if ctx.Err() != nil {
					return fmt.Errorf("replica %d has not connected to %d: %w", from, to, ctx.Err())
				}
				time.Sleep(20 * time.Millisecond)
			}
		}
	}
	for id, db := range n.dbs {
		stored, err := db.Stored()
		if err != nil {
			return err
		}
		stored.VoteState = consensus.FirstVoteState()
		if err := n.hosts[id].Start(stored); err != nil {
			return err
		}
	}
	return nil
}

func (n *network) close() (err error) {
	// Together, or those still running would keep dialling those that have gone.
	var hosts errgroup.Group
	for _, h := range n.hosts {
		hosts.Go(h.Close)
	}
	err = hosts.Wait()
	for _, db := range n.dbs {
		err = errors.Join(err, db.Close())
	}
	return err
}
