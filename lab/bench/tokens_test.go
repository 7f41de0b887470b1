package bench

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// BenchmarkTokenWrites gives the rate of writes on four replicas with a token that signs each entry, as a share
// of that with a token that does not. The two take turns, so that both meet the same load on the machine.
func BenchmarkTokenWrites(b *testing.B) {
	for _, writers := range []int{1, 64} {
		b.Run(fmt.Sprint("writers=", writers), func(b *testing.B) {
			clients := tokenClients(b)
			var took [2]time.Duration
			for b.Loop() {
				for i, client := range clients {
					start := time.Now()
					var group sync.WaitGroup
					for writer := range writers {
						group.Go(func() {
							for range 10 {
								if _, err := client.Put(b.Context(), fmt.Sprint("k", writer), "v"); err != nil {
									b.Error(err)
								}
							}
						})
					}
					group.Wait()
					took[i] += time.Since(start)
				}
			}
			b.ReportMetric(float64(b.N*writers*10)/took[1].Seconds(), "writes/s")
			b.ReportMetric(took[0].Seconds()/took[1].Seconds(), "share")
		})
	}
}

// tokenClients starts a network, and gives a client whose token has no key, and then one whose token has.
func tokenClients(b *testing.B) (clients []*sdk.Client) {
	network := devnet.ForTest(b, devnet.Options{Replicas: 4, Closed: true})
	account := txn.Account{
		Name: "shop", Write: []string{""}, Gateways: []chain.ID{0},
		Tokens: []chain.Hash{txn.TokenHash("keyless"), txn.TokenHash("keyed")}, TokenKeys: []txn.TokenKey{txn.KeyOfToken("keyed")},
	}
	signed := txn.Signed{Account: "admin", Payload: fmt.Appendf(nil, `{"nonce":"1","ops":[{"op":"put_account","account":%s}]}`, account.AppendJSON(nil))}
	signed.Sign(network.Genesis().ChainID(), network.AdminKey())
	for _, token := range []string{"", "keyless", "keyed"} {
		client, err := sdk.New(sdk.Config{URLs: network.URLs()[:1], Token: token})
		if err != nil {
			b.Fatal(err)
		}
		b.Cleanup(func() { client.Close() })
		clients = append(clients, client)
	}
	if _, err := clients[0].SubmitJSON(b.Context(), signed.AppendJSON(nil), false); err != nil {
		b.Fatal(err)
	}
	return clients[1:]
}
