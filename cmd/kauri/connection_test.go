package main

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/folder"
	"github.com/kauri-ledger/kauri/server/settings"
)

// An outwardListener is on loopback, and tells the replica that it is on every interface.
type outwardListener struct{ net.Listener }

func (outwardListener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero, Port: 8080} }

// startOutward runs a folder's replica, and gives the address at which it really listens.
func startOutward(t *testing.T, dir string, options server.Options, environ ...string) (string, error) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	options.HTTP, options.QUIC = outwardListener{listener}, must(net.ListenPacket("udp", "127.0.0.1:0"))
	if options.Log == nil {
		options.Log = slog.New(slog.DiscardHandler)
	}
	replica, err := server.Start(must(settings.Load(dir, environ, nil)), options)
	if err == nil {
		t.Cleanup(func() { _ = replica.Close() })
	}
	return listener.Addr().String(), err
}

func initWithHost(t *testing.T, flags ...string) string {
	dir := t.TempDir()
	succeed(t, append([]string{"init", "--dir", dir, "--replicas", "1", "--hosts", "north.example"}, flags...)...)
	return dir
}

func TestInitWithHostsServesHTTPSThatItsAuthorityVouchesFor(t *testing.T) {
	dir := initWithHost(t)
	address := must(startOutward(t, folder.Replica(dir, 0), server.Options{}))
	stranger := user{t: t, flags: []string{"--url", address, "--timeout", "1m"}}
	u := stranger.with("--ca", folder.Authority(dir))
	u.with("--key", folder.AdminKey(dir)).sees("committed", "put", "k", "v")
	u.sees("https://"+address+" is ready", "health")
	stranger.isRefused("start the URL with https://", "health")
	stranger.isRefused("start the URL with https://", "status")
	user{t: t, flags: []string{"--url", "https://" + address, "--timeout", "1m"}}.isRefused("--ca FILE", "health")
	stranger.with("--ca", folder.Authority(initWithHost(t))).isRefused("unknown authority", "health")
}

func TestAClosedNetworkIsNotServedInPlainHTTPUnlessAskedFor(t *testing.T) {
	// This is the folder of an earlier release.
	dir := initWithHost(t, "--plain-http")
	replica := folder.Replica(dir, 0)
	if _, err := startOutward(t, replica, server.Options{}, "KAURI_PLAIN_HTTP=false"); err == nil ||
		!strings.Contains(err.Error(), "kauri certify") || !strings.Contains(err.Error(), "plain_http = true") {
		t.Fatalf("it started with %v", err)
	}
	t.Run("as asked", func(t *testing.T) {
		succeed(t, "put", "k", "v", "--url", must(startOutward(t, replica, server.Options{})), "--key", folder.AdminKey(dir), "--timeout", "1m")
	})
	succeed(t, "certify", "--dir", replica, "--hosts", "north.example")
	expectOneLine(t, exitFailed, "already exists", "certify", "--dir", replica, "--hosts", "south.example")
	address := must(startOutward(t, replica, server.Options{}, "KAURI_PLAIN_HTTP=false"))
	succeed(t, "put", "k", "v", "--url", address, "--ca", folder.Authority(replica), "--key", folder.AdminKey(dir), "--timeout", "1m")

	open := must(startOutward(t, folder.Replica(initWithHost(t, "--open"), 0), server.Options{}))
	succeed(t, "put", "k", "v", "--url", open, "--timeout", "1m")
}

