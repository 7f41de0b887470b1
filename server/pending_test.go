package server_test

import (
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/settings"
)

// foundAlone gives the folder of a network's only replica.
func foundAlone(t *testing.T) string {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1})
	if err := network.Close(); err != nil {
		t.Fatal(err)
	}
	return network.Dir(0)
}

// startAlone gives a replica that has committed a write, and its URL.
func startAlone(t *testing.T, dir string) (*server.Server, string) {
	config, err := settings.Load(dir, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	config.QUICListen, config.DrainTimeout = "127.0.0.1:0", time.Minute
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s, err := server.Start(config, server.Options{Log: slog.New(slog.DiscardHandler), HTTP: listener})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	url := "http://" + listener.Addr().String()
	put(t, url, "started", nil)
	return s, url
}

func TestAWriteThatMeetsASnapshotsInstallCommits(t *testing.T) {
	s, url := startAlone(t, foundAlone(t))
	err := s.Rebuild(func() error {
		request(t, http.MethodPost, url+"/v1/transactions/batch?wait=false", []byte(`{"transactions":[{"ops":[{"op":"put","key":"during","value":1}]}]}`))
		for deadline := time.Now().Add(5 * time.Second); !s.Submitting() && time.Now().Before(deadline); {
			time.Sleep(time.Millisecond)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	put(t, url, "after", nil)
	if value := get(t, url, "during"); string(value) != "1" {
		t.Errorf("the write left %q", value)
	}
}

func TestStoppingWaitsForWritesThatNobodyWaitsFor(t *testing.T) {
	dir := foundAlone(t)
	s, url := startAlone(t, dir)
	var items []string
	for i := range 100 {
		items = append(items, fmt.Sprintf(`{"ops":[{"op":"put","key":"k%d","value":"%s"}]}`, i, strings.Repeat("v", 100<<10)))
	}
	request(t, http.MethodPost, url+"/v1/transactions/batch?wait=false", []byte(`{"transactions":[`+strings.Join(items, ",")+`]}`))
	s.Drain()
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	_, url = startAlone(t, dir)
	if value := get(t, url, "k99"); len(value) != 100<<10 {
		t.Errorf("the last write left %.200q", value)
	}
}
