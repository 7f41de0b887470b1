package txn

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

func TestTheBytesOfProtocol2ArePinned(t *testing.T) {
	for text, want := range map[string]string{
		`"ops":[{"op":"put_rule","rule":{"name":"a","prefix":"b","conserve":true,"require":"c","message":"d"}}]`: "0b 0161 0162 01 0163 0164",
		`"ops":[{"name":"a","op":"delete_rule"}]`:                              "0c 0161",
		`"ops":[{"op":"put_account","account":{"name":"a","protected":true}}]`: "04 0161 02 00 00 00 00 00 01 00 00",
		`"signers":["b","a"],"ops":[{"op":"delete","key":"k"}]`:                "02 016b 02 0162 0161",
	} {
		parsed, err := Parse([]byte(`{"nonce":"n",` + text + "}"))
		again, againErr := Parse(parsed.Transaction.AppendJSON(nil))
		if err != nil || againErr != nil {
			t.Fatal(text, err, againErr)
		}
		encoded := again.Transaction.Append(nil)
		if got := fmt.Sprintf("%x", encoded); got != "016e000001"+strings.ReplaceAll(want, " ", "") {
			t.Errorf("%s is %s", text, got)
		}
		var decoded Transaction
		if err := decoded.Decode(encoded); (err != nil) != (len(parsed.Transaction.Signers) > 0) || err == nil && string(decoded.Append(nil)) != string(encoded) {
			t.Errorf("%s decodes as %s, %v", text, decoded.AppendJSON(nil), err)
		}
	}
	receipt := Receipt{Failure: RuleViolated, Culprit: MaxOps - 1, Breach: Breach{MaxRules - 1, TooCostly}}
	outcome := receipt.AppendOutcome(nil)
	if got := fmt.Sprintf("%x", outcome[OutcomeBytes-3:]); got != "ff1be7" || ReadOutcome(wire.NewReader(outcome)) != receipt {
		t.Errorf("the outcome ends in %s", got)
	}
}

func TestMalformedRulesAndSignersNameTheCause(t *testing.T) {
	rule := func(fields string) string { return `{"ops":[{"op":"put_rule","rule":{"prefix":"",` + fields + `}}]}` }
	signers := func(list string) string { return `{"signers":` + list + `,"ops":[{"op":"delete","key":"k"}]}` }
	for text, want := range map[string]string{
		rule(`"name":"a b","conserve":true`):                                             "ops[0].rule.name: a rule's name is 1 to 64",
		rule(`"name":"a","require":"` + strings.Repeat("x", MaxRequireBytes+1) + `"`):    "ops[0].rule.require: it is at most 4096 bytes",
		rule(`"name":"a","require":"true","message":"` + strings.Repeat("é", 513) + `"`): "ops[0].rule.message: it is at most 1024 bytes",
		rule(`"name":"a","conserve":"yes"`):                                              "ops[0].rule.conserve: expected true or false",
		`{"ops":[{"op":"delete_rule"}]}`:                                                 `delete_rule needs the field "name"`,
		signers(`"birch"`):                                                               "signers: expected a list",
		signers(`["a","a"]`):                                                             "each listed once",
		signers(`["a",""]`):                                                              "signers[1]: an account's name",
		signers(`[` + strings.Repeat(`"a",`, MaxSigners) + `"b"]`):                       "more than 64 items",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s: got %v, want %s", text, err, want)
		}
	}
}
