package ledger

import (
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/internal/cel"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A directory is the accounts at some point. It keeps its own errors.
type directory interface {
	// account gives nil if there is none. Nobody changes the result.
	account(name string) *txn.Account
	governance() governance
	// record gives the value of one of the ledger's own keys, or nil.
	record(key string) []byte
	// reached is the protocol that the next block will run.
	reached() protocol.Version
	// running is the protocol by which accounts are authenticated and rules are written.
	running() protocol.Version
	// guarding is the protocol whose refusals apply. A gateway and a dry run keep to the newest, even
	// on a chain that has not reached it, since what they refuse never comes to a block.
	guarding() protocol.Version
	rulesInForce() *rules.Set
}

// everyone is the account of anonymous transactions on an open network.
var everyone = &txn.Account{Read: []string{""}, Write: []string{""}}

var closedNetwork = effects.Reject(effects.Unauthenticated, "this network is closed: send a bearer token or a signed transaction")

// senders is who stands behind a transaction, as their accounts were before it.
type senders struct {
	account *txn.Account
	signers []*txn.Account
}

// authenticate finds them for a submission whose signatures are valid. It rejects what
// lacks a signer, so that whoever strips a signature cannot use up the nonce.
func authenticate(d directory, open bool, s *envelope.Submission, gateway route) (found senders, rejected *effects.Rejection) {
	if found.account, rejected = findSender(d, open, s, gateway); rejected != nil {
		return found, rejected
	}
	for _, name := range s.Transaction.Signers {
		if s.Signed == nil {
			return found, effects.Reject(effects.Malformed, "signers: only a signed payload may list signers, since a token or a gateway cannot sign for them")
		}
		signer := d.account(name)
		if !signer.HasSigned(s.Signed.Signatures) {
			return found, effects.Reject(effects.Unauthenticated, "signer %q has not signed: %s", name, whyUnsigned(signer, s.Signed))
		}
		found.signers = append(found.signers, signer)
	}
	return found, nil
}

// whyUnsigned says more only to whoever shows a signature by one of the account's keys.
func whyUnsigned(account *txn.Account, signed *txn.Signed) string {
	if account == nil || account.KeysAmong(signed.Signatures) == 0 {
		return "the account does not exist, or no signature is by one of its keys"
	}
	return fmt.Sprintf("the account needs the signatures of %d of its keys, and has %d", account.Threshold, account.KeysAmong(signed.Signatures))
}

func findSender(d directory, open bool, s *envelope.Submission, gateway route) (*txn.Account, *effects.Rejection) {
	switch {
	case s.Signed != nil:
		account := d.account(s.Account)
		// The holders of an account's keys gather their signatures in the inbox, so each may use that alone.
		if !account.HasSigned(s.Signed.Signatures) && (account == nil || s.Transaction.InboxOp() == nil || account.KeysAmong(s.Signed.Signatures) == 0) {
			return nil, effects.Reject(effects.Unauthenticated, "%s", whyUnsigned(account, s.Signed))
		}
		return account, nil
	case s.Token != nil:
		return findBearer(d, s, gateway)
	case open:
		return everyone, nil
	}
	return nil, closedNetwork
}

// maxBlindAmountBytes bounds what is added to a key without the right to read it.
// A sum fails past txn.MaxDigits, so a long amount is a bound like min or max.
const maxBlindAmountBytes = 32

// authorize rejects rather than fails, so that whoever strips approvals from a
// transaction cannot use up its nonce.
func authorize(d directory, open bool, from senders, s *envelope.Submission) *effects.Rejection {
	account, t := from.account, &s.Transaction
	for i := range t.If {
		if key := t.If[i].Key; !account.MayRead(key) {
			return effects.Reject(effects.Forbidden, "if[%d]: account %q may not read %q", i, account.Name, key)
		}
	}
	if op := t.InboxOp(); op != nil {
		return authorizeInbox(d, account, s, op)
	}
	if rekeysItself(account, t, s.Signed != nil) {
		return nil
	}
	needsApproval := false
	for i := range t.Ops {
		op := &t.Ops[i]
		switch {
		case managesStaff(account, s, op):
		case op.Kind == txn.PutAccount && account.MayOwnStaff() && !account.Admin:
			return effects.Reject(effects.Forbidden, "ops[%d]: a protected account may only replace its own keys, with at least one, their threshold and its recipients, in a signed transaction of that op alone, or sign for its own staff", i)
		case op.Kind.IsAdmin() && !account.Admin:
			return effects.Reject(effects.Forbidden, "ops[%d]: only an admin may %s", i, op.Kind)
		case op.Kind.IsAdmin():
			needsApproval = needsApproval || op.NeedsApprovals(d.account)
		case !account.MayWrite(op.Key):
			return effects.Reject(effects.Forbidden, "ops[%d]: account %q may not write %q", i, account.Name, op.Key)
		case (op.Min != "" || op.Max != "") && !account.MayRead(op.Key):
			return effects.Reject(effects.Forbidden, "ops[%d]: account %q may not read %q, which min and max would reveal", i, account.Name, op.Key)
		case len(op.Amount) > maxBlindAmountBytes && !account.MayRead(op.Key):
			return effects.Reject(effects.Forbidden, "ops[%d]: account %q may not read %q, which an amount of over %d characters could reveal", i, account.Name, op.Key, maxBlindAmountBytes)
		case op.Kind != txn.Add && !open && d.guarding().HidesValues() && rules.SightOf(op.Key, account, from.signers) == cel.Hidden:
			if r := d.rulesInForce().Comparing(op.Key); r != nil {
				return effects.Reject(effects.Forbidden, "ops[%d]: account %q may not read %q, which a %s would reveal under rule %q; use add, or ask an admin for the right to read it", i, account.Name, op.Key, op.Kind, r.Name)
			}
		}
		var rejected *effects.Rejection
		if op.Sealing != nil {
			rejected = authorizeSealing(d, account, i, op)
		} else if op.Kind == txn.Erase {
			rejected = authorizeErasure(d, account, s, i)
		}
		if rejected != nil {
			return rejected
		}
	}
	if !needsApproval {
		return nil
	}
	control := d.governance()
	if approvals := control.approvals(s.Signed); approvals < control.threshold {
		return effects.Reject(effects.ApprovalsNeeded, "a change to members, admins, protected accounts, others' staff, rules, the threshold or the protocol needs the signatures of %d %s, and has %d", control.threshold, control.unit(), approvals)
	}
	if t.Upgrades() {
		return checkUpgrade(d, t.Ops[0].Admin.Protocol)
	}
	return checkRules(d, t)
}

// rekeysItself reports whether a transaction only replaces the keys, their threshold and the recipients of the protected
// account that signed it. An admin may not, since its keys give approvals.
func rekeysItself(account *txn.Account, t *txn.Transaction, signed bool) bool {
	if !account.MayOwnStaff() || account.Admin || !signed || len(t.Ops) != 1 || t.Ops[0].Kind != txn.PutAccount {
		return false
	}
	wanted := t.Ops[0].Admin.Account
	hasKey := len(wanted.Keys) > 0
	wanted.Keys, wanted.Threshold, wanted.Recipients = account.Keys, account.Threshold, account.Recipients
	return hasKey && slices.Equal(wanted.Append(nil), account.Append(nil))
}

// Admit says why each submission would be rejected if it came through gateway
// next, or nil. Execution decides again, by the rules of its own protocol.
func (l *Ledger) Admit(gateway chain.ID, submissions ...*envelope.Submission) ([]*effects.Rejection, error) {
	var batch signatureBatch
	forged, batches := make([]bool, len(submissions)), map[*txn.Batch]*bool{}
	for i, s := range submissions {
		switch leaf := s.Leaf(); {
		case leaf != nil && batches[leaf.Batch] == nil:
			batches[leaf.Batch] = new(bool)
			batch.addBatch(l.chain, leaf.Batch, batches[leaf.Batch])
		case leaf == nil && s.Signed != nil:
			batch.addSigned(l.chain, s.Signed, &forged[i])
		}
	}
	batch.flush()

	d := &committed{ledger: l}
	rejections := make([]*effects.Rejection, len(submissions))
	for i, s := range submissions {
		if rejections[i] = gate(&s.Transaction, d.reached()); rejections[i] != nil {
			continue
		}
		if leaf := s.Leaf(); forged[i] || leaf != nil && *batches[leaf.Batch] {
			rejections[i] = badSignature
			continue
		}
		from, rejected := authenticate(d, l.open, s, route{gateway: gateway})
		if rejected == nil {
			// A retry gets its first outcome, whatever rights the account has lost since.
			if rejected = authorize(d, l.open, from, s); rejected == nil {
				rejected = d.checkUnadopted(&s.Transaction)
			}
			if rejected != nil && d.ordered(s.ID) {
				rejected = nil
			}
		}
		rejections[i] = rejected
	}
	return rejections, d.err
}
