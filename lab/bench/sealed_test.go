package bench

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"filippo.io/age"

	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// BenchmarkSealedWrites gives the rate at which four replicas commit sealed values, as a share of that of clear values which
// are as large as the bodies. The two take turns. Sealing is the client's work, so it is done before the clock starts.
func BenchmarkSealedWrites(b *testing.B) {
	for _, load := range []struct{ bytes, writers, batch int }{{100, 1, 1}, {100, 64, 1}, {100, 8, 250}, {4 << 10, 8, 50}, {64 << 10, 8, 4}} {
		b.Run(fmt.Sprintf("bytes=%d/writers=%d/batch=%d", load.bytes, load.writers, load.batch), func(b *testing.B) {
			client, secret := sealingClient(b), make([]byte, load.bytes/2)
			value := func() string {
				_, _ = rand.Read(secret)
				return hex.EncodeToString(secret)
			}
			_, err := client.Put(b.Context(), "sample", sdk.Sealed{Value: value(), Readers: []string{"ann"}})
			sample, errGet := client.Get(b.Context(), "sample")
			if err := errors.Join(err, errGet); err != nil {
				b.Fatal(err)
			}
			const rounds = 10
			var took [2]time.Duration
			for turn := 0; b.Loop(); turn++ {
				for kind := range took {
					all := make([]*sdk.Transaction, load.writers*rounds*load.batch)
					for i := range all {
						var v any = sdk.Sealed{Value: value(), Readers: []string{"ann"}}
						if kind == 0 {
							clear := make([]byte, sample.Sealed.Size)
							_, _ = rand.Read(clear)
							v = clear
						}
						all[i] = sdk.NewTransaction().Put(fmt.Sprint(kind, "/", turn, "/", i), v)
					}
					if err := client.Seal(b.Context(), all...); err != nil {
						b.Fatal(err)
					}
					took[kind] += timeBatches(b, client, all, load.writers, load.batch)
				}
			}
			b.ReportMetric(float64(b.N*load.writers*rounds*load.batch)/took[1].Seconds(), "writes/s")
			b.ReportMetric(took[0].Seconds()/took[1].Seconds(), "share")
		})
	}
}

// timeBatches has each writer commit its part of the transactions, a batch at a time.
func timeBatches(b *testing.B, client *sdk.Client, all []*sdk.Transaction, writers, batch int) time.Duration {
	start := time.Now()
	var group sync.WaitGroup
	for part := range slices.Chunk(all, len(all)/writers) {
		group.Go(func() {
			for some := range slices.Chunk(part, batch) {
				if receipts, err := client.Batch(b.Context(), some); err != nil || receipts[0].State != sdk.Committed {
					b.Error(receipts, err)
				}
			}
		})
	}
	group.Wait()
	return time.Since(start)
}

// sealingClient starts a network, and gives a client that can seal for the account ann.
func sealingClient(b *testing.B) *sdk.Client {
	network := devnet.ForTest(b, devnet.Options{Replicas: 4})
	identity, errIdentity := age.GenerateX25519Identity()
	recipients := []string{identity.Recipient().String()}
	client, err := sdk.New(sdk.Config{URLs: network.URLs(), Recipients: map[string][]string{"ann": recipients}, Identities: []age.Identity{identity}})
	if err := errors.Join(errIdentity, err); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(client.Close)
	account := txn.Account{Name: "ann", Protected: true, Recipients: recipients}
	signed := txn.Signed{Account: "admin", Payload: fmt.Appendf(nil, `{"nonce":"1","ops":[{"op":"put_account","account":%s}]}`, account.AppendJSON(nil))}
	signed.Sign(network.Genesis().ChainID(), network.AdminKey())
	if _, err := client.SubmitJSON(b.Context(), signed.AppendJSON(nil), false); err != nil {
		b.Fatal(err)
	}
	return client
}
