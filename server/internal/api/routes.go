package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"

	"github.com/kauri-ledger/kauri/server/internal/fair"
)

// A class says what happens to a request before its handler runs.
type class uint8

const (
	// public needs no credentials.
	public class = iota
	// local is answered from this replica alone.
	local
	// stream is local, and lasts as long as the client likes.
	stream
	// read waits for a read barrier, unless the request asks for less.
	read
	// write may carry its credential in the body.
	write
)

// parameters are those that every route of the class takes.
func (c class) parameters() []string {
	return [...][]string{
		public: nil,
		local:  {"timeout"},
		stream: {"timeout"},
		read:   {"timeout", "consistency", "min_height"},
		write:  {"timeout", "wait"},
	}[c]
}

type route struct {
	method, pattern string
	class           class
	parameters      string
	handle          func(*call) error
}

const (
	batchRoute    = "/v1/transactions/batch"
	receiptsRoute = "/v1/proofs/receipts"
)

func (s *Server) routes() []route {
	return []route{
		{"POST", "/v1/transactions", write, "force dry_run", s.writes.postTransaction},
		{"POST", batchRoute, write, "force", s.writes.postBatch},
		{"POST", "/v1/batches", write, "force", s.writes.postSignedBatch},
		{"GET", "/v1/transactions/{id}", read, "nonce", s.records.getTransaction},
		{"GET", "/v1/transactions/{id}/proof", read, "challenge epoch results", s.prover.proveTransaction},

		{"GET", "/v1/kv", read, "key raw height at prefix start end order values limit cursor", s.keys.getKeyOrList},
		{"PUT", "/v1/kv", write, "key", s.writes.putKey},
		{"DELETE", "/v1/kv", write, "key", s.writes.deleteKey},
		{"GET", "/v1/kv/*", read, "key raw height at", s.keys.getKey},
		{"PUT", "/v1/kv/*", write, "key", s.writes.putKey},
		{"DELETE", "/v1/kv/*", write, "key", s.writes.deleteKey},
		{"POST", "/v1/reads", read, "height at", s.keys.getKeys},
		{"GET", "/v1/history", read, "key before since until order limit cursor", s.keys.getHistory},
		{"GET", "/v1/history/*", read, "key before since until order limit cursor", s.keys.getHistory},

		{"GET", "/v1/sealed", read, "key version height at", s.keys.getBody},
		{"GET", "/v1/sealed/*", read, "key version height at", s.keys.getBody},
		{"GET", "/v1/blocks", read, "from limit", s.records.listBlocks},
		{"GET", "/v1/blocks/{block}", read, "", s.records.getBlock},
		{"GET", "/v1/events", stream, "prefix from after_block types transactions", s.streams.streamEvents},

		{"GET", "/v1/genesis", local, "", s.prover.getGenesis},
		{"GET", "/v1/proofs", read, "challenge epoch key height at prefix start end order values limit cursor", s.prover.proveKeyOrList},
		{"POST", "/v1/proofs/reads", read, "challenge epoch height at", s.prover.proveKeys},
		{"POST", receiptsRoute, read, "challenge epoch results", s.prover.proveReceipts},
		{"GET", "/v1/proofs/history", read, "challenge epoch key before since until order limit cursor", s.prover.proveHistory},
		{"GET", "/v1/proofs/changes", read, "challenge epoch prefix from after_block limit", s.prover.proveChanges},
		{"GET", "/v1/proofs/blocks", read, "challenge epoch block from limit", s.prover.proveBlocks},
		{"GET", "/v1/proofs/accounts", read, "challenge epoch name limit cursor", s.prover.proveAccounts},
		{"GET", "/v1/proofs/recipients", read, "challenge epoch accounts", s.prover.proveRecipients},
		{"GET", "/v1/proofs/governance", read, "challenge epoch rule account limit cursor", s.prover.proveDecisions},
		{"GET", "/v1/proofs/proposals", read, "challenge epoch id limit cursor", s.prover.proveProposals},
		{"GET", "/v1/proofs/members", read, "challenge epoch", s.prover.proveMembers},
		{"GET", "/v1/proofs/rules", read, "challenge epoch", s.prover.proveRules},
		{"GET", "/v1/proofs/extension", read, "challenge epoch from", s.prover.proveExtension},

		{"GET", "/v1/accounts", read, "limit cursor", s.records.listAccounts},
		{"GET", "/v1/accounts/{name}", read, "", s.records.getAccount},
		{"GET", "/v1/recipients", read, "accounts", s.records.listRecipients},
		{"GET", "/v1/accounts/{name}/{staff}", read, "", s.records.getAccount},
		{"GET", "/v1/governance", read, "rule account limit cursor", s.prover.listDecisions},
		{"GET", "/v1/proposals", read, "limit cursor", s.prover.listProposals},
		{"GET", "/v1/proposals/{id}", read, "", s.prover.getProposal},
		{"GET", "/v1/rules", read, "", s.records.listRules},
		{"GET", "/v1/members", read, "", s.members.listMembers},
		{"GET", "/v1/tree", local, "view", s.monitor.getTree},
		{"GET", "/v1/status", local, "", s.monitor.getStatus},
		{"GET", "/v1/evidence", local, "", s.monitor.listEvidence},

		{"GET", "/v1/dev/replicas", local, "", s.dev.listDevReplicas},
		{"POST", "/v1/dev/replicas/{replica}/stop", local, "", s.dev.stopDevReplica},
		{"POST", "/v1/dev/replicas/{replica}/start", local, "", s.dev.startDevReplica},

		{"GET", "/healthz", public, "", s.monitor.getHealth},
		{"GET", "/readyz", public, "", s.monitor.getReadiness},
		{"GET", "/metrics", public, "", s.monitor.getMetrics},
		{"GET", "/openapi.json", public, "", getSpec},
		{"GET", "/", public, "", getExplorer},
		{"GET", "/explorer/{file}", public, "", getExplorer},
	}
}

