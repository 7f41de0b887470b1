package ledger_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// recipes gives the rules of the manual's recipes for many currencies, the invoice and the escrow, as they stand at its end.
func recipes(t *testing.T) string {
	page, err := os.ReadFile("../docs/rules.md")
	if err != nil {
		t.Fatal(err)
	}
	byName := map[string]string{}
	for _, found := range regexp.MustCompile(`(?s)<<'END'\n(\{"name": "([^"]+)", "prefix": "(?:cash|invoices|escrows)/".*?)\nEND`).FindAllStringSubmatch(string(page), -1) {
		byName[found[2]] = `{"op":"put_rule","rule":` + found[1] + "}"
	}
	if len(byName) != 5 {
		t.Fatalf("the manual has %d such rules", len(byName))
	}
	return strings.Join(slices.Sorted(maps.Values(byName)), ",")
}

// terms is an escrow or an invoice.
type terms struct {
	Buyer    string    `json:"buyer"`
	Seller   string    `json:"seller"`
	Carrier  string    `json:"carrier"`
	Payee    string    `json:"payee"`
	Currency string    `json:"currency"`
	Amount   int       `json:"amount"`
	Deadline time.Time `json:"deadline"`
	State    string    `json:"state"`
}

// A market draws hostile transactions, and keeps books of its own by which to judge those that commit.
type market struct {
	fixture
	*rand.Rand
	balances map[string]int
	papers   map[string]terms
	// open lists the keys of the latest papers, and seen counts what has committed, by state.
	open []string
	seen map[string]int
}

var (
	traders    = []string{"bank", "alder", "birch", "cedar"}
	everybody  = append([]string{"admin", "south", "plain"}, traders...)
	currencies = []string{"NZD", "NZD", "AUD"}
)

func (m *market) oneOf(list []string) string { return list[m.IntN(len(list))] }

// mostly gives the right thing three times in four.
func (m *market) mostly(right string, wrong []string) string {
	if m.IntN(4) == 0 {
		return m.oneOf(wrong)
	}
	return right
}

// A draft is a transaction, with the accounts whose signatures an honest one would have.
type draft struct {
	ops, signers, memos []string
}

func (d *draft) move(currency, from, to string, amount int) {
	d.ops = append(d.ops, fmt.Sprintf(`{"op":"add","key":"cash/%s/%s","amount":%d},{"op":"add","key":"cash/%[1]s/%[4]s","amount":%[5]d}`, currency, from, -amount, to, amount))
}

func (d *draft) put(key string, t terms, signer string) {
	value, _ := json.Marshal(t)
	d.ops, d.memos, d.signers = append(d.ops, fmt.Sprintf(`{"op":"put","key":%q,"value":%s}`, key, value)), append(d.memos, key), append(d.signers, signer)
}

// step adds an honest step, or one that is wrong in some part.
func (m *market) step(d *draft, now time.Time) {
	currency, amount, thief := m.oneOf(currencies), 10*(1+m.IntN(2)), m.oneOf(everybody)
	fresh := terms{m.oneOf(traders[1:3]), m.oneOf(traders[2:]), m.oneOf(traders[1:]), m.oneOf(traders[2:]), currency, amount, now.Add(time.Duration(m.IntN(8)) * time.Second), "held"}
	key := m.oneOf(m.open)
	paper := m.papers[key]
	switch roll := m.IntN(12); {
	case roll < 2:
		from := m.mostly("bank", append(m.open, everybody...))
		d.move(currency, from, m.mostly(m.oneOf(traders), m.open), 10*amount)
		d.signers = append(d.signers, m.mostly("bank", everybody))
	case roll < 4:
		key = fmt.Sprint("escrows/", m.IntN(1e6))
		d.put(key, fresh, fresh.Buyer)
		d.move(m.mostly(currency, currencies), m.mostly(fresh.Buyer, everybody), m.mostly(key, m.open), amount-m.IntN(8)/7)
	case roll < 5:
		fresh.State = m.mostly("due", []string{"paid"})
		d.put(fmt.Sprint("invoices/", m.IntN(1e6)), fresh, fresh.Payee)
	case roll < 6:
		d.ops = append(d.ops, m.oneOf([]string{
			fmt.Sprintf(`{"op":"delete","key":%q}`, key), fmt.Sprintf(`{"op":"delete","key":"cash/%s/%s"}`, currency, m.mostly(thief, m.open)),
			fmt.Sprintf(`{"op":"put","key":"cash/%s/%s","value":%d}`, m.mostly(currency, []string{"XYZ"}), m.mostly(thief, m.open), amount),
			fmt.Sprintf(`{"op":"add","key":"cash/AUD/%s","amount":-10},{"op":"add","key":"cash/NZD/%[1]s","amount":10}`, thief),
			`{"op":"delete_rule","name":"owners"}`,
		}))
		d.signers = append(d.signers, thief)
	case strings.HasPrefix(key, "invoices/"):
		paper.State = "paid"
		if d.put(key, paper, thief); m.IntN(2) == 0 {
			d.move(paper.Currency, thief, m.mostly(paper.Payee, everybody), paper.Amount)
		}
	default:
		to := paper.Seller
		if paper.State = "delivered"; m.IntN(3) == 0 {
			paper.State, to = "returned", paper.Buyer
		}
		if m.IntN(8) == 0 {
			paper.Seller, paper.Buyer, to = thief, thief, thief
		}
		if d.put(key, paper, m.mostly(paper.Carrier, everybody)); len(d.memos) > 1 {
			to = m.mostly(thief, []string{to})
		}
		d.move(paper.Currency, key, m.mostly(to, everybody), paper.Amount)
	}
}

