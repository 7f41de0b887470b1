package api

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/server/internal/fair"
	"github.com/kauri-ledger/kauri/server/internal/sockets"
	"github.com/kauri-ledger/kauri/storage"
)

// A loneReplica is always up to date.
type loneReplica struct{ Replica }

func (loneReplica) Submit(chain.Entry) error      { return nil }
func (loneReplica) Barrier(context.Context) error { return nil }
func (loneReplica) FetchingBodies() bool          { return false }
func (loneReplica) DiskFull() bool                { return false }
func (loneReplica) Status() report.Status         { return report.Status{State: report.Ready} }

// A rig calls a server with no socket between, so that a test decides when a client reads.
type rig struct {
	*Server
	t     *testing.T
	chain *ledgertest.Chain
}

func newRig(t *testing.T) rig {
	genesis := ledgertest.Genesis(1)
	db, err := storage.Open(t.TempDir(), genesis, storage.Options{})
	if err != nil {
		t.Fatal(err)
	}
	s := New(Config{Sockets: sockets.New(2*maxStreams, 1), Replica: loneReplica{}, Identity: func(*chain.Validators) ed25519.PrivateKey { return ledgertest.Key("replica-0") }, Genesis: genesis, Store: db, Logger: slog.New(slog.DiscardHandler)})
	t.Cleanup(func() {
		s.Close()
		_ = db.Close()
	})
	r := rig{s, t, ledgertest.Drive(t, genesis, db.Ledger())}
	db.Ledger().OnCommit(func(x *effects.Executed) {
		r.chain.Last = x
		s.Committed(x)
	})
	r.chain.Commit(r.chain.Put("small", "1"), r.chain.Put("large", strings.Repeat("v", 3*feedBytes)))
	return r
}

func (r rig) expect(status int, path, token string) string {
	r.t.Helper()
	// Whatever waits when it should not ends here, with another status.
	ctx, cancel := context.WithTimeout(r.t.Context(), 30*time.Second)
	defer cancel()
	w, request := httptest.NewRecorder(), httptest.NewRequestWithContext(ctx, "GET", "http://localhost"+path, nil)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	r.ServeHTTP(w, request)
	if w.Code != status || status == http.StatusTooManyRequests && w.Header().Get("Retry-After") == "" {
		r.t.Errorf("%s: got %d %.200s, want %d", path, w.Code, w.Body, status)
	}
	return w.Body.String()
}

// A stalledClient reads nothing until it leaves.
type stalledClient struct {
	*httptest.ResponseRecorder
	gone <-chan struct{}
}

func (c stalledClient) Write([]byte) (int, error) {
	<-c.gone
	return 0, context.Canceled
}

// stall starts a request, and returns once that holds a share of the limit.
func (r rig) stall(path string, of *fair.Pool) (leave func()) {
	r.t.Helper()
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	before := of.Used()
	running.Go(func() {
		r.ServeHTTP(stalledClient{httptest.NewRecorder(), ctx.Done()}, httptest.NewRequestWithContext(ctx, "GET", "http://localhost"+path, nil))
	})
	for deadline := time.Now().Add(time.Minute); of.Used() == before; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("%s holds nothing", path)
		}
	}
	return func() {
		cancel()
		running.Wait()
	}
}

func TestReadsAndStreamsHaveCapsOfTheirOwn(t *testing.T) {
	r := newRig(t)
	r.limits.reads, r.limits.streams = fair.NewPool(1), fair.NewPool(1)
	leaveStream := r.stall("/v1/events", r.limits.streams)
	r.expect(429, "/v1/events", "")
	r.expect(200, "/v1/kv/small", "")
	leaveStream()

	leaveRead := r.stall("/v1/kv/small?min_height=99&timeout=10m", r.limits.reads)
	r.expect(429, "/v1/kv/small", "")
	r.expect(429, "/v1/status", "")
	r.expect(200, "/healthz", "")
	r.stall("/v1/events", r.limits.streams)()
	leaveRead()
	r.expect(200, "/v1/kv/small", "")
}

func TestSlowReadersHoldBoundedMemoryAndNoTurn(t *testing.T) {
	r := newRig(t)
	r.limits.replyBytes, r.limits.readTurns = fair.NewPool(4*feedBytes), fair.NewTurns(1)
	defer r.stall(fmt.Sprintf("/v1/kv?timeout=10m&cursor=%s", strings.Trim(proofcore.Cursor{At: 99, Key: "a"}.JSON(), `"`)), r.limits.reads)()
	for _, slow := range []string{"/v1/kv/large?timeout=1m", "/v1/events?from=1"} {
		leave := r.stall(slow, r.limits.replyBytes)
		for _, path := range []string{"/v1/kv/large?raw&", "/v1/kv?", "/v1/history/large?", "/v1/proofs?key=large&"} {
			r.expect(429, path+"timeout=1m", "")
		}
		if events := r.expect(200, "/v1/events?from=1", ""); events != "" {
			t.Errorf("a stream found room for %d bytes", len(events))
		}
		r.expect(200, "/v1/kv/small?timeout=1m", "")
		leave()
		r.expect(200, "/v1/kv/large?timeout=1m", "")
	}
}

func TestProgressSlowsAmongManyStreamsAndKeepsItsPromise(t *testing.T) {
	for streams, want := range map[int]time.Duration{1: 2 * time.Second, 1500: 3 * time.Second, maxStreams: 4 * time.Second} {
		if got := progressPause(streams); got != want {
			t.Errorf("%d streams pause for %s, want %s", streams, got, want)
		}
	}
}

func TestAReadWaitsForATurnUntilItsTimeout(t *testing.T) {
	r := newRig(t)
	for range maxReadTurns {
		r.limits.readTurns.Take(t.Context(), fair.Client{})
	}
	r.expect(429, "/v1/kv/small?timeout=1ms", "")
	r.limits.readTurns.End()
	r.expect(200, "/v1/kv/small?timeout=1ns", "")
}

func TestAStrangerCannotWaitForAHeightOrLearnIt(t *testing.T) {
	r := newRig(t)
	r.expect(401, "/v1/kv/small?min_height=99&timeout=10m", "made-up")
	r.limits.strangers = fair.NewPool(0)
	r.expect(429, "/v1/kv/small", "made-up")
	r.expect(200, "/v1/kv/small", "")
}
