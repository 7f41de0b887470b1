package api_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
)

type keptLog struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *keptLog) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *keptLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// lines gives the chosen fields of each line that has a message.
func (l *keptLog) lines(t *testing.T, message string, fields ...string) (found []string) {
	for text := range strings.Lines(l.String()) {
		var line map[string]any
		if err := json.Unmarshal([]byte(text), &line); err != nil {
			t.Fatalf("%v in %s", err, text)
		}
		var values []any
		for _, field := range fields {
			values = append(values, line[field])
		}
		if line["msg"] == message {
			found = append(found, fmt.Sprint(values))
		}
	}
	return found
}

// startLogged runs a lone replica that logs only warnings.
func startLogged(t *testing.T, accessLog bool) (client, *keptLog) {
	log := new(keptLog)
	return start(t, devnet.Options{
		Replicas: 1, Closed: true, Log: slog.New(slog.NewJSONHandler(log, &slog.HandlerOptions{Level: slog.LevelWarn})),
		Configure: func(_ chain.ID, c *server.Config) { c.AccessLog = accessLog },
	}), log
}

// eventually is needed because a request is recorded after it is answered.
func eventually(t *testing.T, get func() string, pieces ...string) {
	t.Helper()
	for _, piece := range pieces {
		for deadline := time.Now().Add(time.Minute); !strings.Contains(get(), piece); time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("%q is not in %s", piece, get())
			}
		}
	}
}

func TestTheAccessLogSaysWhoAskedForWhatAndNoSecret(t *testing.T) {
	c, log := startLogged(t, true)
	acme := c.account("acme", `"read":["acme/"],"write":["acme/"]`)
	acme.put("acme/price", `"a private price"`)
	acme.get("/v1/kv/acme/price").is(200)
	acme.get("/v1/kv?prefix=rival/%0Aforged").is(403)
	acme.leniently().get("/v1/kv/acme/price?access_token=misplaced-token").is(400)
	c.as("stolen-token").get("/v1/kv/acme/price").is(401)

	requests := func() string {
		return strings.Join(log.lines(t, "request", "from", "account", "method", "path", "prefix", "status", "code"), "\n")
	}
	eventually(t, requests,
		"[127.0.0.1 admin POST /v1/transactions <nil> 200 <nil>]",
		"[127.0.0.1 acme POST /v1/transactions <nil> 200 <nil>]",
		"[127.0.0.1 acme GET /v1/kv/acme/price <nil> 200 <nil>]",
		"[127.0.0.1 acme GET /v1/kv rival/\nforged 403 forbidden]",
		"GET /v1/kv/acme/price <nil> 400 invalid_parameter]",
		"[127.0.0.1  GET /v1/kv/acme/price <nil> 401 unauthenticated]")
	if text := log.String(); strings.Contains(text, "-token") || strings.Contains(text, "private price") {
		t.Errorf("the log holds a secret: %s", text)
	}
}

func TestRefusedCredentialsAreAllCountedAndSeldomLogged(t *testing.T) {
	c, log := startLogged(t, false)
	auditor := c.account("auditor", `"read":[""]`)
	metrics := func() string { return auditor.get("/metrics").is(200).body }
	c.get("/v1/kv/a").is(401) // It offers no credential.
	began := time.Now()
	for range 30 {
		c.as("guessed-token").get("/v1/kv/a").is(401)
	}
	forged := sign(c.chain(), "admin", withNonce("n", puts("a", "1")), keyOf(1))
	c.post(forged).is(401)
	c.batch("", forged, forged).is(200, "unauthenticated")

	eventually(t, metrics, "kauri_refused_credentials_total 32\n", `kauri_http_responses_total{status="401"} 32`+"\n")
	lines := log.lines(t, "refused a credential", "from", "total")
	if most := 1 + int(time.Since(began)/(9*time.Second)); len(lines) == 0 || len(lines) > most || !strings.HasPrefix(lines[0], "[127.0.0.1 ") {
		t.Errorf("logged %v, and wanted 1 to %d lines", lines, most)
	}
	if text := log.String(); strings.Contains(text, "guessed") || strings.Contains(text, `"msg":"request"`) {
		t.Errorf("the log holds %s", text)
	}
}
