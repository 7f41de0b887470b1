package main

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestCommandsBehindAPrefixAndAPassword(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	target, err := url.Parse(u.network.URLs()[0])
	if err != nil {
		t.Fatal(err)
	}
	forward := httputil.NewSingleHostReverseProxy(target)
	front := httptest.NewServer(http.StripPrefix("/ledger", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != "sesame" {
			http.Error(w, "who?", http.StatusUnauthorized)
			return
		}
		r.Header.Del("Authorization")
		r.URL.Path, r.URL.RawPath = path.Clean(r.URL.Path), ""
		forward.ServeHTTP(w, r)
	})))
	t.Cleanup(front.Close)
	host := front.Listener.Addr().String()
	u.flags = []string{"--url", "http://ana:sesame@" + host + "/ledger/", "--timeout", "1m"}
	for _, key := range []string{"a//b", ".."} {
		u.run("put", key, "value of "+key)
		u.sees("value of "+key, "get", key)
		u.sees("value of "+key, "history", key)
		u.sees("value of "+key, "watch", key, "--from", "1", "--limit", "1")
	}
	u.sees("ana:xxxxx@"+host, "health")
	u.isRefused("future_height", "watch", "--from", "1000")

	for _, bad := range []string{"ana:sesame2@", "http://ana:sesame/@", "http://ana:sesame#@", "http://ana:sesame,x@", `ana:sesame"@`, "ftp://ana:sesame@", "http://ana:sesame%@"} {
		for _, command := range []string{"status", "health", "watch", "bench"} {
			if status, stdout, stderr := kauri(t, command, "--json", "--url", bad+host); status == exitDone || strings.Contains(stdout+stderr, "sesame") {
				t.Errorf("%s at %s: status %d, %s%s", command, bad, status, stdout, stderr)
			}
		}
	}
}
