package txn

import (
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
)

// Upgrades reports whether the transaction raises the protocol. One that has passed
// Check then has that op alone.
func (t *Transaction) Upgrades() bool {
	for i := range t.Ops {
		if t.Ops[i].Kind == Upgrade {
			return true
		}
	}
	return false
}

// Beyond names the first op or field of the transaction that protocol v lacks, or is
// empty. The parser and the decoder read every protocol's grammar, so this is the one
// gate that keeps a chain to its own: whatever a protocol adds must be listed here.
func (t *Transaction) Beyond(v protocol.Version) string {
	switch {
	case v.HasRules():
	case len(t.Signers) > 0:
		return `the field "signers"`
	case t.idleField != "":
		return fmt.Sprintf("the field %q", t.idleField)
	}
	switch {
	case t.AsOf != nil && !v.GuardsChanges():
		return `the field "as_of"`
	case t.Memo != "" && !v.FollowsMoney():
		return `the field "memo"`
	case t.thirdSignature != "" && !v.HasOrganisations():
		return t.thirdSignature
	case t.thirdField != "" && !v.HasKeyRights():
		return fmt.Sprintf("the field %q", t.thirdField)
	}
	for i := range t.Ops {
		if what := t.Ops[i].Beyond(v); what != "" {
			return fmt.Sprintf("ops[%d]: %s", i, what)
		}
	}
	return ""
}

// Beyond is Transaction.Beyond for one op.
func (op *Op) Beyond(v protocol.Version) string {
	switch {
	case op.Kind == Upgrade && !v.Next().Includes(op.Admin.Protocol):
		return fmt.Sprintf("an upgrade to protocol %d", op.Admin.Protocol)
	case op.Kind.IsRule() && !v.HasRules():
		return op.Kind.String()
	case op.Kind == PutAccount && op.Admin.Account.Protected && !v.HasRules():
		return "a protected account"
	case op.Kind == PutAccount && len(op.Admin.Account.TokenKeys) > 0 && !v.ProvesTokens():
		return "a token's key"
	case op.Kind == PutAccount && len(op.Admin.Account.ReadKeys)+len(op.Admin.Account.WriteKeys) > 0 && !v.HasKeyRights():
		return "a right to one key"
	case (op.Kind == PutAccount || op.Kind == DeleteAccount) && !v.HasOrganisations() && op.Admin.Account.organisational() != "":
		return op.Admin.Account.organisational()
	case op.Kind.IsInbox() && !v.HasOrganisations():
		return op.Kind.String()
	case op.Kind == FollowMajority && !v.KeepsMajority():
		return op.Kind.String()
	case op.Sealing != nil && !v.HasSeals():
		return "a sealed value"
	case op.Kind == Erase && !v.HasSeals():
		return op.Kind.String()
	case op.Kind == PutAccount && len(op.Admin.Account.Recipients) > 0 && !v.HasSeals():
		return "a recipient"
	case op.Kind == PutRule && op.Admin.Rule.Erase != "" && !v.HasSeals():
		return "a rule's erase condition"
	case op.Kind == PutRule && op.Admin.Rule.ConserveBy != "" && !v.FollowsMoney():
		return `the field "conserve_by"`
	case op.Kind == PutRule && op.Admin.Adopt != nil && !v.ChecksNewRules():
		return `the field "adopt"`
	}
	return ""
}

// organisational names the first thing about an account that came with organisations, or is empty.
func (a *Account) organisational() string {
	switch {
	case OwnerOf(a.Name) != "":
		return "an account of staff"
	case a.Auditor:
		return "an auditor"
	case a.Threshold > 1:
		return "an account's threshold"
	case a.hasP256():
		return "a P-256 key"
	}
	return ""
}
