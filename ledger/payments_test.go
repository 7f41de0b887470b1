package ledger_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Each step follows a read that may have put the key in the cache of numbers, in this block or an earlier one.
func TestABalanceIsWhatTheLastCommitLeft(t *testing.T) {
	f, random, want := consortium(t), rand.New(rand.NewPCG(3, 4)), map[string]int{}
	for range 300 {
		var block []*envelope.Submission
		var results []string
		// A branch that is dropped leaves nothing behind.
		f.Certify(f.Block(f.Ledger.Head().Ref(), f.Plain(f.Ops(`{"op":"add","key":"k0","amount":1000}`))))
		for range 1 + random.IntN(3) {
			var ops string
			key := fmt.Sprint("k", random.IntN(3))
			switch random.IntN(6) {
			case 0:
				want[key], ops = 0, fmt.Sprintf(`{"op":"delete","key":%q}`, key)
			case 1:
				want[key], ops = 7, fmt.Sprintf(`{"op":"put","key":%q,"value":7.%s}`, key, strings.Repeat("0", 1+random.IntN(60)))
			default:
				want[key]++
				ops = fmt.Sprintf(`{"op":"add","key":%q,"amount":1,"min":%d,"max":%[2]d}`, key, want[key])
			}
			block, results = append(block, f.Plain(f.Ops("%s", ops))), append(results, "committed")
		}
		if got := verdicts(f.Commit(block...)); got != strings.Join(results, ", ") {
			t.Fatalf("got %s, where the keys should be %v", got, want)
		}
	}
}

func TestATotalMayPassTheLongestDecimalOnItsWayToZero(t *testing.T) {
	f := consortium(t)
	f.Expect("committed", f.approved(`{"op":"put_rule","rule":{"name":"c","prefix":"","conserve":true}}`))
	const ops = `{"op":"put","key":"a","value":9e77},{"op":"put","key":"b","value":9e77},{"op":"put","key":"c","value":1e-70},` +
		`{"op":"put","key":"d","value":-9e77},{"op":"put","key":"e","value":-9e77},{"op":"put","key":"f","value":%s}`
	f.breaks(0, txn.NotConserved, 0, f.Plain(f.Ops(ops, "0")))
	f.Expect("committed", f.Plain(f.Ops(ops, "-1e-70")))
}

// BenchmarkExecution runs blocks in memory, and gives the least time that a transaction took, which other work on the machine hardly changes.
func BenchmarkExecution(b *testing.B) {
	const accounts, batches, batch = 500, 5, 100
	for _, kind := range []string{"payments", "puts"} {
		b.Run(kind, func(b *testing.B) {
			g := ledgertest.Genesis(1)
			g.Format, g.Open = protocol.Newest.Format(), kind == "puts"
			f, random := start(b, g), rand.New(rand.NewPCG(1, 2))
			var ops []string
			for i := range accounts {
				ops = append(ops, fmt.Sprintf(`{"op":"put_account","account":{"name":"p%d","protected":true,"write":[""],"read_keys":["balance/p%[1]d"],"keys":["%s"]}},{"op":"add","key":"balance/p%[1]d","amount":1e9}`, i, ledgertest.Public("payer")))
			}
			f.Expect("committed", f.Admin("%s", strings.Join(ops, ",")))
			f.Expect("committed", f.Admin("%s", adopting(moneyRule, accounts, "500000000000")))
			var blocks [2]*chain.Block
			for i := range blocks {
				var all []*envelope.Submission
				for range batches {
					payer, payloads := fmt.Sprint("p", random.IntN(accounts)), make([][]byte, batch)
					for j := range payloads {
						payloads[j] = []byte(f.Ops("%s", pay(payer, fmt.Sprint("p", random.IntN(accounts)), "12.55")))
						if kind == "puts" {
							all = append(all, f.Put(txn.NewNonce(), strings.Repeat("x", 224)))
						}
					}
					body, _ := txn.SignBatch(f.Ledger.Chain(), payer, ledgertest.Key("payer"), payloads)
					requests, _ := txn.ParseSignedBatch(body)
					for _, request := range requests {
						if s, err := envelope.NewSubmission(f.Ledger.Chain(), request, envelope.Bearer{}); err == nil && kind == "payments" {
							all = append(all, s)
						}
					}
				}
				blocks[i] = f.Block(f.Ledger.Head().Ref(), all...)
			}
			least := time.Hour
			for i := 0; b.Loop(); i++ {
				began := time.Now()
				_, err := f.Ledger.Execute(blocks[i%2])
				f.Must(err)
				least = min(least, time.Since(began))
			}
			if f.CommitBlocks(blocks[0]); strings.Count(verdicts(f.Last.Entries[0].Outcomes), "committed") != batches*batch {
				b.Fatal(verdicts(f.Last.Entries[0].Outcomes))
			}
			b.ReportMetric(float64(least)/(batches*batch), "ns/transaction")
		})
	}
}
