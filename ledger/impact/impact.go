// Package impact says what an upgrade of the protocol will change for a chain's accounts,
// so that its admins can prepare them.
package impact

import (
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Chain is what an admin can read of a closed or open network before it is upgraded.
type Chain struct {
	Protocol  protocol.Version
	Open      bool
	Threshold int
	Accounts  []txn.Account
	Rules     []txn.Rule
}

// An Effect is one thing that changes for an account, and what to do about it.
type Effect struct {
	Account string `json:"account"`
	Change  string `json:"change"`
	Remedy  string `json:"remedy"`
}

// OfUpgrade lists the effects of raising a chain to a protocol, in the order of its accounts.
func OfUpgrade(c Chain, to protocol.Version) (effects []Effect) {
	gains := func(has func(protocol.Version) bool) bool { return has(to) && !has(c.Protocol) }
	var compiled []*rules.Rule
	for _, rule := range c.Rules {
		if r, err := rules.Compile(rule); err == nil && !c.Open && gains(protocol.Version.HidesValues) {
			compiled = append(compiled, r)
		}
	}
	adminKeys := txn.AdminKeys(c.Accounts)
	for i := range c.Accounts {
		a := &c.Accounts[i]
		if gains(protocol.Version.ProvesTokens) && len(a.Tokens) > 0 && a.AnyGateway && (a.Admin || len(a.Write) > 0) {
			effects = append(effects, Effect{a.Name, "its tokens will still read, but will not write, since it names no gateways",
				fmt.Sprintf("to keep them writing, first run `kauri account update %s --gateways IDS`; after the upgrade, `kauri account issue-token %[1]s` gives a token that is safe at any gateway", a.Name)})
		}
		for _, r := range compiled {
			if r.MayNeedReading(a) {
				effects = append(effects, Effect{a.Name, fmt.Sprintf("rule %q will refuse those of its writes whose outcome would reveal a value that it may not read", r.Name),
					"try its usual writes with `kauri tx --dry-run`, which refuses them already, and give it the right to read what they need"})
			}
		}
		if !a.Admin || !gains(protocol.Version.KeepsMajority) {
			continue
		}
		if majority := txn.MajorityOf(adminKeys); c.Threshold < majority {
			effects = append(effects, Effect{a.Name, fmt.Sprintf("the threshold will stay at %d, which is less than a majority of the %d admin keys", c.Threshold, adminKeys),
				"after the upgrade, run `kauri account threshold majority`"})
		}
	}
	return effects
}
