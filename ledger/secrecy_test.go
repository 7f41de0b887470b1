package ledger_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// firms is a closed chain on which the bank reads everything, and each firm writes every key but reads only under its own balance.
func firms(t testing.TB, v protocol.Version) fixture {
	g := ledgertest.Genesis(1)
	g.Format, g.Open = v.Format(), false
	for name, read := range map[string]string{"bank": "", "alder": "balance/alder", "birch": "balance/birch"} {
		g.Accounts = append(g.Accounts, txn.Account{Name: name, Protected: true, Keys: []txn.Key{ledgertest.Public(name)}, Read: []string{read}, Write: []string{""}})
	}
	slices.SortFunc(g.Accounts, func(a, b txn.Account) int { return strings.Compare(a.Name, b.Name) })
	return start(t, g)
}

// recipe is the op that puts the money rule of the manual, which the example shares.
func recipe(t testing.TB) string {
	rule, err := os.ReadFile("../examples/payments/money.json")
	if err != nil || !json.Valid(rule) {
		t.Fatal(err)
	}
	for _, page := range []string{"../docs/rules.md", "../docs/tutorial.md"} {
		if text, _ := os.ReadFile(page); !strings.Contains(string(text), string(rule)) {
			t.Fatalf("%s has another money rule than the example", page)
		}
	}
	return fmt.Sprintf(`{"op":"put_rule","rule":%s}`, rule)
}

func (f fixture) rehearse(s *envelope.Submission) effects.Outcome {
	out, err := f.Ledger.Rehearse(s, 0, 0, func(effects.Summary) effects.Reader { return f.store })
	f.Must(err)
	return out
}

// told is all that an outcome says to its sender.
func told(o effects.Outcome) string {
	return fmt.Sprintf("%s %v %v cost %d %q", ledgertest.Verdict(o), o.Rejected, o.Receipt.Breach, o.RuleCost, o.Fault)
}

func probe(r *rand.Rand) string {
	pick := func(from ...string) string { return from[r.IntN(len(from))] }
	amount := func() string {
		return pick("0", "0.01", "1", "3", "4217.34", "4217.35", "4217.36", "1e-29", "1e-40", "9e31", "1e45", "9e77", fmt.Sprint(r.IntN(5000)))
	}
	var ops []string
	for range 1 + r.IntN(2) {
		other := pick("birch", "birch", "bank")
		ops = append(ops, pick(
			pay("alder", other, amount()), pay("alder", other, amount()), pay(other, "alder", amount()), pay("bank", "birch", amount()),
			pay(other, "alder", "5")+","+pay("alder", other, "5"),
			fmt.Sprintf(`{"op":"add","key":"balance/%s","amount":%s%s%s}`, other, pick("", "-"), amount(), pick("", "", `,"min":0`, `,"max":4000`)),
			fmt.Sprintf(`{"op":"put","key":"balance/%s","value":%s}`, other, pick(amount(), "null", `"x"`)),
			fmt.Sprintf(`{"op":"delete","key":"balance/%s"}`, other),
		))
	}
	return strings.Join(ops, ",")
}

func TestWhoeverMayOnlyPayLearnsNoBalance(t *testing.T) {
	for _, c := range []struct {
		name, rule string
		protocol   protocol.Version
	}{{"the recipe", recipe(t), 3}, {"a rule that tests every balance", moneyRule, 3}, {"a dry run before the upgrade", moneyRule, 2}} {
		seen := map[string]int{}
		for seed, hidden := range []string{"", "0", "0.01", "123456789012345678901234567890123.45"} {
			var twins []fixture
			for _, balance := range []string{"4217.35", hidden} {
				f := firms(t, c.protocol)
				f.Expect("committed", f.Admin("%s", c.rule))
				issue := pay("bank", "alder", "100000")
				if balance != "" {
					issue += "," + pay("bank", "birch", balance)
				}
				f.Expect("committed", f.by("bank", issue))
				twins = append(twins, f)
			}
			r := rand.New(rand.NewPCG(uint64(seed), 2))
			for range 150 {
				ops := probe(r)
				var heard [2]string
				for i, f := range twins {
					s := f.by("alder", ops)
					dry := f.rehearse(s)
					seen[strings.Fields(ledgertest.Verdict(dry))[0]]++
					if heard[i] = told(dry); c.protocol.HidesValues() {
						heard[i] += "; " + told(f.Commit(s)[0])
					}
				}
				if heard[0] != heard[1] {
					t.Fatalf("%s: %s tells 4217.35 from %q:\n%s\n%s", c.name, ops, hidden, heard[0], heard[1])
				}
			}
		}
		if min(seen["committed"], seen["forbidden"], seen["rule_violated"]) < 50 {
			t.Errorf("%s: the probes came out as %v", c.name, seen)
		}
	}
}

