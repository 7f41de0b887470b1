package bench_test

import (
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/bench"
	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestPaymentsCommitUnderTheMoneyRule(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1})
	nodes := bench.NewNodes(network.URLs(), "", 2)
	defer nodes.Close()
	admin := bench.Admin{Nodes: nodes, Chain: network.Genesis().ChainID(), Account: "admin", Key: network.AdminKey()}
	if err := admin.PutMoneyRule(t.Context()); err != nil {
		t.Fatal(err)
	}
	payments, err := admin.OpenAccounts(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, payments.SignEach = range []bool{false, true} {
		result, err := bench.Run(t.Context(), payments, bench.Load{Clients: 2, Batch: 10, PairBytes: 30, Duration: time.Hour, Count: 25})
		if err != nil || result.Committed != 25 || result.ReadBack == 0 {
			t.Errorf("signing each is %t: got %+v, %v", payments.SignEach, result, err)
		}
	}
}
