package server_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server"
	"github.com/kauri-ledger/kauri/server/devnet"
)

type tree struct {
	Mode            string
	Revision, Depth int
	Nodes           []struct{ Children []int }
}

func treeOf(t *testing.T, url string) (shown tree) {
	t.Helper()
	if err := json.Unmarshal(request(t, http.MethodGet, url+"/v1/tree", nil), &shown); err != nil {
		t.Fatal(err)
	}
	return shown
}

// bulkSent is the bytes of blocks that each replica has given its transport.
func bulkSent(t *testing.T, urls []string) (sent []float64) {
	t.Helper()
	series := regexp.MustCompile(`kauri_transport_bytes_total\{fate="sent",lane="bulk"\} (.*)`)
	for _, url := range urls {
		bytes, err := strconv.ParseFloat(string(series.FindSubmatch(request(t, http.MethodGet, url+"/metrics", nil))[1]), 64)
		if err != nil {
			t.Fatal(err)
		}
		sent = append(sent, bytes)
	}
	return sent
}

func TestTheTreeThatIsShownCarriesTheBlock(t *testing.T) {
	// The value is too small to be striped, and far larger than the rounds around it.
	const size = 10_000
	patient := func(_ chain.ID, config *server.Config) { config.ViewTimeout = 4 * time.Second }
	urls := devnet.ForTest(t, devnet.Options{Replicas: 7, Configure: patient}).URLs()
	// The root repairs the tree around replicas that connect late, and then returns to it. On a busy
	// machine the first round trips are long too, and until it measures again a replica uses another lane.
	wrong := "the tree never settled"
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		shown, before := treeOf(t, urls[0]), bulkSent(t, urls)
		if shown.Mode != "tree" {
			continue
		}
		put(t, urls[0], "value", bytes.Repeat([]byte("x"), size))
		for _, url := range urls {
			get(t, url, "value")
		}
		after := bulkSent(t, urls)
		if treeOf(t, urls[0]).Revision != shown.Revision {
			continue
		}
		wrong = ""
		for id, node := range shown.Nodes {
			if copies := int(after[id]-before[id]) / size; copies != len(node.Children) || shown.Depth != 2 {
				wrong = fmt.Sprintf("replica %d sent %d copies of the block, in the tree %+v", id, copies, shown)
			}
		}
		if wrong == "" {
			return
		}
	}
	t.Fatal(wrong)
}