func TestARuleComparesNoHiddenValueWithTheSendersChoice(t *testing.T) {
	const put, remove = `{"op":"put","key":"k/1","value":7}`, `{"op":"delete","key":"k/1"}`
	add := func(key string, n int) string { return fmt.Sprintf(`{"op":"add","key":%q,"amount":%d}`, key, n) }
	for _, c := range []struct{ require, ops, want string }{
		{"!existed", put, "forbidden"},
		{"exists || before == null", remove, "forbidden"},
		{"change > 0", put, "forbidden"},
		{"after > 5", put, "committed"},
		{"after == get(key)", put, "committed"},
		{"change > 0", add("k/1", 1), "committed"},
		{"change > 0", add("k/1", 1) + "," + add("k/1", -2), "rule_violated 0"},
		{"decimal(after) >= 0", add("k/1", 1), "committed"},
		{"decimal(after) >= 0", add("k/1", -1), "forbidden"},
		{"100 >= decimal(after)", add("k/1", 1), "forbidden"},
		{"100 >= decimal(after)", add("k/1", -1), "committed"},
		{"decimal(after) >= 60", add("k/1", 1000), "forbidden"},
		{"decimal(after) % 2 == 0", add("k/1", 2), "forbidden"},
		{"decimal(before) + change < 100", add("k/1", 1), "forbidden"},
		{"existed", add("k/1", 1), "forbidden"},
		{"existed || change > 0", add("k/1", 1), "committed"},
		{"decimal(get('secret')) > 5 && after > 5", put, "committed"},
		{"decimal(get('secret')) > 5", put + "," + add("secret", -1), "forbidden"},
		{"after < decimal(get('secret'))", put, "forbidden"},
		{"[decimal(get('secret'))].exists(x, x > after)", put, "forbidden"},
		{"get('balance/alder') == get('secret')", put, "forbidden"},
		{"has_key('customers/' + name)", put, "forbidden"},
		{"!has_key('balance/alder/' + name)", put, "committed"},
		{"change_of('secret') == 0", put, "committed"},
		{"change_of('secret') == after", put + "," + add("secret", 3) + "," + add("secret", 4), "committed"},
		{"change_of('secret') == 0", put + `,{"op":"put","key":"secret","value":9}`, "forbidden"},
		{"change_of('absent') == 0", put + `,{"op":"delete","key":"absent"}`, "forbidden"},
		{"change_of(key) > 0", put, "forbidden"},
		{"change_of('balance/alder') < decimal(get('secret'))", put, "forbidden"},
		{"decimal(get_before('secret')) > 5", put, "committed"},
		{"decimal(get_before('secret')) > after", put, "forbidden"},
		{"get_before('secret') == get('secret')", put + `,{"op":"put","key":"secret","value":"9"}`, "forbidden"},
		{"get_before('secret') == get('secret')", put + "," + add("secret", 0), "forbidden"},
		{"get_before('k/1') == '50'", put, "forbidden"},
		{"memo == get('secret')", put, "forbidden"},
		{"sha256(get('secret')) == sha256(key)", put, "forbidden"},
	} {
		f := firms(t, 3)
		f.Expect("committed", f.by("bank", add("k/1", 50)+","+add("secret", 9)))
		f.Expect("committed", f.Admin("%s", putRule("r", "k/", c.require)))
		if got := ledgertest.Verdict(f.Commit(f.by("alder", c.ops))[0]); got != c.want {
			t.Errorf("under %s, %s is %s, want %s", c.require, c.ops, got, c.want)
		}
		cosigned := f.Signed("alder", listing(f.Ops("%s", c.ops), "bank"), "alder", "bank")
		if got := f.Commit(cosigned)[0].Rejected; got != nil {
			t.Errorf("under %s, %s with a co-signer that may read gets %v", c.require, c.ops, got)
		}
	}
}

