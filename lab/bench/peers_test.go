package bench

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kauri-ledger/kauri/internal/wait"
)

// A slowChain accepts all that comes, but commits only 100 pairs a second, in one block, until it halts.
type slowChain struct {
	began time.Time
	halts int64

	mu       sync.Mutex
	accepted []Pair
}

func (c *slowChain) Write(ctx context.Context, _ int, pairs []Pair) (Outcome, error) {
	c.mu.Lock()
	for _, pair := range pairs {
		c.accepted = append(c.accepted, Pair{[]byte(string(pair.Key)), []byte(string(pair.Value))})
	}
	c.mu.Unlock()
	wait.For(ctx, 20*time.Millisecond)
	return Outcome{Accepted: len(pairs)}, nil
}

func (c *slowChain) Height(context.Context) (int64, error) {
	return min(int64(time.Since(c.began)/time.Second), c.halts), nil
}

func (c *slowChain) upTo(height int64) []Pair {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.accepted[:min(100*int(height), len(c.accepted))]
}

func (c *slowChain) Transactions(_ context.Context, above, upTo int64) (int64, error) {
	return int64(len(c.upTo(upTo)) - len(c.upTo(above))), nil
}

func (c *slowChain) Read(ctx context.Context, _ int, key []byte) ([]byte, error) {
	height, _ := c.Height(ctx)
	for _, pair := range c.upTo(height) {
		if string(pair.Key) == string(key) {
			return pair.Value, nil
		}
	}
	return nil, errors.New("not yet")
}

func TestAChainIsCountedFromItsBlocks(t *testing.T) {
	timed := Load{Clients: 2, Batch: 10, PairBytes: 50, Warmup: 1500 * time.Millisecond, Duration: 4 * time.Second}
	for name, c := range map[string]struct {
		load             Load
		halts, committed int64
		seconds          float64
	}{
		"from block to block": {timed, 99, 400, 4},
		"with a stall":        {timed, 3, 200, 4.5},
		"up to a count":       {Load{Clients: 2, Batch: 10, PairBytes: 50, Count: 250, Duration: time.Hour}, 99, 250, 3},
	} {
		synctest.Test(t, func(t *testing.T) {
			got, err := Run(t.Context(), &slowChain{began: time.Now(), halts: c.halts}, c.load)
			if err != nil || got.Committed != c.committed || got.Seconds != c.seconds || got.Failed != 0 || got.ReadBack == 0 || c.load.Count > 0 && got.LatencyP50 < 900 {
				t.Errorf("%s: got %+v, %v", name, got, err)
			}
		})
	}
}

func TestCometBFTIsNotWaitedFor(t *testing.T) {
	node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var call struct {
			Params struct {
				MinHeight, MaxHeight int `json:",string"`
			}
		}
		switch text := string(body); {
		case strings.Count(text, "broadcast_tx_sync") == 2:
			fmt.Fprint(w, `[{"result":{"code":0}},{"error":{"data":"mempool is full: number of txs 5"}}]`)
		case strings.Contains(text, "abci_info"):
			fmt.Fprint(w, `{"result":{"response":{"last_block_height":"50"}}}`)
		case json.Unmarshal(body, &call) == nil:
			blocks := strings.Repeat(`,{"num_txs":"3"}`, min(call.Params.MaxHeight-call.Params.MinHeight+1, 20))
			fmt.Fprintf(w, `{"result":{"block_metas":[%s]}}`, blocks[1:])
		}
	}))
	defer node.Close()
	comet := CometBFTChain{CometBFT{NewNodes([]string{node.URL}, "", 1)}}
	outcome, writing := comet.Write(t.Context(), 0, make([]Pair, 2))
	height, asking := comet.Height(t.Context())
	total, counting := comet.Transactions(t.Context(), 5, height)
	if err := errors.Join(writing, asking, counting); err != nil || outcome != (Outcome{Accepted: 1, Refused: 1}) || total != 3*45 {
		t.Errorf("got %+v and %d transactions, %v", outcome, total, err)
	}
}

func TestEtcdIsSpokenToInGRPC(t *testing.T) {
	// Each is a method and its request, and then the answer, in hex. The key is k, and the value v.
	calls := map[string]string{
		"Txn 0000000000":             "0000000000",
		"Put 00000000060a016b120176": "0000000000",
		"Txn 0000000014120812060a016b120176120812060a016b120176": "0000000000",
		"Range 00000000030a016b":                                 "000000000c0a0012080a016b10022a0176",
	}
	node := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		text, known := calls[fmt.Sprintf("%s %x", strings.TrimPrefix(r.URL.Path, "/etcdserverpb.KV/"), body)]
		if !known {
			w.Header().Set("Grpc-Status", "3")
			w.Header().Set("Grpc-Message", "key is not provided")
			return
		}
		answer, _ := hex.DecodeString(text)
		_, _ = w.Write(answer)
		w.Header().Set(http.TrailerPrefix+"Grpc-Status", "0")
	}))
	node.Config.Protocols = new(http.Protocols)
	node.Config.Protocols.SetUnencryptedHTTP2(true)
	node.Start()
	defer node.Close()
	etcd, err := NewEtcd(t.Context(), NewNodes([]string{node.URL}, "", 1))
	if err != nil {
		t.Fatal(err)
	}
	pair := Pair{[]byte("k"), []byte("v")}
	for _, pairs := range [][]Pair{{pair}, {pair, pair}} {
		if outcome, err := etcd.Write(t.Context(), 0, pairs); err != nil || outcome.Committed != len(pairs) {
			t.Errorf("%d pairs: %+v, %v", len(pairs), outcome, err)
		}
	}
	if value, err := etcd.Read(t.Context(), 0, pair.Key); err != nil || string(value) != "v" {
		t.Errorf("read %q, %v", value, err)
	}
	if outcome, err := etcd.Write(t.Context(), 0, []Pair{{}}); err == nil || outcome.Committed != 0 || !strings.Contains(err.Error(), "not provided") {
		t.Errorf("a refusal gave %+v, %v", outcome, err)
	}
}
