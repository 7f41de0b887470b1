//go:build nginx

package server_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
)

const site = "http://ledger.example"

// aroundTheManual stands for Debian's nginx.conf. It also shows what the cache did.
const aroundTheManual = `daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
	access_log off; gzip on;
	client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
	add_header X-Cache $upstream_cache_status always;
	%s
}`

type front struct {
	t      *testing.T
	client *http.Client
}

// startNginx changes only the addresses and the cache's folder in the manual's configuration, and leaves out HTTPS.
func startNginx(t *testing.T, replicas []string) front {
	dir := t.TempDir()
	socket := filepath.Join(dir, "socket")
	config := regexp.MustCompile("(?s)```nginx\n(.*?)```").FindStringSubmatch(readText(t, "../docs/api.md"))[1]
	for given, ours := range map[string]string{
		"ssl_certificate /etc/kauri/fullchain.pem;": "", "ssl_certificate_key /etc/kauri/privkey.pem;": "",
		"listen 443 ssl;": "listen unix:" + socket + ";", "/var/lib/nginx/kauri": filepath.Join(dir, "cache"),
		"127.0.0.1:8080;": strings.TrimPrefix(replicas[0], "http://") + ";", "127.0.0.1:8081;": strings.TrimPrefix(replicas[1], "http://") + ";",
	} {
		if !strings.Contains(config, given) {
			t.Fatalf("the manual's configuration lacks %q", given)
		}
		config = strings.Replace(config, given, ours, 1)
	}
	if err := os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, aroundTheManual, config), 0o600); err != nil {
		t.Fatal(err)
	}
	nginx := exec.CommandContext(t.Context(), "nginx", "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	nginx.Stderr = t.Output()
	if err := nginx.Start(); err != nil {
		t.Fatal(err)
	}
	ended := make(chan struct{})
	go func() { _ = nginx.Wait(); close(ended) }()
	t.Cleanup(func() { <-ended })
	connect := func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", socket) }
	for {
		if conn, err := connect(t.Context(), "", ""); err == nil {
			_ = conn.Close()
			return front{t, &http.Client{Timeout: 2 * time.Minute, Transport: &http.Transport{DialContext: connect, DisableKeepAlives: true}}}
		}
		select {
		case <-ended:
			t.Fatalf("nginx ended: %v", nginx.ProcessState)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func (f front) open(want int, method, path, body string, headers ...string) *http.Response {
	f.t.Helper()
	r, err := http.NewRequest(method, site+path, strings.NewReader(body))
	if err != nil {
		f.t.Fatal(err)
	}
	if strings.Contains(path, "/v1/") {
		r.URL.RawQuery = strings.TrimPrefix(r.URL.RawQuery+"&timeout=100s", "&")
	}
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	response, err := f.client.Do(r)
	if err != nil {
		f.t.Fatal(err)
	}
	if response.StatusCode != want {
		text, _ := io.ReadAll(response.Body)
		f.t.Fatalf("%s %s: %s %s, want %d", method, path, response.Status, text, want)
	}
	return response
}

func (f front) do(want int, method, path, body string, headers ...string) (string, http.Header) {
	f.t.Helper()
	response := f.open(want, method, path, body, headers...)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		f.t.Fatal(err)
	}
	return string(text), response.Header
}

func TestBehindNginx(t *testing.T) {
	replicas := devnet.ForTest(t, devnet.Options{Replicas: 4, Configure: func(_ chain.ID, c *server.Config) {
		c.AllowedHosts, c.TrustedProxies = []string{"ledger.example"}, []string{"127.0.0.1"}
	}}).URLs()
	nginx := startNginx(t, replicas)
	run := func(name string, test func(*testing.T, front)) {
		t.Run(name, func(t *testing.T) { test(t, front{t, nginx.client}) })
	}

	run("keys are kept exactly", func(t *testing.T, f front) {
		paths := map[string]string{"/a//b/raw": "a//b/raw", "?key=..%2F..%2F..%2F..%2Fx": "../../../../x", "?key=a%00": "a\x00"}
		for _, key := range []string{"a//b", "a/b", "/a/", "a/./b", "50%", "%2F", "a b+c?d#e;f", "é\n", strings.Repeat("é", 512)} {
			paths["/"+url.PathEscape(key)] = key
		}
		for path, key := range paths {
			f.do(200, "PUT", "/ledger/v1/kv"+path, path)
			if stored := request(t, "GET", replicas[3]+"/v1/kv?raw&timeout=100s&key="+url.QueryEscape(key), nil); string(stored) != path {
				t.Errorf("%q holds %q, want %q", key, stored, path)
			}
			var item struct{ Key, Value string }
			if text, _ := f.do(200, "GET", "/ledger/v1/kv"+path, ""); json.Unmarshal([]byte(text), &item) != nil || item.Key != key || item.Value != path {
				t.Errorf("%s gives %s", path, text)
			}
		}
	})

	run("reads are linearizable with the cache on", func(t *testing.T, f front) {
		f.do(404, "GET", "/ledger/v1/kv/fresh?raw", "")
		for i := range 10 {
			value := fmt.Sprint("value ", i)
			put(t, replicas[3], "fresh", []byte(value))
			if text, h := f.do(200, "GET", "/ledger/v1/kv/fresh?raw", ""); text != value || h.Get("X-Cache") != "MISS" {
				t.Errorf("read %q after writing %q, and the cache says %q", text, value, h.Get("X-Cache"))
			}
			if page, _ := f.do(200, "GET", "/ledger/v1/kv?prefix=fresh", ""); !strings.Contains(page, value) {
				t.Errorf("listed %s after writing %q", page, value)
			}
		}
	})

	run("each event arrives while the stream is open", func(t *testing.T, f front) {
		stream := f.open(200, "GET", "/ledger/v1/events?from=1&prefix=watched//", "")
		defer stream.Body.Close()
		lines := bufio.NewScanner(stream.Body)
		for _, value := range []string{"first", "second"} {
			f.do(200, "PUT", "/ledger/v1/kv/watched%2F%2Fk", value)
			for !strings.Contains(lines.Text(), `{"key":"watched//k","value":"`+value+`"}`) {
				if !lines.Scan() {
					t.Fatalf("the stream ended before %q: %v", value, lines.Err())
				}
			}
		}
	})

	run("links keep the prefix", func(t *testing.T, f front) {
		f.do(200, "PUT", "/ledger/v1/kv/k", "1", "Idempotency-Key", "once")
		_, h := f.do(200, "PUT", "/ledger/v1/kv/k", "1", "Idempotency-Key", "once")
		f.do(200, "GET", h.Get("Location"), "")
		if spec, _ := f.do(200, "GET", "/ledger/openapi.json", ""); !strings.Contains(spec, `"servers":[{"url":"/ledger"}]`) {
			t.Error("the specification's server lacks the prefix")
		}
		page, _ := f.do(200, "GET", "/ledger/", "")
		links := regexp.MustCompile(`(?:src|href)="([^#"][^"]*)"`).FindAllStringSubmatch(page, -1)
		if len(links) == 0 {
			t.Errorf("the explorer links to nothing: %s", page)
		}
		for _, link := range links {
			f.do(200, "GET", (&url.URL{Path: "/ledger/"}).ResolveReference(&url.URL{Path: link[1]}).Path, "")
		}
	})

	run("headers and large bodies get through", func(_ *testing.T, f front) {
		_, h := f.do(200, "PUT", "/ledger/v1/kv/tagged", "1", "Origin", site, "Authorization", "Basic YW5hOnNlY3JldA==")
		f.do(304, "GET", "/ledger/v1/kv/tagged", "", "If-None-Match", h.Get("ETag"))
		f.do(412, "GET", "/ledger/v1/kv/tagged", "", "If-Match", `"9999"`)
		f.do(412, "PUT", "/ledger/v1/kv/tagged", "2", "If-Match", `"9999"`)
		f.do(200, "POST", "/ledger/v1/transactions/batch", `{"transactions":[{"ops":[{"op":"delete","key":"k"}]}]}`+strings.Repeat(" ", 15<<20))
	})
}
