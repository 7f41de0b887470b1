package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/devnet"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestRuleTestNamesWhatARuleWouldStrand(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1, Closed: true})
	admin, money := u.admin(), "../../examples/payments/money.json"
	key := filepath.Join(t.TempDir(), "alder.key")
	admin.run("account", "create", "alder", "--protected", "--read-key", "balance/alder", "--public-key", succeed(t, "keygen", "--key", key))
	admin.run("account", "create", "bank", "--protected", "--public-key", succeed(t, "keygen", "--key", key+"2"))
	admin.run("account", "create", "plain")
	for name, value := range map[string]string{"alder": "5", "bank": "-5", "admin": "0.005", "Alder": "1", "plain": "2", "\x1b[2J": "junk"} {
		admin.run("put", "balance/"+name, value)
	}
	listed := func(rule string) (found []string) {
		var out bytes.Buffer
		status := execute(t.Context(), slices.Concat([]string{"rule", "test", rule, "--json"}, admin.flags), nil, &out, io.Discard)
		for line := range strings.Lines(out.String()) {
			var r refusal
			if err := json.Unmarshal([]byte(line), &r); err != nil {
				t.Fatal(err)
			}
			found = append(found, fmt.Sprintf("%q %s %t", r.Key, r.Reason, r.Stranded))
		}
		if (status == exitFailed) != (len(found) > 0) {
			t.Errorf("it lists %q, and exits with %d", found, status)
		}
		return found
	}
	for rule, want := range map[string][]string{
		money: {`"balance/\x1b[2J" not_a_number true`, `"balance/Alder" not_true true`, `"balance/admin" not_true true`, `"balance/plain" signer_not_protected true`},
		u.file("once.json", `{"name":"once","prefix":"","require":"!existed"}`):                                 nil,
		u.file("small.json", `{"name":"small","prefix":"balance/a","require":"!exists || decimal(after) < 1"}`): {`"balance/alder" not_true false`},
	} {
		if got := listed(rule); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", rule, got, want)
		}
	}
	u.with("--key", key, "--account", "alder").isRefused("may not read every key", "rule", "test", money)

	pay := func(amount string) string {
		return u.file("pay.json", `{"ops":[{"op":"add","key":"balance/alder","amount":-`+amount+`},{"op":"add","key":"balance/bank","amount":`+amount+`}]}`)
	}
	admin.sees("would let it pass, at a cost of", "rule", "test", money, pay("5"), "--sender", "alder")
	admin.isRefused(`ops[0] on "balance/alder": only the owner spends`, "rule", "test", money, pay("5"))
	admin.isRefused("rule_violated", "rule", "test", money, pay("5.01"), "--sender", "alder")
	admin.isRefused(`no account "cedar"`, "rule", "test", money, pay("5"), "--sender", "cedar")
	if got := admin.run("rule", "list"); got != "" {
		t.Errorf("there are rules: %s", got)
	}
}

func TestHistoryIsAStatement(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	u.run("put", "n", "10", "--memo", "opening")
	u.sees(`with the results ["12.5"]`, "tx", u.file("add.json", `{"ops":[{"op":"add","key":"n","amount":2.5}]}`), "--memo", "oak\x1b[2J")
	period := []string{"history", "n", "--since", "2020-01-01", "--until", "2999-01-01 00:00", "--oldest-first"}
	if got := u.run(period...); !regexp.MustCompile(`(?s)CHANGE +MEMO\n.* 10 +opening\n.* 2\.5 +"oak\\x1b\[2J"$`).MatchString(got) {
		t.Errorf("it prints %s", got)
	}
	if got := u.run("history", "n", "--until", "2020-01-01"); got != "" {
		t.Errorf("it prints %s", got)
	}
	got := succeed(t, "verify", "--genesis", folder.Genesis(u.network.Root()), u.file("proof.json", u.run(append(period, "--proof")...)))
	if !strings.Contains(got, "SO FAR") || !strings.Contains(got, `change "2.5", memo "oak\x1b[2J"`) {
		t.Errorf("verify printed %s", got)
	}
}

func TestImportHalvesATransactionThatIsTooCostly(t *testing.T) {
	u := newUser(t, devnet.Options{Replicas: 1})
	rows := "key,name\n"
	for i := range importOps + 100 {
		rows += fmt.Sprintf("k/%03d,x\n", i)
	}
	file := u.file("rows.csv", rows)
	u.run("put", "banned", `["`+strings.Repeat(`a","`, 999)+`a"]`, "--parse")
	u.admin().run("rule", "put", u.file("rule.json", `{"name":"banned","prefix":"k/","require":"!(after.name in get('banned'))"}`))
	u.admin().run("rule", "put", u.file("rule.json", `{"name":"shut","prefix":"k/3","require":"false"}`))
	u.isRefused("at least 250 of 600 rows are in", "import", file)
	u.admin().run("rule", "delete", "shut")
	u.sees("wrote 350 rows; an earlier run of this import wrote the other 250", "import", file)
	u.sees("wrote 600 rows", "import", file)
	if got := strings.Count(u.run("history", "k/000", "--json"), `"version"`); got != 2 {
		t.Errorf("two imports wrote the first key %d times", got)
	}
}
