package ledger

import (
	"bytes"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A route is how a submission comes to a block.
type route struct {
	gateway chain.ID
	// proven holds the token keys that signed its entry.
	proven map[txn.Key]bool
}

var (
	unknownToken  = effects.Reject(effects.Unauthenticated, "the token is unknown, or has been revoked")
	unprovenToken = effects.Reject(effects.Unauthenticated, "the gateway did not prove that it was shown the token; if this lasts, the account lists a wrong key for it, so ask an admin for another token")
)

// findBearer finds the account that a gateway writes for.
func findBearer(d directory, s *envelope.Submission, via route) (*txn.Account, *effects.Rejection) {
	account := d.account(s.Account)
	if account == nil {
		return nil, unknownToken
	}
	presented := slices.IndexFunc(account.Tokens, func(token chain.Hash) bool { return bytes.HasPrefix(token[:], s.Token) })
	if presented < 0 {
		return nil, unknownToken
	}
	if account.Threshold > 1 {
		return nil, effects.Reject(effects.Forbidden, "account %q needs the signatures of %d of its keys, so its tokens only read", account.Name, account.Threshold)
	}
	if !account.Trusts(via.gateway) {
		return nil, effects.Reject(effects.GatewayNotAllowed, "account %q does not allow replica %d as a gateway; use one that it lists, or sign the transaction", account.Name, via.gateway)
	}
	key, hasKey := account.TokenKey(account.Tokens[presented])
	switch {
	// A submission has its seed only before it is in an entry, which that seed will sign.
	case hasKey && s.TokenSeed == nil && !via.proven[key]:
		return nil, unprovenToken
	case !hasKey && account.AnyGateway && d.running().ProvesTokens():
		return nil, effects.Reject(effects.GatewayNotAllowed, "this token has no key in the account's token_keys, so it writes only at gateways that the account names, and %q names none; "+
			"ask an admin to run `kauri account issue-token %s` for a token that writes at any", account.Name, account.Name)
	}
	return account, nil
}
