package server_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/server/devnet"
)

const openFiles = 256

// underLimit runs a network in a process of its own, with few descriptors, and gives its addresses.
func underLimit(t *testing.T) []string {
	const isChild = "SERVE_UNDER_LIMIT"
	if os.Getenv(isChild) != "" {
		fmt.Println(strings.Join(devnet.ForTest(t, devnet.Options{Replicas: 4}).URLs(), " "))
		_, _ = io.Copy(io.Discard, os.Stdin)
		t.Skip("this process only serves; its parent makes the checks")
	}
	child := exec.Command("sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$0" -test.run='^%s$'`, openFiles, t.Name()), os.Args[0])
	child.Env, child.Stderr = append(os.Environ(), isChild+"=1"), t.Output()
	in, _ := child.StdinPipe()
	out, _ := child.StdoutPipe()
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	lines := bufio.NewReader(out)
	t.Cleanup(func() {
		_ = in.Close()
		if log, _ := io.ReadAll(lines); child.Wait() != nil {
			t.Errorf("the replicas failed: %s", log)
		}
	})
	urls, _ := lines.ReadString('\n')
	if !strings.HasPrefix(urls, "http://") {
		t.Fatalf("the replicas did not start: %s", urls)
	}
	return strings.Fields(strings.ReplaceAll(urls, "http://", ""))
}

type rawClient struct {
	t *testing.T
	net.Conn
}

func dial(t *testing.T, address, sends string) rawClient {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(2 * time.Minute))
	_, _ = io.WriteString(conn, sends)
	return rawClient{t, conn}
}

// status is 0 if the connection was closed first, as on a busy machine it may be.
func (c rawClient) status() int {
	c.t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(c), nil) //nolint:bodyclose // The connection is held on purpose.
	if os.IsTimeout(err) {
		c.t.Fatal("the replica gave no answer")
	} else if err != nil {
		return 0
	}
	if response.StatusCode == http.StatusTooManyRequests && (response.Header.Get("Retry-After") == "" || !response.Close) {
		c.t.Errorf("a refusal has %v, and keeps its connection: %v", response.Header, !response.Close)
	}
	return response.StatusCode
}

const endOfHeaders = " HTTP/1.1\r\nHost: localhost\r\n\r\n"

// commits follows Retry-After, as a client should.
func commits(t *testing.T, address string) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		c := dial(t, address, "PUT /v1/kv/k?timeout=100s"+endOfHeaders)
		status := c.status()
		if _ = c.Close(); status == http.StatusOK {
			return
		} else if status != 0 && status != http.StatusTooManyRequests {
			t.Fatalf("a write got %d", status)
		}
	}
	t.Fatal("no write got in")
}

func TestClientsCannotUseUpTheDescriptors(t *testing.T) {
	t.Parallel()
	addresses := underLimit(t)
	flood := func(sends string) map[int]int {
		statuses := map[int]int{}
		for i := range openFiles + 50 {
			statuses[dial(t, addresses[i%len(addresses)], sends).status()]++
		}
		return statuses
	}
	if statuses := flood("GET /v1/events?from=1" + endOfHeaders); statuses[http.StatusOK] == 0 || statuses[http.StatusTooManyRequests] == 0 {
		t.Fatalf("the streams got %v", statuses)
	}
	commits(t, addresses[0])

	// Idle connections, and those that are slow with their headers, make way.
	flood("GET /healthz" + endOfHeaders)
	commits(t, addresses[1])
	for range openFiles / 2 {
		dial(t, addresses[2], "GET /healthz HTT")
	}
	commits(t, addresses[2])

	// Requests under way keep their connections, so in the end a newcomer is refused.
	for tries := 0; ; tries++ {
		dial(t, addresses[3], "GET /v1/kv?min_height=999999&timeout=10m"+endOfHeaders)
		probe := dial(t, addresses[3], "GET /healthz"+endOfHeaders)
		status := probe.status()
		if _ = probe.Close(); status == http.StatusTooManyRequests {
			break
		} else if tries == openFiles {
			t.Fatal("no connection was refused")
		}
	}
}
