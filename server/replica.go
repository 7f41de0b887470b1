package server

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/transport"
	"github.com/kauri-ledger/kauri/server/internal/api"
	"github.com/kauri-ledger/kauri/server/software"
)

const evidenceServed = 1000

// replica is the Server as the REST handlers see it.
type replica struct{ *Server }

func (r replica) Submit(entry chain.Entry) error {
	r.pending.add(entry)
	err := r.host.Submit(entry)
	if err != nil {
		r.pending.remove(entry.Hash)
	}
	if errors.Is(err, consensus.ErrOverloaded) {
		r.metrics.overloads.Inc()
	}
	return err
}

func (r replica) Barrier(ctx context.Context) error { return r.host.Barrier(ctx) }

func (r replica) Status() report.Status {
	var status report.Status
	if !r.host.Do(func(c *consensus.Replica) { status = c.Status() }) {
		l := r.db.Ledger()
		return report.Status{State: report.CatchingUp, Epoch: l.Validators().Epoch, Height: l.Head().Header.Height}
	}
	return status
}

func (r replica) DiskFull() bool { return r.disk.full.Load() }

func (r replica) FetchingBodies() bool { return r.snapshots.FetchingBodies() }

func (r replica) Tree() (tree report.Tree) {
	r.host.Do(func(c *consensus.Replica) { tree = c.Tree() })
	return tree
}

func (r replica) Plan(view uint64) (tree report.Tree) {
	r.host.Do(func(c *consensus.Replica) { tree = c.Plan(view) })
	return tree
}

func (r replica) Connected(id chain.ID) bool { return r.host.Link(id).Up }

func (r replica) Software(m chain.Member) transport.Software {
	if m.Identity == r.keys.identity() {
		return software.Own()
	}
	return r.host.Link(m.ID).Software
}

func (r replica) HoldsKey(identity chain.Identity) bool { return r.keys.has(identity) }

func (r replica) Suspicion(id chain.ID) *api.Suspicion { return r.suspects.of(id) }

func (r replica) Evidence() ([]report.Evidence, error) { return r.db.Evidence(evidenceServed) }

// pending is the entries that consensus has taken from this replica's clients
// and not yet committed, so consensus bounds it.
type pending struct {
	mu      sync.Mutex
	entries map[chain.Hash]pendingEntry
}

type pendingEntry struct {
	chain.Entry
	since time.Time
}

func (p *pending) add(entry chain.Entry) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.entries == nil {
		p.entries = map[chain.Hash]pendingEntry{}
	}
	p.entries[entry.Hash] = pendingEntry{entry, time.Now()}
}

func (p *pending) remove(hash chain.Hash) (pendingEntry, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	entry, found := p.entries[hash]
	delete(p.entries, hash)
	return entry, found
}

func (p *pending) list() []pendingEntry {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Collect(maps.Values(p.entries))
}

// resubmit keeps the promise of Submit across a rebuild.
func (s *Server) resubmit() {
	for _, entry := range s.pending.list() {
		for errors.Is(s.host.Submit(entry.Entry), consensus.ErrOverloaded) {
			time.Sleep(10 * time.Millisecond)
		}
	}
}

// watchedLedger tells the Server what consensus executes and commits.
type watchedLedger struct {
	contract.Ledger
	server *Server
}

func (w watchedLedger) Execute(block *chain.Block) (chain.Checkpoint, error) {
	defer observeSince(w.server.metrics.execution, time.Now())
	return w.Ledger.Execute(block)
}

func (w watchedLedger) Commit(blocks []*chain.Block, certificate *chain.Certificate) (*chain.Validators, error) {
	s := w.server
	voters := s.db.Ledger().Validators()
	next, err := w.Ledger.Commit(blocks, certificate)
	if err != nil {
		return nil, err
	}
	if next != nil {
		// Here, and not on the event, so that the first messages of the epoch find their peers.
		s.followEpoch()
	} else if len(blocks) > 0 {
		s.leavers.epochCommitted()
	}
	s.metrics.countCertificate(certificate, voters)
	for _, block := range blocks {
		s.metrics.committedBytes.Add(float64(block.Size))
		for _, entry := range block.Entries {
			if ours, found := s.pending.remove(entry.Hash); found {
				observeSince(s.metrics.latency, ours.since)
			}
		}
	}
	return next, nil
}

// watchedStore times the sync that every vote waits for.
type watchedStore struct {
	contract.Store
	server *Server
}

func (w watchedStore) SaveVotes(state []byte, blocks []*chain.Block) error {
	defer observeSince(w.server.metrics.voteSync, time.Now())
	return w.Store.SaveVotes(state, blocks)
}
