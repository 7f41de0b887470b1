//go:build e2e || compose

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// patience bounds every wait. It only keeps a broken test from hanging.
const patience = 90 * time.Second

var httpClient = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}

// An answer has status 0 if the request got none.
type answer struct {
	status int
	body   string
}

func call(method, url, body string, timeout time.Duration) answer {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return answer{body: err.Error()}
	}
	response, err := httpClient.Do(request)
	if err != nil {
		return answer{body: err.Error()}
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return answer{body: err.Error()}
	}
	return answer{response.StatusCode, string(text)}
}

func (a answer) into(value any) bool {
	return a.status == http.StatusOK && json.Unmarshal([]byte(a.body), value) == nil
}

// get repeats a read until it succeeds.
func get[T any](t *testing.T, url string) (value T) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		a := call(http.MethodGet, url, "", 10*time.Second)
		if a.into(&value) {
			return value
		} else if a.status/100 == 4 || time.Now().After(deadline) {
			t.Fatalf("GET %s: %d %s", url, a.status, a.body)
		}
	}
}

// submit sends a transaction that has a nonce to one replica after another, as
// a careful client does, until one gives its outcome.
func submit(urls []string, first int, transaction string) (a answer) {
	for i, deadline := first, time.Now().Add(patience); time.Now().Before(deadline); i++ {
		a = call(http.MethodPost, urls[i%len(urls)]+"/v1/transactions?timeout=2s", transaction, 3*time.Second)
		if a.status != 0 && a.status != http.StatusTooManyRequests && a.status < 500 {
			break
		}
		time.Sleep(10 * time.Millisecond)
	}
	return a
}

func putTransaction(key, value string) string {
	return fmt.Sprintf(`{"nonce":%q,"ops":[{"op":"put","key":%q,"value":%q}]}`, key, key, value)
}

func put(t *testing.T, url, key, value string) {
	t.Helper()
	if a := submit([]string{url}, 0, putTransaction(key, value)); a.status != http.StatusOK {
		t.Fatalf("put %s at %s: %d %s", key, url, a.status, a.body)
	}
}

func expect(t *testing.T, urls []string, key, value string) {
	t.Helper()
	for _, url := range urls {
		if got := get[item](t, url+"/v1/kv/"+key); got.Value != value {
			t.Fatalf("%s has %s = %q, want %q", url, key, got.Value, value)
		}
	}
}

type item struct {
	Key, Value      string
	Version, Height uint64
}

type page struct {
	Items []item
	Next  *string
}

type status struct {
	Replica, Leader     int
	Epoch, View, Height uint64
	State, Hash, Chain  string
	Protocol            int
	Voting              bool
}

type tree struct {
	View        uint64
	Mode        string
	Root, Depth int
	Bins        [][]int
	Nodes       []struct {
		ID       int
		Children []int
	}
}

func statusOf(t *testing.T, url string) status { t.Helper(); return get[status](t, url+"/v1/status") }

func treeOf(t *testing.T, url string) tree { t.Helper(); return get[tree](t, url+"/v1/tree") }

// expectAgreement compares the latest block of the first replica with the others'.
func expectAgreement(t *testing.T, urls []string) {
	t.Helper()
	latest := get[status](t, urls[0]+"/v1/blocks/latest")
	for _, url := range urls[1:] {
		if got := get[status](t, fmt.Sprintf("%s/v1/blocks/%d", url, latest.Height)); got.Hash != latest.Hash || got.Hash == "" {
			t.Fatalf("block %d is %q at %s, and %q at %s", latest.Height, latest.Hash, urls[0], got.Hash, url)
		}
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// run gives a command's standard output.
func run(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	var stderr strings.Builder
	command.Stderr = &stderr
	stdout, err := command.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", command, err, stdout, stderr.String())
	}
	return string(stdout)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
