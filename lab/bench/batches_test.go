package bench

import (
	"crypto/ed25519"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// BenchmarkSignedBatches gives the rate at which four replicas commit batches under one signature, as a share of that
// of the same transactions from nobody. Both go to one open network in turn, and the client's signing is on the clock.
func BenchmarkSignedBatches(b *testing.B) {
	for _, batch := range []int{10, 100, 1000} {
		b.Run(fmt.Sprint("batch=", batch), func(b *testing.B) {
			network := devnet.ForTest(b, devnet.Options{Replicas: 4})
			var clients [2]*sdk.Client
			for i, key := range []ed25519.PrivateKey{nil, network.AdminKey()} {
				var err error
				if clients[i], err = sdk.New(sdk.Config{URLs: network.URLs(), Account: "admin", Key: key}); err != nil {
					b.Fatal(err)
				}
				b.Cleanup(clients[i].Close)
			}
			const transactions, writers = 8000, 8
			var took [2]time.Duration
			for turn := 0; b.Loop(); turn++ {
				for _, kind := range []int{turn % 2, 1 - turn%2} {
					all := make([]*sdk.Transaction, transactions)
					for i := range all {
						all[i] = sdk.NewTransaction().Put(txn.NewNonce(), strings.Repeat(txn.NewNonce(), 9)[:224])
					}
					took[kind] += timeBatches(b, clients[kind], all, writers, batch)
				}
			}
			b.ReportMetric(float64(b.N*transactions)/took[1].Seconds(), "writes/s")
			b.ReportMetric(took[0].Seconds()/took[1].Seconds(), "share")
		})
	}
}
