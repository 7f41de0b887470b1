// Package blocksync gets a replica whatever it lacks, and serves what its peers lack. Three things can be
// missing: entries that a round only names, a certified block, and a stretch of the committed chain. One
// fetcher asks for all three, by one estimate of each peer's speed. A hash or a certificate vouches for
// every answer, so no peer is trusted.
package blocksync

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/internal/safety"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// Hooks is what a Sync needs of the other parts.
type Hooks struct {
	Mempool interface {
		Find(entry chain.Hash) chain.Entry
		FindForPeer(entry chain.Hash) chain.Entry
		Proposed(height uint64, entries []chain.Entry)
	}
	// CertifiedTips lists the certified blocks whose ancestry this replica needs, the most urgent first.
	CertifiedTips func() []chain.Ref
	// Executing reports whether the Ledger has work.
	Executing func() bool
	// Behind reports whether a validator says that it is far behind.
	Behind func(position int) bool
	// SawInView hears of a validator's word that it is in a view.
	SawInView func(position int, view uint64)
	// Answered is given each answer to a poll, once its certificate is adopted.
	Answered func(from chain.ID, m *message.Standing)
}

// A Sync keeps one replica up to date.
type Sync struct {
	*safety.Core
	hooks     Hooks
	status    statusExchange
	assembler assembler
	fetcher   fetcher
	spans     spans
	server    server
}

// New gives a Sync that lacks nothing.
func New(core *safety.Core, hooks Hooks) *Sync {
	s := &Sync{Core: core, hooks: hooks}
	s.status = statusExchange{Sync: s, told: map[chain.ID]time.Duration{}}
	s.fetcher = fetcher{Sync: s, sources: map[chain.ID]*source{}}
	s.spans.Sync = s
	s.server = server{Sync: s, clients: map[chain.ID]*client{}, idle: 1}
	return s
}

// EnterEpoch gives up whatever was being fetched. It forgets each peer's speed too, since a span that
// stopped at the end of the epoch was short, and has made its sender look slow.
func (s *Sync) EnterEpoch() {
	s.status.lastSigned = make([]*chain.Certificate, len(s.Epoch().Voters))
	s.assembler = assembler{Sync: s, holes: map[chain.Hash]*hole{}, fetchedAt: env.Never, trailing: map[chain.ID]time.Duration{}}
	s.spans.held = nil
	for _, from := range s.fetcher.sources {
		from.request, from.restsUntil, from.slowness = nil, 0, 0
	}
}

// EnterView keeps only the outlines that may be certified, which would otherwise be fetched whole.
func (s *Sync) EnterView() {
	s.assembler.dropDrafts(func(d *draft) bool { return !s.assembler.certified(d) })
}

// Receive handles a message, if it is one of this package's.
func (s *Sync) Receive(from chain.ID, m message.Message) {
	switch m := m.(type) {
	case *message.Query:
		s.status.onQuery(from, m)
	case *message.Standing:
		s.status.onStanding(from, m)
	case *message.FetchEntries:
		s.server.onFetchEntries(from, m)
	case *message.FetchBlocks:
		s.server.onFetchBlocks(from, m)
	case *message.FetchSpan:
		s.server.onFetchSpan(from, m)
	case *message.Entries:
		s.fetcher.onEntries(from, m)
	case *message.Blocks:
		s.fetcher.onBlocks(from, m)
	case *message.Span:
		s.spans.onSpan(from, m)
	}
}

// Tick asks for whatever has been missing for too long.
func (s *Sync) Tick() {
	s.assembler.tick()
	s.fetcher.fetch()
	s.server.tick()
}

// Committed follows a commit, for which peers may be waiting.
func (s *Sync) Committed() { s.server.serveWaiting() }

// PeerUp tells a peer on a new connection where both stand. A request on the old one may have been lost.
func (s *Sync) PeerUp(peer chain.ID) {
	s.status.greet(peer)
	if from := s.fetcher.sources[peer]; from != nil && from.request != nil && !from.request.answered {
		s.fetcher.refused(from)
	}
}
