package api_test

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// ask puts a proposal of some ops on the ledger, and gives its id.
func (c client) ask(account string, key ed25519.PrivateKey, ops string) string {
	c.t.Helper()
	p := txn.Signed{Account: account, Payload: fmt.Appendf(nil, `{"nonce":%q,"expires":%q,"ops":[%s]}`, txn.NewNonce(), time.Now().Add(time.Hour).Format(time.RFC3339), ops)}
	p.Sign(c.chain(), key)
	op := txn.Op{Kind: txn.AskProposal, Admin: &txn.Admin{Payload: p.Payload, Signature: p.Signatures[0].Signature}}
	c.post(sign(c.chain(), account, withNonce(txn.InboxNoncePrefix+txn.NewNonce(), fmt.Sprintf(`{"ops":[%s]}`, op.AppendJSON(nil))), key)).is(200)
	return p.ProposalID(c.chain()).String()
}

func TestTheInboxAndTheHistoryOfGovernanceArePaged(t *testing.T) {
	c := start(t, devnet.Options{Closed: true, Replicas: 1})
	auditor := c.account("auditor", `"auditor":true`)
	var ids []string
	for i := range 3 {
		ids = append(ids, c.ask("admin", c.network.AdminKey(), fmt.Sprintf(`{"op":"put_rule","rule":{"name":"r%d","prefix":"","require":"true"}}`, i)))
		c.administer(fmt.Sprintf(`{"op":"put_account","account":{"name":"a","read":["%d"]}},{"op":"put_account","account":{"name":"ab"}}`, i)).is(200).has("approved_by.*", "admin")
	}
	c.ask("admin", c.network.AdminKey(), `{"op":"put","key":"own","value":1}`)
	slices.Sort(ids)
	for path, want := range map[[2]string]string{
		{"/v1/proposals?limit=2", "items.*.id"}:                           strings.Join(ids, " "),
		{"/v1/governance?account=a&limit=2", "items.*.op.account.read.*"}: "2 1 0",
		{"/v1/governance?limit=3", "items.*.op.account.name"}:             "ab a ab a ab a auditor",
	} {
		var got []string
		for cursor := ""; cursor != "null"; {
			page := auditor.get(path[0] + "&cursor=" + cursor).is(200)
			got, cursor = append(got, page.field(path[1])), page.field("next")
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s gave %q, want %q", path[0], got, want)
		}
	}
	auditor.get("/v1/governance?rule=a&account=a").refuses(400, "invalid_parameter")
	auditor.get("/v1/proposals/zz").refuses(400, "invalid_parameter")
	auditor.post(puts("k", "1")).refuses(403, "forbidden")
}

func TestABatchUnderOneSignatureGivesEachPayloadItsOwnOutcome(t *testing.T) {
	c := start(t, devnet.Options{Closed: true, Replicas: 1})
	c.account("shop", `"write":["a/"],`+keysField(keyOf(1)))
	payloads := [][]byte{[]byte(withNonce("0", puts("a/0", "1"))), []byte("{"), []byte(withNonce("2", puts("b", "1"))), []byte(withNonce("3", puts("a/3", "1")))}
	body, err := txn.SignBatch(c.chain(), "shop", keyOf(1), payloads)
	if err != nil {
		t.Fatal(err)
	}
	forged := bytes.Replace(body, []byte(`"ew==",`), nil, 1)
	c.do("POST", "/v1/batches", string(forged)).is(200).has("receipts.*.code", "unauthenticated unauthenticated unauthenticated")
	for range 2 {
		c.do("POST", "/v1/batches", string(body)).is(200).has("receipts.*.state", "committed rejected rejected committed").has("receipts.*.version", "2 null null 3")
	}
}

func TestNoAccountIsTooLargeForAProofOfGovernance(t *testing.T) {
	c := start(t, devnet.Options{Closed: true, Replicas: 1})
	prefixes := slices.Repeat([]string{`"` + strings.Repeat(`\u0001`, 1000) + `"`}, 200)
	c.account("large", `"read":[`+strings.Join(prefixes, ",")+`]`)
	auditor := c.account("auditor", `"auditor":true`)
	auditor.get("/v1/governance?account=large").has("items.*.abridged", "true")
	if _, err := proofcore.Parse([]byte(auditor.get("/v1/proofs/governance").is(200).body)); err != nil {
		t.Error(err)
	}
}
