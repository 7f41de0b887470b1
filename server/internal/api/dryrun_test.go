package api_test

import (
	"crypto"
	"crypto/ed25519"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/devnet"
)

// forDryRun turns a signed body into a dry run's. The key signs afresh, and the other signatures are assumed.
func (c client) forDryRun(body string, key ed25519.PrivateKey) string {
	request, err := txn.Parse([]byte(body))
	if err != nil {
		c.t.Fatal(err)
	}
	var signer crypto.Signer
	if key != nil {
		signer = key
	}
	trial, err := request.Signed.ForDryRun(c.chain(), signer)
	if err != nil {
		c.t.Fatal(err)
	}
	return string(trial.AppendJSON(nil))
}

func TestWhatIsSignedForADryRunIsNeverOrdered(t *testing.T) {
	c := start(t, devnet.Options{Closed: true, Replicas: 1})
	alder, birch := keyOf(1), keyOf(2)
	narrow := c.account("alder", `"read":["a/"],"write":["a/"],`+keysField(alder))
	c.account("birch", keysField(birch))
	auditor := c.account("auditor", `"read":[""]`)

	alone := sign(c.chain(), "alder", withNonce("alone", puts("a/k", "1")), alder)
	c.dryRun(alone).refuses(400, "invalid_transaction", "kauri/dry-run/v1")
	c.dryRun(c.forDryRun(alone, alder)).is(200, `"dry_run":true`)

	both := sign(c.chain(), "alder", `{"nonce":"both","signers":["birch"],"ops":[{"op":"put","key":"a/k","value":2}]}`, alder, birch)
	c.dryRun(both).refuses(400, "invalid_transaction")
	auditor.dryRun(c.forDryRun(both, nil)).is(200, `"dry_run":true`)
	// Otherwise alder could try what only birch may do, and learn from the outcome.
	narrow.dryRun(c.forDryRun(both, alder)).refuses(403, "forbidden", "read every key")
	c.dryRun(c.forDryRun(both, alder)).refuses(403, "forbidden", "read every key")
	trial := txn.Signed{Account: "alder", Payload: []byte(`{"nonce":"n","signers":["birch"],"ops":[{"op":"delete","key":"a/k"}]}`), DryRun: true}
	trial.Sign(c.chain(), alder)
	c.dryRun(string(trial.AppendJSON(nil))).refuses(401, "unauthenticated", "has not signed")
	trial.Sign(c.chain(), birch)
	c.dryRun(string(trial.AppendJSON(nil))).is(200)

	for _, recorded := range []string{c.forDryRun(alone, alder), c.forDryRun(both, alder), c.forDryRun(both, nil), string(trial.AppendJSON(nil))} {
		auditor.post(recorded).refuses(401, "unauthenticated")
		auditor.batch("", recorded).is(200, `"state":"rejected"`)
	}
	auditor.get("/v1/kv/a/k").refuses(404, "key_not_found")
	c.post(both).is(200)
}

func TestASelfSignedTokenLastsADayAtMost(t *testing.T) {
	c := start(t, devnet.Options{Closed: true, Replicas: 1})
	c.selfSigned(c.chain(), "admin", c.network.AdminKey(), 24*time.Hour).get("/v1/kv").is(200)
	c.selfSigned(c.chain(), "admin", c.network.AdminKey(), 25*time.Hour).get("/v1/kv").refuses(401, "unauthenticated", "at most 24 hours")
}
