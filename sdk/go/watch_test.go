package kauri_test

// These tests run in a bubble, whose clock moves only when everything waits.

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	kauri "github.com/kauri-ledger/kauri/sdk/go"
)

// A nat is a listener and its dialler. It can forget every connection so far, and tell neither end.
type nat struct {
	accepted chan net.Conn
	era      atomic.Int64
}

func (n *nat) Addr() net.Addr { return &net.TCPAddr{} }

func (n *nat) Close() error { close(n.accepted); return nil }

func (n *nat) Accept() (net.Conn, error) {
	if connection, ok := <-n.accepted; ok {
		return connection, nil
	}
	return nil, net.ErrClosed
}

func (n *nat) dial(context.Context, string, string) (net.Conn, error) {
	client, inside := net.Pipe()
	server, outside := net.Pipe()
	era := n.era.Load()
	carry := func(to, from net.Conn) {
		defer to.Close()
		for buffer := make([]byte, 4096); ; {
			size, err := from.Read(buffer)
			if err == nil && era == n.era.Load() {
				_, err = to.Write(buffer[:size])
			}
			if err != nil {
				return
			}
		}
	}
	go carry(inside, outside)
	go carry(outside, inside)
	n.accepted <- server
	return client, nil
}

// behindNAT runs a test whose client speaks HTTP/2 to a replica, with a transport of the user's own.
func behindNAT(t *testing.T, timeout time.Duration, replica http.HandlerFunc, test func(*testing.T, *kauri.Client, *nat)) {
	synctest.Test(t, func(t *testing.T) {
		n, protocols := &nat{accepted: make(chan net.Conn, 16)}, new(http.Protocols)
		protocols.SetUnencryptedHTTP2(true)
		server := &http.Server{Handler: replica, Protocols: protocols}
		go server.Serve(n) //nolint:errcheck // It ends when it is closed.
		defer server.Close()
		transport := &http.Transport{DialContext: n.dial, Protocols: protocols}
		client, err := kauri.New(kauri.Config{URLs: []string{"http://replica"}, Timeout: timeout, HTTPClient: &http.Client{Transport: transport}})
		if err != nil {
			t.Fatal(err)
		}
		test(t, client, n)
	})
}

func emit(w http.ResponseWriter, kind, id, data string) {
	fmt.Fprintf(w, "event: %s\nid: %s\ndata: %s\n\n", kind, id, data)
	w.(http.Flusher).Flush()
}

func tenMinutes(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func TestAWatchLeavesAConnectionThatANATForgot(t *testing.T) {
	behindNAT(t, 0, func(w http.ResponseWriter, r *http.Request) {
		from := r.URL.Query().Get("from")
		emit(w, "transaction", from, `{"version":`+from+`}`)
		<-r.Context().Done()
	}, func(t *testing.T, client *kauri.Client, n *nat) {
		for event, err := range client.Watch(tenMinutes(t), "", 1) {
			if n.era.Add(1); err != nil {
				t.Fatal(err)
			} else if event.Version == 2 {
				break
			}
		}
	})
}

func TestACallLeavesAConnectionThatANATForgot(t *testing.T) {
	// With the short timeout, the call that meets the silence fails, and the next must work.
	for timeout, tries := range map[time.Duration]int{time.Second: 2, time.Minute: 1, math.MaxInt64: 1} {
		behindNAT(t, timeout, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"key":"k"}`) }, func(t *testing.T, client *kauri.Client, n *nat) {
			_, err := client.Get(t.Context(), "k")
			if n.era.Add(1); err != nil {
				t.Fatal(err)
			}
			for range tries {
				_, err = client.Get(t.Context(), "k")
			}
			if err != nil {
				t.Errorf("with a timeout of %v: %v", timeout, err)
			}
		})
	}
}

func TestAWatchEndsIfNoReplicaWorksForMinutes(t *testing.T) {
	for _, state := range []string{"no_quorum", "disk_full", "catching_up"} {
		behindNAT(t, 0, func(w http.ResponseWriter, _ *http.Request) {
			for range 2 {
				emit(w, "progress", "0", `{"state":"`+state+`"}`)
			}
		}, func(t *testing.T, client *kauri.Client, _ *nat) {
			began := time.Now()
			for _, err := range client.Watch(tenMinutes(t), "", 1) {
				if !errors.Is(err, kauri.ErrUnavailable) || !strings.Contains(err.Error(), state) || time.Since(began) < 5*time.Minute {
					t.Errorf("after %v: %v", time.Since(began), err)
				}
			}
		})
	}
}

func TestFollowResumesAfterABlockAndYieldsProgress(t *testing.T) {
	behindNAT(t, 0, func(w http.ResponseWriter, r *http.Request) {
		if query := r.URL.Query(); query.Get("from") != "8" || query.Get("after_block") != "b7" {
			t.Errorf("it asked for %s", r.URL.RawQuery)
		}
		emit(w, "transaction", "9", `{"version":9,"block":"b9","changes":[{"key":"k","value":1}]}`)
		emit(w, "progress", "20", `{"version":20,"block":"b20","state":"ready"}`)
		<-r.Context().Done()
	}, func(t *testing.T, client *kauri.Client, _ *nat) {
		var seen []string
		for step, err := range client.Follow(tenMinutes(t), "", 7, "b7") {
			if seen = append(seen, fmt.Sprint(step.Version, " ", step.Block, " ", len(step.Changes), err)); len(seen) == 2 {
				break
			}
		}
		if got := strings.Join(seen, ", "); got != "9 b9 1 <nil>, 20 b20 0 <nil>" {
			t.Error(got)
		}
	})
}
