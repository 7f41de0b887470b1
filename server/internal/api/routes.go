package api

import (
	"net/http"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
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
	handle          func(*Server, *call) error
}

var routes = []route{
	{"POST", "/v1/transactions", write, "force", (*Server).postTransaction},
	{"POST", "/v1/transactions/batch", write, "force", (*Server).postBatch},
	{"GET", "/v1/transactions/{id}", read, "", (*Server).getTransaction},
	{"GET", "/v1/transactions/{id}/proof", read, "", (*Server).proveTransaction},

	{"GET", "/v1/kv", read, "key raw height prefix limit cursor", (*Server).getKeyOrList},
	{"PUT", "/v1/kv", write, "key", (*Server).putKey},
	{"DELETE", "/v1/kv", write, "key", (*Server).deleteKey},
	{"GET", "/v1/kv/*", read, "key raw height", (*Server).getKey},
	{"PUT", "/v1/kv/*", write, "key", (*Server).putKey},
	{"DELETE", "/v1/kv/*", write, "key", (*Server).deleteKey},
	{"GET", "/v1/history", read, "key limit cursor", (*Server).getHistory},
	{"GET", "/v1/history/*", read, "key limit cursor", (*Server).getHistory},

	{"GET", "/v1/blocks", read, "from limit", (*Server).listBlocks},
	{"GET", "/v1/blocks/{block}", read, "", (*Server).getBlock},
	{"GET", "/v1/events", stream, "prefix from types transactions", (*Server).streamEvents},
	{"GET", "/v1/proofs", read, "key", (*Server).proveKey},
	{"GET", "/v1/proofs/extension", read, "from", (*Server).proveExtension},

	{"GET", "/v1/accounts", read, "limit cursor", (*Server).listAccounts},
	{"GET", "/v1/accounts/{name}", read, "", (*Server).getAccount},
	{"GET", "/v1/members", read, "", (*Server).listMembers},
	{"GET", "/v1/tree", local, "view", (*Server).getTree},
	{"GET", "/v1/status", local, "", (*Server).getStatus},
	{"GET", "/v1/evidence", local, "", (*Server).listEvidence},

	{"GET", "/v1/dev/replicas", local, "", (*Server).listDevReplicas},
	{"POST", "/v1/dev/replicas/{replica}/stop", local, "", (*Server).stopDevReplica},
	{"POST", "/v1/dev/replicas/{replica}/start", local, "", (*Server).startDevReplica},

	{"GET", "/healthz", public, "", (*Server).getHealth},
	{"GET", "/readyz", public, "", (*Server).getReadiness},
	{"GET", "/metrics", public, "", (*Server).getMetrics},
	{"GET", "/openapi.json", public, "", (*Server).getSpec},
	{"GET", "/", public, "", (*Server).getExplorer},
	{"GET", "/explorer/{file}", public, "", (*Server).getExplorer},
}

func (r route) allParameters() []string {
	return slices.Concat(strings.Fields(r.parameters), r.class.parameters())
}

func (s *Server) newRouter() *chi.Mux {
	router := chi.NewRouter()
	router.Use(middleware.GetHead)
	for _, route := range routes {
		parameters := route.allParameters()
		router.MethodFunc(route.method, route.pattern, func(w http.ResponseWriter, r *http.Request) {
			c := &call{w: w, r: r, limits: s.limits}
			defer c.release(s)
			err := s.prepare(c, route.class, parameters)
			if err == nil {
				err = s.run(c, route)
			}
			if err != nil {
				s.fail(w, r, err)
			}
		})
	}
	router.NotFound(func(w http.ResponseWriter, r *http.Request) { s.fail(w, r, noSuchRoute(r)) })
	router.MethodNotAllowed(func(w http.ResponseWriter, r *http.Request) {
		allowed := slices.DeleteFunc([]string{"GET", "POST", "PUT", "DELETE"}, func(method string) bool {
			return !router.Match(chi.NewRouteContext(), method, r.URL.EscapedPath())
		})
		if len(allowed) == 0 { // chi comes here for a method that it does not know, whatever the path.
			s.fail(w, r, noSuchRoute(r))
			return
		}
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		s.fail(w, r, methodNotAllowed.because("%.100s takes %s", r.URL.EscapedPath(), strings.Join(allowed, ", ")))
	})
	return router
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
		return errNoCredential
	}
	if err := c.parseQuery(parameters); err != nil {
		return err
	}
	if err := c.startClock(class); err != nil {
		return err
	}
	err := s.identify(c)
	if err == nil {
		return nil
	}
	// The token may be newer than this replica's state. Finding out is all that a stranger may wait for.
	if !s.limits.strangers.take(1) {
		return overloaded.because("this replica is checking too many unknown tokens; try again shortly")
	}
	defer s.limits.strangers.give(1)
	switch {
	case s.catchUp(c):
		return s.identify(c)
	case class == read || class == write:
		return errCannotAuthenticate
	}
	return err
}

// run calls a route's handler, within the limits on reads.
func (s *Server) run(c *call, route route) error {
	if route.class == local || route.class == read {
		if !s.limits.reads.take(1) {
			return errTooManyReads
		}
		defer s.limits.reads.give(1)
	}
	if route.class == read {
		if err := s.awaitFreshness(c); err != nil {
			return err
		}
		if err := c.takeTurn(); err != nil {
			return err
		}
		defer c.endTurn()
		// The token may have been revoked in the blocks that the read waited for.
		if err := s.identify(c); err != nil {
			return err
		}
	}
	return route.handle(s, c)
}
