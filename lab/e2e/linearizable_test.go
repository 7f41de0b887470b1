//go:build e2e

package e2e

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/kauri-ledger/kauri/lab/cluster"
)

// underFaults has clients repeat a step while replicas are killed, paused and
// restarted. A step reports whether it got an answer. Each fault lasts until
// the clients have made progress despite it.
func underFaults(t *testing.T, c *cluster.Cluster, step func(client, i int, random *rand.Rand) bool) {
	var stopping atomic.Bool
	var answered atomic.Int64
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stopping.Store(true)
	for client := range 8 {
		clients.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(client)))
			for i := 0; !stopping.Load(); i++ {
				if step(client, i, random) {
					answered.Add(1)
				}
				time.Sleep(5 * time.Millisecond)
			}
		})
	}
	progress := func() {
		from := answered.Load()
		eventually(t, "the clients get answers", func() bool { return answered.Load() >= from+40 })
	}
	n := len(c.Replicas)
	for round := range 6 {
		progress()
		leader := statusOf(t, c.URLs()[0]).Leader
		root, other := c.Replicas[leader], c.Replicas[(leader+1+round%(n-1))%n]
		switch round % 3 {
		case 0: // A leader that wakes up deposed is the classic source of stale reads.
			root.Pause()
			other.Kill()
		case 1:
			root.Kill()
			other.Pause()
		case 2:
			c.Kill()
			startAll(t, c)
		}
		progress()
		root.Resume()
		other.Resume()
		startAll(t, c)
	}
	progress()
}

// A registerOp reads a key, writes it, or writes it if it holds expected.
type registerOp struct{ kind, key, value, expected string }

// A registerResult is the value read, or whether a write applied.
type registerResult struct {
	value            string
	applied, unknown bool
}

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			key := op.Input.(registerOp).key
			byKey[key] = append(byKey[key], op)
		}
		for _, part := range byKey {
			parts = append(parts, part)
		}
		return parts
	},
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		op, result := input.(registerOp), output.(registerResult)
		switch {
		case op.kind == "read":
			return result.value == state, state
		case op.kind == "swap" && op.expected != state:
			return !result.applied, state
		}
		return result.applied || result.unknown, op.value
	},
}

func TestHistoriesAreLinearizable(t *testing.T) {
	c := startNetwork(t, 7)
	h := newHistory(c.URLs())
	underFaults(t, c, h.step)
	h.check(t)
}

// A history is what clients did to a few registers, and what they were told.
type history struct {
	urls  []string
	began time.Time

	mu         sync.Mutex
	operations []porcupine.Operation
	seen       map[string]string
}

func newHistory(urls []string) *history {
	return &history{urls: urls, began: time.Now(), seen: map[string]string{}}
}

// step performs one operation, and reports whether it got an answer.
func (h *history) step(client, i int, random *rand.Rand) bool {
	op := registerOp{kind: []string{"read", "read", "write", "swap"}[random.IntN(4)], key: fmt.Sprint("r", random.IntN(3)), value: fmt.Sprint(client, "-", i)}
	h.mu.Lock()
	op.expected = h.seen[op.key]
	h.mu.Unlock()
	called := time.Since(h.began)
	result := perform(h.urls, random.IntN(len(h.urls)), op)
	returned := time.Since(h.began)
	if result.unknown && op.kind == "read" {
		return false
	} else if result.unknown {
		returned = math.MaxInt64 // It may yet apply, at any time.
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.operations = append(h.operations, porcupine.Operation{ClientId: client, Input: op, Output: result, Call: int64(called), Return: int64(returned)})
	if op.kind == "read" && result.value != "" {
		h.seen[op.key] = result.value
	}
	return !result.unknown
}

// check comes once the clients have stopped.
func (h *history) check(t *testing.T) {
	if verdict := porcupine.CheckOperationsTimeout(registers, h.operations, patience); verdict != porcupine.Ok {
		t.Fatalf("the verdict on %d operations is %v", len(h.operations), verdict)
	}
	t.Logf("%d operations are linearizable", len(h.operations))

	// The check must be able to fail: a last read that finds a key empty is stale.
	end := int64(time.Since(h.began))
	stale := porcupine.Operation{Input: registerOp{kind: "read", key: "r0"}, Output: registerResult{}, Call: end, Return: end + 1}
	if porcupine.CheckOperationsTimeout(registers, append(h.operations, stale), patience) == porcupine.Ok {
		t.Error("the model accepts a stale read")
	}
}

func perform(urls []string, first int, op registerOp) registerResult {
	if op.kind == "read" {
		var it item
		a := call(http.MethodGet, urls[first]+"/v1/kv/"+op.key, "", 2*time.Second)
		known := a.into(&it) || a.status == http.StatusNotFound
		return registerResult{value: it.Value, unknown: !known}
	}
	condition := ""
	if op.kind == "swap" {
		condition = fmt.Sprintf(`"if":[{"key":%q,"value":%q}],`, op.key, op.expected)
		if op.expected == "" {
			condition = fmt.Sprintf(`"if":[{"key":%q,"exists":false}],`, op.key)
		}
	}
	a := submit(urls, first, fmt.Sprintf(`{"nonce":%q,%s"ops":[{"op":"put","key":%q,"value":%q}]}`, op.value, condition, op.key, op.value))
	return registerResult{applied: a.status == http.StatusOK, unknown: a.status != http.StatusOK && a.status != http.StatusConflict}
}

func TestABankKeepsItsTotal(t *testing.T) {
	const accounts, opening = 5, 100
	c := startNetwork(t, 7)
	urls := c.URLs()
	var books [accounts]atomic.Int64
	for i := range books {
		put(t, urls[0], fmt.Sprint("bank/", i), strconv.Itoa(opening))
		books[i].Store(opening)
	}
	underFaults(t, c, func(client, i int, random *rand.Rand) bool {
		first := random.IntN(len(urls))
		if i%3 == 0 {
			var p page
			if !call(http.MethodGet, urls[first]+"/v1/kv?prefix=bank/", "", 2*time.Second).into(&p) {
				return false
			}
			total := 0
			for _, it := range p.Items {
				balance, err := strconv.ParseUint(it.Value, 10, 31)
				if total += int(balance); err != nil {
					t.Errorf("%s holds %q", it.Key, it.Value)
				}
			}
			if total != accounts*opening {
				t.Errorf("%s shows a total of %d: %+v", urls[first], total, p.Items)
			}
			return true
		}
		from, to, amount := random.IntN(accounts), random.IntN(accounts), 1+random.Int64N(opening/2)
		a := submit(urls, first, fmt.Sprintf(`{"nonce":"%d-%d","ops":[{"op":"add","key":"bank/%d","amount":%d},{"op":"add","key":"bank/%d","amount":%d,"min":0}]}`,
			client, i, to, amount, from, -amount))
		if a.status == http.StatusOK {
			books[from].Add(-amount)
			books[to].Add(amount)
		} else if a.status != http.StatusConflict {
			t.Errorf("a transfer ended with %d %s", a.status, a.body)
		}
		return true
	})
	// The total would survive a transfer that applied twice. The books would not.
	for i := range books {
		expect(t, urls, fmt.Sprint("bank/", i), fmt.Sprint(books[i].Load()))
	}
}
