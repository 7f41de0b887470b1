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
