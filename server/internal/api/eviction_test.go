package api

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/server/internal/fair"
)

// A rawCall is a request on a real socket, from behind a trusted proxy.
type rawCall struct {
	t *testing.T
	net.Conn
}

// serve must follow any change to the limits.
func (r rig) serve() (call func(from, request, headers string) rawCall) {
	r.config.Options.TrustedProxies, _ = fair.ParseProxies([]string{"127.0.0.1"})
	server := httptest.NewServer(r)
	r.t.Cleanup(server.Close)
	return func(from, request, headers string) rawCall {
		conn, err := net.Dial("tcp", server.Listener.Addr().String())
		if err != nil {
			r.t.Fatal(err)
		}
		r.t.Cleanup(func() { _ = conn.Close() })
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: localhost\r\nX-Forwarded-For: %s\r\n%s\r\n", request, from, headers)
		return rawCall{r.t, conn}
	}
}

func (v rawCall) gets(status int) io.Reader {
	v.t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(v), nil) //nolint:bodyclose // The test closes the socket.
	if err != nil || response.StatusCode != status {
		v.t.Fatalf("got %v, %v, want %d", response, err, status)
	}
	return response.Body
}

func (r rig) awaitUse(pool *fair.Pool, amount int) {
	r.t.Helper()
	for deadline := time.Now().Add(time.Minute); pool.Used() < amount; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("only %d of %d are held", pool.Used(), amount)
		}
	}
}

const greedy, modest = "192.0.2.1", "192.0.2.2"

func TestAWaitingReadMakesWayForAnotherClient(t *testing.T) {
	r := newRig(t)
	r.limits.reads = fair.NewPool(2)
	call := r.serve()
	var latest rawCall
	for i := range 2 {
		latest = call(greedy, "GET /v1/kv/small?min_height=99&timeout=10m", "")
		r.awaitUse(r.limits.reads, i+1)
	}
	call(greedy, "GET /v1/kv/small", "").gets(429)
	call(modest, "GET /v1/kv/small?timeout=1m", "").gets(200)
	latest.gets(429)
}

func TestAStreamMakesWayForAnotherClient(t *testing.T) {
	for _, limit := range []func(rig) **fair.Pool{
		func(r rig) **fair.Pool { return &r.limits.streams },
		func(r rig) **fair.Pool { return &r.config.Sockets.Streams },
	} {
		r := newRig(t)
		*limit(r) = fair.NewPool(2)
		call := r.serve()
		call(greedy, "GET /v1/events", "").gets(200)
		latest := call(greedy, "GET /v1/events", "").gets(200)
		call(greedy, "GET /v1/events", "").gets(429)
		call(modest, "GET /v1/events", "").gets(200)
		if _, err := io.Copy(io.Discard, latest); err != nil && strings.Contains(err.Error(), "timeout") {
			t.Error("the stream went on")
		}
		call(greedy, "GET /v1/events", "").gets(429)
	}
}

func TestAStalledBodyMakesWayForAnotherClient(t *testing.T) {
	r := newRig(t)
	r.limits.bodyBytes = fair.NewPool(64 << 10)
	call := r.serve()
	stalled := call(greedy, "POST /v1/transactions", "Content-Length: 100000\r\n\r\n{  ")
	r.awaitUse(r.limits.bodyBytes, 64<<10)
	call(modest, "POST /v1/transactions", "Content-Length: 4\r\n\r\n{}").gets(400)
	stalled.gets(429)
}
