package server_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestMetricsSayWhatNeedsAnOperator(t *testing.T) {
	root := t.TempDir()
	dir := folder.Replica(root, 0)
	if _, err := (folder.Network{Replicas: 1, Phases: 2, Open: true, HTTPPort: 1, QUICPort: 1}).Create(root); err != nil {
		t.Fatal(err)
	}
	if err := folder.Certify(dir, []string{"127.0.0.1"}); err != nil {
		t.Fatal(err)
	}
	config := server.DefaultConfig(dir)
	config.HTTPListen, config.QUICListen, config.RetainBlocks = "127.0.0.1:0", "127.0.0.1:0", 1000
	config.TLSCert, config.TLSKey = folder.Certificate(dir)
	replica, err := server.Start(config, server.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer replica.Close()

	authority, err := os.ReadFile(folder.Authority(dir))
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(authority) {
		t.Fatal(err)
	}
	secure := &http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots}}}
	var expiry time.Time
	ask := func(method, path, body string) string {
		r, _ := http.NewRequestWithContext(t.Context(), method, replica.URL()+path, strings.NewReader(body))
		r.Header.Set("Content-Type", "application/json")
		response, err := secure.Do(r)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		expiry = response.TLS.PeerCertificates[0].NotAfter
		text, _ := io.ReadAll(response.Body)
		return string(text)
	}
	ask("POST", "/v1/transactions?timeout=50s", `{"if":[{"key":"a","exists":true}],"ops":[{"op":"delete","key":"a"}]}`)

	for _, line := range []string{
		fmt.Sprint("kauri_https_certificate_expiry_timestamp_seconds ", float64(expiry.Unix())),
		`kauri_failed_transactions_total{code="condition_failed"} 1`, `kauri_failed_transactions_total{code="rule_violated"} 0`,
		`kauri_http_responses_total{status="409"} 1`, "kauri_prune_pending_blocks 0",
	} {
		// A commit answers its clients first, and is counted after.
		for deadline := time.Now().Add(time.Minute); !strings.Contains(ask("GET", "/metrics", ""), line+"\n"); time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("no line %q", line)
			}
		}
	}
}