func (m *market) draw(now time.Time) (_ *envelope.Submission, signers []string) {
	var d draft
	for range 1 + m.IntN(5)/2 {
		m.step(&d, now)
	}
	// The two admins together may change the rules, so they never both sign.
	signers = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(d.signers))), func(name string) bool {
		return name == "" || name == "south" && slices.Contains(d.signers, "admin")
	})
	if len(signers) == 0 {
		signers = []string{"admin"}
	}
	memo := "none"
	if len(d.memos) > 0 {
		memo = m.oneOf(d.memos)
	}
	payload := fmt.Sprintf(`{"memo":%q,%s`, memo, m.Ops("%s", strings.Join(d.ops, ","))[1:])
	return m.Signed(signers[0], listing(payload, signers...), signers...), signers
}

// audit takes the changes of a transaction that has committed.
func (m *market) audit(changes []effects.Change, signers []string, now time.Time) error {
	moved, totals, owed, papers := map[string]int{}, map[string]int{}, map[string]int{}, map[string]terms{}
	for _, c := range changes {
		if name, isCash := strings.CutPrefix(c.Key, "cash/"); isCash {
			balance, _ := strconv.Atoi(string(c.Value.Data))
			moved[name], m.balances[name] = balance-m.balances[name], balance
			totals[name[:3]] += moved[name]
		} else {
			var paper terms
			if json.Unmarshal(c.Value.Data, &paper) != nil {
				return fmt.Errorf("%q is no longer an escrow or an invoice", c.Key)
			}
			papers[c.Key] = paper
		}
	}
	for currency, total := range totals {
		if total != 0 {
			return fmt.Errorf("the total of %s changed by %d", currency, total)
		}
	}
	for name, change := range moved {
		holder := name[4:]
		switch was, isEscrow := m.papers[holder]; {
		case m.balances[name] < 0 && holder != "bank":
			return fmt.Errorf("%s is below zero", name)
		case change >= 0:
		case !isEscrow && (!slices.Contains(signers, holder) || holder == "plain"):
			return fmt.Errorf("%s fell without its owner", name)
		case !isEscrow:
		case !now.Before(was.Deadline):
			owed[name[:4]+was.Buyer] -= change
		case slices.Contains(signers, was.Carrier):
			owed[name[:4]+was.Seller] -= change
		default:
			return fmt.Errorf("%s was paid out with no delivery, before its deadline", name)
		}
	}
	// Later draws pick from open by place, so a seed repeats only if its order does.
	for _, key := range slices.Sorted(maps.Keys(papers)) {
		paper := papers[key]
		was, existed := m.papers[key]
		if paper.State == "paid" {
			owed[was.Currency+"/"+was.Payee] += was.Amount
		}
		if m.papers[key], m.seen[paper.State] = paper, m.seen[paper.State]+1; !existed {
			m.open = append(m.open[max(len(m.open)-5, 0):], key)
		}
	}
	for name, amount := range owed {
		if moved[name] < amount {
			return fmt.Errorf("%s was owed %d, and got %d", name, amount, moved[name])
		}
	}
	return nil
}

// trade gives the first way in which hostile transactions beat some rules.
func trade(t *testing.T, seed uint64, ruleOps string) (seen map[string]int, _ error) {
	g := consortiumGenesis()
	g.Accounts = append(g.Accounts, member("cedar", true))
	m := &market{start(t, g), rand.New(rand.NewPCG(seed, 35)), map[string]int{}, map[string]terms{}, []string{"escrows/none"}, map[string]int{}}
	// Before the rules, anyone can write the terms of an escrow that was never paid in.
	planted := terms{"alder", "birch", "cedar", "birch", "NZD", 10, g.Time, "held"}
	var d draft
	d.put(m.open[0], planted, "")
	m.Expect("committed", m.by("alder", d.ops[0]))
	m.papers[m.open[0]] = planted
	m.Expect("committed", m.proposed(ruleOps))
	for range 150 {
		now := time.UnixMicro(m.Ledger.Head().Header.Time).Add(time.Second).UTC()
		block, signers := make([]*envelope.Submission, 20), make([][]string, 20)
		for i := range block {
			block[i], signers[i] = m.draw(now)
		}
		for i, outcome := range m.Commit(block...) {
			if err := m.audit(outcome.Changes, signers[i], now); err != nil {
				return nil, fmt.Errorf("%w, by %s", err, block[i].Signed.Payload)
			}
		}
	}
	return m.seen, nil
}

