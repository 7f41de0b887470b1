// Package api serves a replica's REST interface, which openapi specifies.
//
// A request passes the browser guards, finds its route, has its caller identified,
// and waits until this replica is fresh enough. Only then does its handler run.
package api

import (
	"context"
	"crypto/ed25519"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/server/internal/attest"
	"github.com/kauri-ledger/kauri/server/internal/gateway"
	"github.com/kauri-ledger/kauri/server/internal/news"
	"github.com/kauri-ledger/kauri/server/internal/sockets"
	"github.com/kauri-ledger/kauri/storage"
)

// Config is what a Server works with.
type Config struct {
	Replica Replica
	// Identity finds this replica among the members, and signs for bearer tokens. It gives the key for an epoch.
	Identity func(*chain.Validators) ed25519.PrivateKey
	Genesis  *ledger.Genesis
	Store    *storage.DB
	Options  Options
	Logger   *slog.Logger
	// Metrics serves /metrics.
	Metrics http.Handler
	// Sockets governs the connections that requests come on.
	Sockets *sockets.Budget
}

// A Server is the http.Handler of one replica. It sets its own deadlines for
// bodies and replies, so the http.Server around it needs none but for headers.
//
// It lets a request in, and hands it to the part that answers its route.
type Server struct {
	config   Config
	gateway  *gateway.Gateway
	router   *chi.Mux
	limits   *limits
	refusals refusals
	visits   *visitLog

	callers *identifier
	fresh   *freshness
	times   *timeSettler
	explain *explainer

	writes  *submitter
	keys    *keyReader
	records *records
	streams *streamer
	prover  *prover
	members *membership
	monitor *monitor
	dev     *devControls

	draining, closing context.Context
	drain, close      context.CancelFunc
	// serving is read-locked by each request, so that Close can outwait them.
	serving sync.RWMutex
}

// New makes a Server. The caller must tell it of commits and new trees.
func New(config Config) *Server {
	chainID, replica, store, state := config.Genesis.ChainID(), config.Replica, config.Store, config.Store.Ledger()
	s := &Server{config: config, limits: newLimits(config.Options.AccountRate), visits: newVisitLog(config.Logger, config.Options)}
	s.closing, s.close = context.WithCancel(context.Background())
	s.draining, s.drain = context.WithCancel(s.closing)

	s.callers = &identifier{chain: chainID, open: config.Genesis.Open, accounts: state, signOn: config.Options.SignOn}
	s.fresh = &freshness{head: state.Head, barrier: replica.Barrier, draining: s.draining}
	s.times = &timeSettler{fresh: s.fresh, replica: replica}
	s.explain = &explainer{chain: chainID, log: config.Logger}
	s.members = &membership{keyIn: config.Identity, holdsKey: replica.HoldsKey, ledger: state, connected: replica.Connected, software: replica.Software, suspicion: replica.Suspicion, fresh: s.fresh}

	s.writes = &submitter{
		chain: chainID, refounded: config.Genesis.Ancestry != nil, ledger: state, store: store, diskFull: replica.DiskFull, draining: s.draining,
		members: s.members, callers: s.callers, fresh: s.fresh, explain: s.explain,
	}
	s.gateway = gateway.New(gateway.Config{Chain: chainID, Build: s.writes.buildEntry, Signer: s.members.identity, Submit: replica.Submit, MaxPendingBytes: config.Options.MaxPendingBytes})
	s.writes.gateway = s.gateway
	s.keys = &keyReader{store: store, fresh: s.fresh, callers: s.callers}
	s.records = &records{store: store, height: s.fresh.height, unordered: s.gateway.Unordered}
	s.streams = &streamer{
		store: store, ledger: state, news: news.New(store, state.Head()), replica: replica, limits: s.limits, draining: s.draining,
		fresh: s.fresh, callers: s.callers, explain: s.explain,
	}
	answers := &answerer{store: store, open: config.Genesis.Open, fresh: s.fresh, keys: s.keys, records: s.records, streams: s.streams}
	s.prover = &prover{
		answerer: answers, genesis: config.Genesis, callers: s.callers,
		service: attest.New(s.closing, attest.Config{Chain: chainID, KeyIn: config.Identity, Peers: replica, Ledger: answers}),
	}
	s.monitor = &monitor{
		chain: chainID, ancestors: config.Genesis.Ancestors(), dev: config.Options.Dev != nil, replica: replica, head: state.Head, gateway: s.gateway,
		metrics: config.Metrics, draining: s.draining, members: s.members, callers: s.callers,
	}
	s.dev = &devControls{network: config.Options.Dev, isSelf: s.members.isSelf, serving: &s.serving}
	s.router = s.newRouter()
	return s
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	v, began := &visit{ResponseWriter: w}, time.Now()
	s.admit(v, r)
	s.visits.record(v, r, began)
}

func (s *Server) admit(w *visit, r *http.Request) {
	w.Header()["X-Content-Type-Options"] = noSniff
	// No reply is sure to stay true: a key gets written, and another chain may be founded at this address.
	w.Header()["Cache-Control"] = noStore
	// By this a client knows that a reply is to its own request.
	if id := r.Header[requestID]; len(id) == 1 && len(id[0]) <= 64 {
		w.Header()[requestID] = id
	}
	if r.ContentLength != 0 {
		// Even a body that no handler reads is drained by net/http, for ever if need be.
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(patience))
	}
	if sockets.IsSurplus(r) {
		w.Header().Set("Connection", "close")
	}
	if answered, err := s.guardBrowsers(w, r); err != nil {
		s.explain.fail(w, r, err)
		return
	} else if answered {
		return
	}
	if sockets.IsSurplus(r) {
		s.refusals.connections.Add(1)
		s.explain.fail(w, r, errTooManyConnections)
		return
	}
	if !s.serving.TryRLock() {
		s.explain.fail(w, r, errStopping)
		return
	}
	defer s.serving.RUnlock()
	if s.closing.Err() != nil {
		s.explain.fail(w, r, errStopping)
		return
	}
	s.router.ServeHTTP(w, r)
}

var noSniff, noStore = []string{"nosniff"}, []string{"no-store"}

const requestID = "Kauri-Request-Id"

// Committed wakes the requests that wait for a block, which storage must hold
// already. It does not block.
func (s *Server) Committed(block *effects.Executed) {
	s.monitor.commitLatency.Store(max(time.Now().UnixMicro()-block.Header.Time, 0))
	// Streams learn of it first, so that one which a writer opens next has the write.
	s.streams.news.Committed(block)
	s.gateway.Committed(block.Entries)
	s.fresh.changed.fire()
}

// Receive takes a peer's frame for which attest.IsFrame is true. It does not block.
func (s *Server) Receive(from chain.ID, frame []byte) error {
	return s.prover.service.Receive(from, frame)
}

// TreeChanged wakes the event streams. It does not block.
func (s *Server) TreeChanged() { s.fresh.changed.fire() }

// Pending is the number of transactions accepted here and not yet ordered.
func (s *Server) Pending() int { return s.gateway.Count() }

// Drain ends event streams and refuses new writes. Those under way go on.
func (s *Server) Drain() { s.drain() }

// Close ends every request, and returns once none can touch storage.
func (s *Server) Close() {
	s.close()
	s.gateway.Close()
	s.prover.service.Wait()
	s.serving.Lock()
	defer s.serving.Unlock()
}
