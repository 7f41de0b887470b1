package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// warnOfNoTolerance leaves out one validator, from which nobody expects any.
func warnOfNoTolerance(cmd *cobra.Command, validators int) {
	if validators == 2 || validators == 3 {
		cmd.PrintErrf("Warning: %d validators tolerate no fault. If any one is down, nothing commits. It takes 4 to tolerate one.\n", validators)
	}
}

func countValidators(members []txn.Member) (validators int) {
	for _, member := range members {
		if member.Role != txn.Observer {
			validators++
		}
	}
	return validators
}

// warnOfMembers says if a change of members would leave too few validators.
func (s *session) warnOfMembers(t txn.Transaction) {
	changesMembers := func(op txn.Op) bool {
		return op.Kind == txn.AddMember || op.Kind == txn.RemoveMember || op.Kind == txn.UpdateMember && op.Admin.Member.Role != 0
	}
	if !slices.ContainsFunc(t.Ops, changesMembers) {
		return
	}
	var members memberList
	if s.fetchInto(&members, "/v1/members", nil, sdk.Local()) != nil {
		return // The change itself will say what is wrong.
	}
	validators, joining := map[chain.ID]bool{}, []txn.Member{}
	for _, member := range members.Items {
		if member.Role == "validator" {
			validators[member.ID] = true
		}
	}
	for _, op := range t.Ops {
		switch {
		case !changesMembers(op):
		case op.Kind == txn.AddMember:
			joining = append(joining, op.Admin.Member)
		case op.Kind == txn.UpdateMember && op.Admin.Member.Role == txn.Validator:
			validators[op.Admin.ID] = true
		default:
			delete(validators, op.Admin.ID)
		}
	}
	warnOfNoTolerance(s.cmd, len(validators)+countValidators(joining))
}
