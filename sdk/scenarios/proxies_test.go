//go:build sdks

package scenarios

import (
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"log"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/liar"
)

// proxies stand between the SDKs and one replica.
type proxies struct {
	// names are pairs of a scenario's word and what it stands for, and env is for the driver.
	names, env []string

	forward http.Handler
	faulty  *httptest.Server
	liar    liar.Liar

	loseReply, swallow, refuse, replay, cut atomic.Bool
	// order has the next dry run posted as a real transaction.
	order atomic.Bool
	// These last until the scenario ends. The first refuses writes, and the second everything.
	deny, pruned atomic.Bool
	lastReply    atomic.Pointer[httptest.ResponseRecorder]
	// refusedAt is when the proxy said to come back in a second, and impatient whether a client did not wait.
	refusedAt atomic.Pointer[time.Time]
	impatient atomic.Bool
}

var quiet = log.New(io.Discard, "", 0)

func startProxies(t testing.TB, replica, token string) *proxies {
	target, err := url.Parse(replica)
	if err != nil {
		t.Fatal(err)
	}
	p := &proxies{forward: &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }, ErrorLog: quiet}}
	p.faulty, p.liar.Honest = serve(t, p.misbehave, nil), p.forward
	trusted, certificateFile := makeCertificate(t)
	untrusted, _ := makeCertificate(t)
	outward := "http://ana:sesame@" + serve(t, p.outward(serve(t, p.forward.ServeHTTP, trusted)), nil).Listener.Addr().String()
	p.env = []string{"SSL_CERT_FILE=" + certificateFile, "NODE_EXTRA_CA_CERTS=" + certificateFile, "no_proxy=", "NO_PROXY="}
	for _, name := range []string{"http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"} {
		p.env = append(p.env, name+"="+outward)
	}
	dead := deadPort(t)
	p.names = []string{
		"$PROXY", p.faulty.URL,
		"$LIAR", serve(t, p.liar.ServeHTTP, nil).URL,
		"$FRONT", serve(t, p.front(token), nil).Listener.Addr().String(),
		"$UNTRUSTED", serve(t, p.forward.ServeHTTP, untrusted).URL,
		"$DEAD", "127.0.0.1:" + dead,
		// This address is not loopback, so it goes to the proxy. A client that ignores that finds the dead port.
		"$BEYOND", "0.0.0.0:" + dead,
	}
	return p
}

func serve(t testing.TB, handler http.HandlerFunc, secure *tls.Config) *httptest.Server {
	server := httptest.NewUnstartedServer(handler)
	if server.TLS, server.Config.ErrorLog = secure, quiet; secure != nil {
		server.StartTLS()
	} else {
		server.Start()
	}
	t.Cleanup(server.Close)
	return server
}

// deadPort is the near end of a connection, so nothing listens on it and nothing else is given it.
func deadPort(t testing.TB) string {
	held, err := net.Dial("tcp", serve(t, http.NotFound, nil).Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { held.Close() })
	return strings.TrimPrefix(held.LocalAddr().String(), "127.0.0.1:")
}

func makeCertificate(t testing.TB) (config *tls.Config, file string) {
	dir := t.TempDir()
	run(t, dir, nil, "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "1",
		"-subj", "/CN="+filepath.Base(dir), "-addext", "subjectAltName=IP:127.0.0.1,IP:0.0.0.0", "-keyout", "key", "-out", "certificate")
	file = filepath.Join(dir, "certificate")
	pair, err := tls.LoadX509KeyPair(file, filepath.Join(dir, "key"))
	if err != nil {
		t.Fatal(err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}}, file
}

func (p *proxies) misbehave(w http.ResponseWriter, r *http.Request) {
	if at := p.refusedAt.Swap(nil); at != nil && time.Since(*at) < 990*time.Millisecond {
		p.impatient.Store(true)
	}
	if r.URL.Query().Has("dry_run") && p.order.Swap(false) {
		r.URL.RawQuery = ""
	}
	switch {
	case p.cut.Load() || p.swallow.Swap(false):
		panic(http.ErrAbortHandler)
	case p.loseReply.Swap(false):
		p.forward.ServeHTTP(httptest.NewRecorder(), r)
		panic(http.ErrAbortHandler)
	case p.deny.Load() && r.Method == http.MethodPost && strings.HasPrefix(r.URL.Path, "/v1/transactions"):
		refuseAs(w, http.StatusUnauthorized, "unauthenticated")
	case p.pruned.Load() && strings.HasPrefix(r.URL.Path, "/v1/transactions/"):
		w.Header().Set("Content-Type", "application/problem+json")
		w.WriteHeader(http.StatusNotFound)
		fmt.Fprint(w, `{"code": "transaction_not_found", "detail": "the proxy says so", "lowest_height": 9}`)
	case p.pruned.Load():
		refuseAs(w, http.StatusGone, "pruned")
	case p.refuse.Swap(false):
		p.refusedAt.Store(new(time.Now()))
		w.Header().Set("Retry-After", "1")
		http.Error(w, "busy", http.StatusTooManyRequests)
	case r.URL.Path == "/v1/events":
		p.forward.ServeHTTP(w, r)
	default:
		reply := p.lastReply.Load()
		if !p.replay.Swap(false) {
			reply = httptest.NewRecorder()
			p.forward.ServeHTTP(reply, r)
			p.lastReply.Store(reply)
		}
		maps.Copy(w.Header(), reply.Header())
		w.WriteHeader(reply.Code)
		_, _ = w.Write(reply.Body.Bytes()) // The scenario notices a lost reply.
	}
}

func refuseAs(w http.ResponseWriter, status int, code string) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(status)
	fmt.Fprintf(w, `{"code": %q, "detail": "the proxy says so"}`, code)
}

// front takes a password in place of the token, serves under /ledger, and tidies paths as nginx does.
func (p *proxies) front(token string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		rest, ok := strings.CutPrefix(path.Clean(r.URL.Path), "/ledger/")
		if user, password, _ := r.BasicAuth(); !ok || user != "ana" || password != "sesame/@" {
			http.Error(w, "who?", http.StatusUnauthorized)
			return
		}
		r.URL.Path, r.URL.RawPath = "/"+rest, ""
		r.Header.Set("Authorization", "Bearer "+token)
		p.forward.ServeHTTP(w, r)
	}
}

// outward is what http_proxy names. Wherever a client asks to go, it reaches the replica.
func (p *proxies) outward(secure *httptest.Server) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Proxy-Authorization") != "Basic "+base64.StdEncoding.EncodeToString([]byte("ana:sesame")) || !strings.HasPrefix(r.URL.Host, "0.0.0.0:") {
			http.Error(w, "who, and where to?", http.StatusProxyAuthRequired)
			return
		}
		if r.Method != http.MethodConnect {
			p.forward.ServeHTTP(w, r)
			return
		}
		far, err := net.Dial("tcp", secure.Listener.Addr().String())
		if err != nil {
			panic(err)
		}
		defer far.Close()
		near, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			panic(err)
		}
		defer near.Close()
		go io.Copy(near, io.MultiReader(strings.NewReader("HTTP/1.1 200 OK\r\n\r\n"), far)) //nolint:errcheck // The tunnel ends when the client hangs up.
		_, _ = io.Copy(far, near)
	}
}