func TestCertificatesNameOnlyTheirOwnHosts(t *testing.T) {
	network, lone := t.TempDir(), t.TempDir()
	succeed(t, "init", "--dir", network, "--replicas", "2", "--hosts", "north.example,192.0.2.1")
	succeed(t, "keygen", "--dir", lone, "--name", "east", "--address", "east.example:9080")
	hosts := []string{"north.example", "192.0.2.1", "east.example"}
	for i, dirs := range [][2]string{{network, folder.Replica(network, 0)}, {network, folder.Replica(network, 1)}, {lone, lone}} {
		certificate, key := folder.Certificate(dirs[1])
		leaf := must(tls.LoadX509KeyPair(certificate, key)).Leaf
		for j, host := range hosts {
			if _, err := leaf.Verify(x509.VerifyOptions{DNSName: host, Roots: must(sdk.ReadCA(folder.Authority(dirs[0])))}); (err == nil) != (i == j) {
				t.Errorf("the certificate of %s, for %s: %v", hosts[i], host, err)
			}
		}
		if mode := must(os.Stat(key)).Mode().Perm(); mode != 0o600 {
			t.Errorf("%s has mode %v", key, mode)
		}
	}
}

// No request is made here.
func TestCredentialsLeaveTheMachineOnlyOverHTTPS(t *testing.T) {
	t.Setenv("KAURI_PLAIN_HTTP", "")
	t.Setenv("KAURI_CA", "")
	for _, c := range []struct {
		url, token string
		plain      bool
		want       string
	}{
		{"north.example:8080", "t", false, "https://north.example:8080"},
		{"ana:sesame@north.example", "", false, "https://ana:sesame@north.example"},
		{"localhost.example", "t", false, "https://localhost.example"},
		{"north.example:8080", "", false, "http://north.example:8080"},
		{"north.example:8080", "t", true, "http://north.example:8080"},
		{"[::1]:8080", "t", false, "http://[::1]:8080"},
		{"localhost:8080", "t", false, "http://localhost:8080"},
		{"http://192.0.2.1:8080", "t", true, "http://192.0.2.1:8080"},
		{"http://192.0.2.1:8080", "t", false, "use https://192.0.2.1:8080, or give --plain-http"},
	} {
		config := sdk.Config{URLs: []string{c.url}, Token: c.token}
		_, err := (&connection{plain: c.plain}).open(t.Context(), &config)
		if err == nil && !slices.Equal(config.URLs, []string{c.want}) || err != nil && !strings.HasSuffix(err.Error(), c.want) {
			t.Errorf("%+v: got %v, %v", c, config.URLs, err)
		}
	}
}

func TestMetricsOfAClosedNetworkNeedACredentialOrTheirOwnListener(t *testing.T) {
	dir := initWithHost(t, "--plain-http")
	logFile := must(os.Create(filepath.Join(t.TempDir(), "log")))
	t.Cleanup(func() { logFile.Close() })
	options := server.Options{Log: slog.New(slog.NewTextHandler(logFile, nil))}
	main := "http://" + must(startOutward(t, folder.Replica(dir, 0), options, "KAURI_METRICS_LISTEN=127.0.0.1:0"))
	own := regexp.MustCompile(`url=(\S+)/metrics`).FindStringSubmatch(string(must(os.ReadFile(logFile.Name()))))[1]
	admin := user{t: t, flags: []string{"--url", main, "--key", folder.AdminKey(dir), "--timeout", "1m"}}
	for _, c := range []struct {
		url, token string
		want       int
	}{
		{main + "/metrics", "", 401},
		{main + "/metrics", admin.run("account", "create", "narrow", "--read", "a/"), 403},
		{main + "/metrics", admin.run("account", "create", "wide", "--read", ""), 200},
		{own + "/metrics", "", 200},
		{own + "/healthz", "", 200},
		{own + "/v1/status", "", 404},
	} {
		request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, c.url, nil))
		if request.Close = true; c.token != "" {
			request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(c.token))
		}
		response, err := http.DefaultClient.Do(request)
		noError(t, err)
		body := string(must(io.ReadAll(response.Body)))
		response.Body.Close()
		if response.StatusCode != c.want || strings.Contains(body, "kauri_height") != (c.want == 200 && strings.HasSuffix(c.url, "/metrics")) {
			t.Errorf("%s: got %s, %.200s; want %d", c.url, response.Status, body, c.want)
		}
	}
}