func TestNoHostileTransactionBeatsTheRecipesForMoney(t *testing.T) {
	for seed := range uint64(3) {
		seen, err := trade(t, seed, recipes(t))
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		for _, state := range []string{"held", "delivered", "returned", "due", "paid"} {
			if seen[state] < 3 {
				t.Errorf("seed %d shows little, since only these committed: %v", seed, seen)
			}
		}
	}
}

func TestTheHostileTransactionsBeatEachWeakenedRecipe(t *testing.T) {
	for _, weakening := range [][2]string{
		{"memo == key", "true"},
		{`"conserve_by": "name.substring(0, 3)"`, `"conserve": true`},
		{"signed_by(name.substring(4))", "true"},
		{"signed_by(after.carrier)", "true"},
		{"after.state == 'delivered' && signed_by(after.carrier)", "signed_by(after.carrier)"},
		{"get(name.substring(4)) != get_before(name.substring(4))", "true"},
		{"change_of('cash/' + after.currency + '/' + (after.state == 'delivered' ? after.seller : after.buyer)) == decimal(after.amount)", "true"},
		{"change_of('cash/' + after.currency + '/' + after.payee) == decimal(after.amount)", "true"},
		{"after[field] == before[field]", "true"},
		{"&& decimal(after) >= 0 :", ":"},
	} {
		weakened := strings.ReplaceAll(recipes(t), weakening[0], weakening[1])
		if !slices.ContainsFunc([]uint64{0, 1, 2}, func(seed uint64) bool { _, err := trade(t, seed, weakened); return err != nil }) {
			t.Errorf("nothing was stolen with %s in place of %s", weakening[1], weakening[0])
		}
	}
}

func TestConserveByTakesOnlyAStringFromTheKey(t *testing.T) {
	f := consortium(t)
	rule := func(by string) string {
		return fmt.Sprintf(`{"op":"put_rule","rule":{"name":"cash","prefix":"cash/","conserve_by":%q}}`, by)
	}
	for _, by := range []string{"size(name)", "string(after)", "account", "memo", "string(get('currency'))", "signed_by(name) ? 'a' : 'b'", "string(1 / 0)"} {
		f.Expect("invalid_rule", f.approved(rule(by)))
	}
	// Their number and total stay as the admins saw them, but one currency has become another.
	f.Commit(f.Put("cash/junk/alder", "100"), f.Put("cash/NZD/alder", "0"))
	f.Expect("committed", f.proposed(adopting(`{"op":"put_rule","rule":{"name":"cash","prefix":"cash/","conserve":true}}`, 2, "100")))
	f.Expect("not_adopted 0", f.proposed(rule("name.split('/')[1]")))
	stale := f.proposed(adopting(rule("name.split('/')[1]"), 2, "100"))
	f.Expect("committed", f.by("alder", `{"op":"add","key":"cash/junk/alder","amount":-100},{"op":"add","key":"cash/NZD/alder","amount":100}`))
	f.Expect("not_adopted 0", stale)
	f.Expect("committed", f.proposed(adopting(rule("name.split('/')[1]"), 2, "100")))
	f.breaks(0, txn.NotEvaluated, 0, f.Put("cash/lone", "0"))
	f.breaks(0, txn.NotConserved, 1, f.by("alder", `{"op":"add","key":"cash/a/x","amount":1},{"op":"add","key":"cash/a/y","amount":1},{"op":"add","key":"cash/b/x","amount":-1},{"op":"add","key":"cash/b/z","amount":-1}`))
}

func TestUnderProtocol2NothingOfMoneyLeavesATrace(t *testing.T) {
	g := ledgertest.Genesis(1)
	g.Format = 2
	f := start(t, g)
	const write = `"ops":[{"op":"put","key":"a","value":1}]}`
	all := []*envelope.Submission{
		f.Plain(`{"memo":"m",` + write), f.Signed("admin", `{"nonce":"empty","memo":"",`+write, "admin"),
		f.Admin(`{"op":"put_rule","rule":{"name":"c","prefix":"c/","conserve_by":"name"}}`),
		f.Admin(`{"op":"put_rule","rule":{"name":"d","prefix":"d/","conserve":true,"conserve_by":""}}`),
	}
	for _, require := range []string{"memo == ''", "sha256(key) == ''", "change_of(key) == 0", "get_before(key) == null"} {
		all = append(all, f.Admin("%s", putRule("r", "r/", require)))
	}
	for _, s := range all {
		f.Expect("upgrade_needed", s)
	}
	// The name was free before, so a rule may have it for the variable of a macro.
	f.Expect("committed", f.Admin("%s", putRule("r", "r/", "[1].all(memo, memo == 1)")))
	f.Expect("committed", f.Upgrade(3))
	for _, s := range all {
		f.Expect("committed", s)
	}
}