func (r route) allParameters() []string {
	return slices.Concat(strings.Fields(r.parameters), r.class.parameters())
}

func (s *Server) newRouter() *chi.Mux {
	router := chi.NewRouter()
	router.Use(middleware.GetHead)
	for _, route := range s.routes() {
		parameters := route.allParameters()
		router.MethodFunc(route.method, route.pattern, visiting(func(w *visit, r *http.Request) {
			if err := s.serve(w, r, route, parameters); err != nil {
				s.refusals.note(route.class, err)
				s.explain.fail(w, r, err)
			}
		}))
	}
	router.NotFound(visiting(func(w *visit, r *http.Request) { s.explain.fail(w, r, noSuchRoute(r)) }))
	router.MethodNotAllowed(visiting(func(w *visit, r *http.Request) {
		allowed := slices.DeleteFunc([]string{"GET", "POST", "PUT", "DELETE"}, func(method string) bool {
			path := r.URL.EscapedPath()
			return !router.Match(chi.NewRouteContext(), method, path) || method == http.MethodGet && path == batchRoute
		})
		if len(allowed) == 0 { // chi comes here for a method that it does not know, whatever the path.
			s.explain.fail(w, r, noSuchRoute(r))
			return
		}
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		s.explain.fail(w, r, methodNotAllowed.because("%.100s takes %s", r.URL.EscapedPath(), strings.Join(allowed, ", ")))
	}))
	// Left alone, chi would take "batch" for a transaction's id.
	router.Get(batchRoute, router.MethodNotAllowedHandler())
	return router
}

// visiting gives a handler the visit that ServeHTTP passed to the router.
func visiting(handle func(*visit, *http.Request)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { handle(w.(*visit), r) }
}

func (s *Server) serve(w *visit, r *http.Request, route route, parameters []string) error {
	c := &call{w: w, r: r, limits: s.limits, client: s.config.Options.TrustedProxies.Sender(r)}
	c.life, c.end = context.WithCancelCause(r.Context())
	defer c.release()
	err := s.prepare(c, route.class, parameters)
	if err == nil {
		err = s.run(c, route)
	}
	w.account, w.query = cmp.Or(c.caller.name(), w.account), c.query
	switch {
	case route.class != write && err != nil && c.evicted(): // An evicted write may have been submitted, and says so itself.
		return errEvicted
	case route.class == write && isOverloaded(err):
		c.pauseIfInsistent(s.draining)
	}
	return err
}

func noSuchRoute(r *http.Request) error {
	return routeNotFound.because("there is no route %.100s; /openapi.json lists them", r.URL.EscapedPath())
}

func (s *Server) prepare(c *call, class class, parameters []string) error {
	if class == public {
		return nil
	}
	if err := c.readToken(); err != nil {
		return err
	}
	if c.token == "" && !s.config.Genesis.Open && (class != write || c.r.Method != http.MethodPost) {
		if isProxyLogin(c.r.Header.Get("Authorization")) {
			return errProxyLogin
		}
		return errNoCredential
	}
	if err := c.parseQuery(parameters); err != nil {
		return err
	}
	if class == write {
		if err := checkWriteHeaders(c.r); err != nil {
			return err
		}
	}
	if err := c.startClock(class); err != nil {
		return err
	}
	err := s.callers.identify(c)
	if err == nil {
		return nil
	}
	// A signed transaction carries its own credential. A self-signed token beside it only asks for the results of its adds.
	if class == write && c.r.Method == http.MethodPost && c.caller.selfSigned != nil {
		c.caller.account = nil
		return nil
	}
	// The token may be newer than this replica's state. Finding out is all that a stranger may wait for.
	stranger := c.hold(s.limits.strangers, 1)
	if stranger == nil {
		return overloaded.because("this replica is checking too many unknown tokens; try again shortly")
	}
	defer stranger.Release()
	switch {
	case s.fresh.catchUp(c):
		return s.callers.identify(c)
	case class == read || class == write:
		c.w.noteRefusal(err)
		return errCannotAuthenticate
	}
	return err
}

// run calls a route's handler, within the limits on reads and streams.
func (s *Server) run(c *call, route route) error {
	if account := c.caller.account; account != nil {
		c.client = fair.Account(account.Name)
		if route.class != write && s.limits.accounts.limited() {
			if err := s.limits.accounts.charge(bill{account.Name: 1}); err != nil {
				return err
			}
		}
	}
	if route.class == read && route.method == http.MethodPost {
		readBody := c.readKeys
		if route.pattern == receiptsRoute {
			readBody = c.readReceiptNames
		}
		if err := readBody(); err != nil {
			return err
		}
	}
	if route.class == local || route.class == read {
		reading := c.hold(s.limits.reads, 1)
		if reading == nil {
			return errTooManyReads
		}
		defer reading.Release()
	}
	if route.class == stream {
		socket := c.hold(s.config.Sockets.Streams, 1)
		if socket == nil {
			c.w.Header().Set("Connection", "close")
			return errTooManyConnections
		}
		defer socket.Release()
	}
	if route.class == read {
		if err := s.fresh.await(c); err != nil {
			return err
		}
		if err := s.times.await(c); err != nil {
			return err
		}
		if !c.takeTurn(s.limits.readTurns) {
			return errTooManyReads
		}
		// The token may have been revoked in the blocks that the read waited for.
		if err := s.callers.identify(c); err != nil {
			return err
		}
	}
	return route.handle(c)
}
