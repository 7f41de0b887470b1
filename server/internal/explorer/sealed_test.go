//go:build browser

package explorer_test

import (
	"testing"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/txn"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/devnet"
)

func TestWhoMayReadASealedValueAndWhoErasedIt(t *testing.T) {
	network := devnet.ForTest(t, devnet.Options{Replicas: 1})
	submit := func(op string, bodies ...[]byte) {
		var transaction kauri.Transaction
		err := transaction.UnmarshalJSON(txn.AppendBodies([]byte(`{"ops":[`+op+`]}`), bodies))
		if err == nil {
			_, err = adminOf(t, network).Submit(t.Context(), &transaction)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	submit(`{"op":"put_account","account":{"name":"alder","protected":true,"recipients":["` + ledgertest.Recipient + `"]}}`)
	submit(ledgertest.SealedOp("deals/17", ledgertest.Body("price"), "alder"), ledgertest.Body("price"))
	b := openTab(t, network.URLs()[0]+"/#/key?key=deals/17")
	b.await("#seal dd", "alder")
	b.await("h2", "Sealed value")
	b.lookAt("sealed")
	submit(`{"op":"erase","key":"deals/17"}`)
	b.visit("#/keys")
	b.await("td", "(erased)")
	b.visit("#/key?key=deals/17")
	b.await("#seal dt", "Erased by")
	b.await("#history", "for alder; erased by admin")
	b.lookAt("erased")
}