func TestAVerdictOnAHiddenValueHasOneReasonAndOneCost(t *testing.T) {
	f := firms(t, 3)
	f.Expect("committed", f.Admin("%s", putRule("r", "k/", "get('market').open")))
	for _, market := range []string{`{"open":false}`, `{"open":5}`, `{}`, `"a text of some length, which has no fields at all"`} {
		f.Expect("committed", f.by("bank", `{"op":"put","key":"market","value":`+market+`}`))
		if got := told(f.rehearse(f.by("alder", `{"op":"put","key":"k/1","value":1}`))); got != `rule_violated 0 <nil> {0 not_true} cost 2048 ""` {
			t.Errorf("with %s: %s", market, got)
		}
	}
}

func TestWhetherABlindAddFitsDoesNotDependOnItsAmount(t *testing.T) {
	for balance, want := range map[string]string{
		strings.Repeat("9", 44) + "." + strings.Repeat("9", 33): "committed", "1e44": "out_of_range 0", "1e-34": "out_of_range 0", "-9e77": "out_of_range 0",
	} {
		for _, amount := range []string{"0", "1", "-1", "1e-30", strings.Repeat("9", 32)} {
			f := firms(t, 3)
			f.Commit(f.by("bank", `{"op":"put","key":"n","value":`+balance+`}`))
			add := `{"op":"add","key":"n","amount":` + amount + `}`
			f.Expect(want, f.by("alder", add+","+add))
		}
	}
}

// Blocks must mean to this release what they do to the last, so only the gateway refuses.
func TestBeforeTheUpgradeAGatewayRefusesWhatABlockWouldTake(t *testing.T) {
	f := firms(t, 2)
	f.Commit(f.Admin(moneyRule), f.by("bank", pay("bank", "birch", "5")+`,{"op":"put","key":"coins/1","value":9}`))
	for want, s := range map[string]*envelope.Submission{
		"forbidden":      f.by("alder", `{"op":"put","key":"balance/birch","value":5}`),
		"invalid_rule":   f.Admin("%s", putRule("late", "late/", "time < timestamp(0) + duration('30d')")),
		"upgrade_needed": f.Admin(`{"op":"put_rule","rule":{"name":"coins","prefix":"coins/","conserve":true}}`),
	} {
		if got, err := f.Ledger.Admit(0, s); err != nil || got[0] == nil || got[0].Code != want {
			t.Errorf("got %v and %v, want %s", got[0], err, want)
		}
		f.Expect("committed", s)
	}
}

func TestTheRecipeRefusesAPayeeThatIsNoAccount(t *testing.T) {
	f := firms(t, 3)
	f.Commit(f.Admin("%s", recipe(t)), f.by("bank", pay("bank", "alder", "100")))
	for _, payee := range []string{"birch/", "Birch", "b\u0456rch", "birch ", "", "cedar"} {
		f.breaks(0, txn.NotTrue, 1, f.by("alder", pay("alder", payee, "1")))
	}
	outcomes := f.Commit(f.Admin(`{"op":"put_account","account":{"name":"cedar"}}`), f.by("alder", pay("alder", "cedar", "1")))
	// A cost is consensus.
	if got := told(outcomes[1]); got != `committed <nil> {0 not_true} cost 1753 ""` {
		t.Errorf("a payment to a new account: %s", got)
	}
}
