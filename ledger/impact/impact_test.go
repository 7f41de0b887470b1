package impact

import (
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func TestAnUpgradeNamesTheAccountsThatItAffects(t *testing.T) {
	token := []chain.Hash{txn.TokenHash("t")}
	c := Chain{Protocol: 2, Threshold: 1, Rules: []txn.Rule{
		{Name: "money", Prefix: "balance/", Conserve: true},
		{Name: "known", Prefix: "orders/", Require: "after in get('customers')"},
	}, Accounts: []txn.Account{
		{Name: "north", Admin: true, Keys: []txn.Key{{Point: [32]byte{1}}, {Point: [32]byte{2}}}},
		{Name: "anywhere", Tokens: token, AnyGateway: true, Write: []string{"notes/"}},
		{Name: "named", Tokens: token, Gateways: []chain.ID{0}, Write: []string{"notes/"}},
		{Name: "reader", Tokens: token, AnyGateway: true, Read: []string{""}},
		{Name: "payer", Write: []string{"bal"}},
		{Name: "teller", Read: []string{"balance/"}, Write: []string{"bal"}},
		{Name: "clerk", Read: []string{"orders/"}, Write: []string{"orders/"}},
		{Name: "manager", Read: []string{"orders/", "customers"}, Write: []string{"orders/"}},
	}}
	want := [][2]string{{"north", "threshold"}, {"anywhere", "tokens"}, {"payer", `"money"`}, {"clerk", `"known"`}}
	got := OfUpgrade(c, 3)
	if len(got) != len(want) {
		t.Fatalf("got %q", got)
	}
	for i, effect := range got {
		if effect.Account != want[i][0] || !strings.Contains(effect.Change, want[i][1]) {
			t.Errorf("got %q, want %q", effect, want[i])
		}
	}
	if c.Protocol = 1; len(OfUpgrade(c, 2)) > 0 {
		t.Error("protocol 2 affects accounts")
	}
}
