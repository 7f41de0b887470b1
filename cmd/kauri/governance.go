package main

import (
	"bytes"
	"cmp"
	"context"
	"os"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// governanceOf asks for the chain's protocol and threshold. A proposal for a chain whose id is given needs no
// replica. So it asks only one that is named, and if that gives no answer, the chain is taken to run the newest protocol.
func (how *submission) governanceOf(s *session) (members memberList, online bool, err error) {
	if !how.isOffline(s) {
		err = s.fetchInto(&members, "/v1/members", nil)
		return members, true, err
	}
	if s.cmd.Flags().Changed("url") || os.Getenv("KAURI_URL") != "" {
		brief := *s
		var cancel context.CancelFunc
		brief.ctx, cancel = context.WithTimeout(s.ctx, quorumPatience)
		defer cancel()
		if brief.fetchInto(&members, "/v1/members", nil) == nil {
			return members, true, nil
		}
	}
	return memberList{Protocol: protocol.Newest}, false, nil
}

// guardProposal names the version that a proposal was drawn up at, so that it cannot be held back to undo a later change.
func (how *submission) guardProposal(s *session, t *txn.Transaction) error {
	if how.proposal == "" || t.AsOf != nil || !t.Administers() || t.Upgrades() {
		return nil
	}
	// The list of members waits for a quorum, so the status that follows is no older.
	members, online, err := how.governanceOf(s)
	if err != nil {
		return err
	}
	if !online {
		s.cmd.PrintErrln(`No replica gave the ledger's version, so the proposal has no "as_of" to guard it against later changes. Give a --url that answers for that.`)
		return nil
	}
	status, err := s.Status(s.ctx)
	if members.Protocol.GuardsChanges() {
		t.AsOf = &status.Version
	} else {
		t.Nonce = cmp.Or(t.Nonce, how.nonce, txn.NonceAsOf(status.Version))
	}
	return err
}

// submitAccountOp submits a transaction of one op on an account. On a chain whose protocol does not
// keep the threshold a majority, it adds the op that does.
func (how *submission) submitAccountOp(s *session, t txn.Transaction) error {
	members, _, err := how.governanceOf(s)
	if err != nil {
		return err
	}
	if members.Protocol.KeepsMajority() {
		return how.submitAndPrint(s, t)
	}
	// Once it has committed, the admins are no longer those from which its threshold was worked out.
	wanted := t.Append(nil)
	if receipt, found := how.earlierRun(s, func(op txn.Op) bool {
		return bytes.Equal((&txn.Transaction{Ops: []txn.Op{op}}).Append(nil), wanted)
	}); found {
		return s.printReceipt(receipt, failureOf(receipt))
	}
	before, after, err := s.majorities(t.Ops[0].Admin.Account)
	if err != nil {
		return err
	}
	if before == members.AdminThreshold && after != before {
		s.cmd.PrintErrf("This also sets the threshold to %d, so that it stays a majority of the admin keys.\n", after)
		t.Ops = append(t.Ops, adminOp(txn.SetThreshold, txn.Admin{Threshold: after}).Ops...)
	}
	return how.submitAndPrint(s, t)
}

// majorities gives the majority of the admin keys before and after an account takes the place of any of its name.
func (s *session) majorities(changed txn.Account) (before, after int, _ error) {
	var admins []txn.Account
	for stored, err := range s.accounts() {
		if err != nil {
			return 0, 0, err
		}
		if stored.account.Admin {
			admins = append(admins, stored.account)
		}
	}
	before = txn.MajorityOf(txn.AdminKeys(admins))
	admins = append(slices.DeleteFunc(admins, func(a txn.Account) bool { return a.Name == changed.Name }), changed)
	return before, txn.MajorityOf(txn.AdminKeys(admins)), nil
}
