package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/oldchain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/server/devnet"
)

const (
	moneyRule = `{"op":"put_rule","rule":{"name":"money","prefix":"balance/","conserve":true,"message":"<only> the owner spends",
		"require":"(change >= 0 || signed_by(name)) && (decimal(after) >= 0 || name == 'bank')"}}`
	issue = `"ops":[{"op":"add","key":"balance/shop","amount":10},{"op":"add","key":"balance/bank","amount":-10}]`
)

func ruleOp(name, prefix, require string) string {
	return fmt.Sprintf(`{"op":"put_rule","rule":{"name":%q,"prefix":%q,"require":%q}}`, name, prefix, require)
}

func (c client) dryRun(body string) reply {
	c.t.Helper()
	return c.do("POST", "/v1/transactions?dry_run=true", body)
}

func (c client) proves(path string, pieces ...string) {
	c.t.Helper()
	p, err := proofcore.Parse([]byte(c.get(path).is(200, pieces...).body))
	if err == nil {
		err = proofcore.NewVerifier(c.network.Genesis()).Verify(p)
	}
	if err != nil {
		c.t.Errorf("%s: %v", path, err)
	}
}

func TestARefusalNamesItsRuleWhereverItIsShown(t *testing.T) {
	c := start(t, devnet.Options{Closed: true})
	shop := c.account("shop", `"read":["balance/"],"write":["balance/"],`+keysField(keyOf(1)))
	bank := c.account("bank", `"protected":true,`+keysField(keyOf(2)))
	c.get("/v1/rules").refuses(401, "unauthenticated")
	shop.proves("/v1/proofs/rules", `"rules":[]`)
	c.administer(ruleOp("bad", "", "after >\n nothing")).refuses(400, "invalid_rule", "ops[0].rule.require: unknown name nothing", "(line 2, column 2)")
	put := c.administer(moneyRule).is(200)
	shop.at(1).get("/v1/rules").has("items.*.name", "money").has("items.0.conserve", "true")
	shop.proves("/v1/proofs/rules", `"name":"money"`)
	shop.proves("/v1/transactions/"+put.field("id")+"/proof", `"op":"put_rule"`)

	theft := `{"nonce":"theft",` + issue + `}`
	named := []string{`"rule":"money"`, `"key":"balance/bank"`, `"message":"<only> the owner spends"`, `"reason":"not_true"`}
	first := shop.post(theft).refuses(409, "rule_violated", named...).has("index", "1").has("receipt.state", "failed").has("receipt.rule", "money")
	// It is the rule of that time, whatever has taken its place since.
	c.administer(ruleOp("a", "balance/shop/", "after.n > 0")).is(200)
	if again := shop.at(2).post(theft); again.body != first.body {
		t.Errorf("a retry gets %s, not %s", again.body, first.body)
	}
	shop.batch("", theft).is(200, named...)
	shop.get("/v1/transactions/"+first.field("id")).is(200, named...)
	shop.get("/v1/blocks/"+first.field("receipt.height")).is(200, named...)
	shop.proves("/v1/transactions/"+first.field("id")+"/proof", `"reason":"not_true","rule_index":0`)
	shop.do("PUT", "/v1/kv/balance/shop/x", "1").refuses(409, "rule_violated", `"rule":"a"`, "is not a map", "(line 1, column 1)").lacks(`"message"`)

	payload := `{"nonce":"issue","signers":["bank"],` + issue + `}`
	shop.post(payload).refuses(400, "invalid_transaction", "only a signed payload")
	c.post(sign(c.chain(), "shop", payload, keyOf(1))).refuses(401, "unauthenticated", `signer \"bank\" has not signed`)
	id := c.post(sign(c.chain(), "shop", payload, keyOf(1), keyOf(2))).is(200).field("id")
	bank.proves("/v1/transactions/"+id+"/proof", `"signers":["bank"]`)
	back := strings.NewReplacer(":10", ":-10", ":-10", ":10").Replace(issue)
	shop.post("{"+back+"}").refuses(409, "rule_violated", "a bearer token never counts")
	c.post(sign(c.chain(), "shop", `{"nonce":"back",`+back+"}", keyOf(1))).refuses(409, "rule_violated", "only for protected accounts and admins")
}

func TestADryRunOrdersNothing(t *testing.T) {
	c := start(t, devnet.Options{})
	c.administer(ruleOp("once", "once/", "!existed")).is(200)
	write := withNonce("n", puts("once/a", "1"))
	c.at(1).dryRun(write).is(200, `"state":"committed"`, `"version":2,`, `"dry_run":true`, `"rule_cost":128`)
	c.dryRun(c.forDryRun(c.adminSigned(`{"op":"delete_rule","name":"once"}`), c.network.AdminKey())).is(200)
	c.dryRun(`{"ops":[{"op":"delete_rule","name":"once"}]}`).refuses(403, "forbidden")
	c.dryRun(`{"if":[{"key":"a","exists":true}],"ops":[{"op":"delete","key":"a"}]}`).refuses(409, "condition_failed")
	c.get("/v1/kv/once/a").is(404)
	c.post(write).is(200, `"version":2,`).lacks("dry_run")
	c.at(2).dryRun(write).is(200, `"version":2,`, `"dry_run":true`)
	c.dryRun(withNonce("n", puts("b", "1"))).refuses(422, "nonce_reused")
	c.at(3).dryRun(puts("once/a", "2")).refuses(409, "rule_violated", `"rule":"once"`).has("receipt.dry_run", "true")
	c.leniently().batch("?dry_run=true", puts("b", "1")).refuses(400, "invalid_parameter")
	c.leniently().do("POST", "/v1/transactions?dry_run=perhaps", puts("b", "1")).refuses(400, "invalid_parameter")
	c.put("b", "1").has("version", "3")
}

func TestCostlyTransactionsThatShareABlockAllCommit(t *testing.T) {
	c := start(t, devnet.Options{Replicas: 1})
	c.put("list", "["+strings.Repeat("0,", 199)+"0]")
	c.administer(ruleOp("loops", "r/", "get('list').all(a, get('list').all(b, true))")).is(200)
	var items []string
	for i := range 10 {
		items = append(items, puts(fmt.Sprint("r/", i), "1"))
	}
	got := c.batch("", items...).has("receipts.*.state", strings.TrimSpace(strings.Repeat("committed ", 10)))
	if got.field("receipts.0.height") == got.field("receipts.9.height") {
		t.Error("one block's reserve paid for them all")
	}
}

func TestRulesNeedProtocol2(t *testing.T) {
	c := start(t, oldchain.Found(t, protocol.First, devnet.Options{Replicas: 1}))
	each := func(check func(reply)) {
		check(c.administer(moneyRule))
		check(c.administer(`{"op":"delete_rule","name":"money"}`))
		check(c.administer(putKeylessAccount("bank", `"protected":true`)))
		check(c.post(sign(c.chain(), "admin", `{"nonce":"n","signers":["admin"],`+issue+`}`, c.network.AdminKey())))
		check(c.dryRun(puts("a", "1")))
		check(c.get("/v1/rules"))
		check(c.get("/v1/proofs/rules"))
	}
	each(func(r reply) { r.refuses(422, "upgrade_needed", "kauri upgrade") })
	c.administer(`{"op":"upgrade","protocol":2}`).is(200).has("version", "1")
	each(func(r reply) { r.is(200) })
}
