package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// offlineWait is how long approve looks for a replica, unless it is given a timeout.
const offlineWait = 3 * time.Second

// A checkedSignature is what is known of one signature on a proposal.
type checkedSignature struct {
	Key txn.Key `json:"key"`
	// Valid is nil if the chain is not known.
	Valid    *bool    `json:"valid"`
	Accounts []string `json:"accounts,omitempty"`
}

func (c checkedSignature) holds() bool { return c.Valid != nil && *c.Valid }

func (c checkedSignature) isFalse() bool { return c.Valid != nil && !*c.Valid }

// A review says who has signed a proposal, and who still must.
type review struct {
	Signatures []checkedSignature `json:"signatures"`
	// Needed is how many more signatures it takes, or nil if that is not known.
	Needed *int `json:"needed"`
	// Lacking names those that are known to be missing, and Unknown says why others may be.
	Lacking []string `json:"lacking,omitempty"`
	Unknown string   `json:"unknown,omitempty"`

	// forged is why a signature is false.
	forged error
}

// reviewSignatures does what it can without a replica, and says what it could not.
func (s *session) reviewSignatures(request txn.Request, online bool) (r review) {
	quick := *s
	if !s.cmd.Flags().Changed("timeout") {
		var cancel context.CancelFunc
		quick.ctx, cancel = context.WithTimeout(s.ctx, offlineWait)
		defer cancel()
	}
	id, err := quick.chainID()
	r.check(request.Signed, id, err == nil)
	if err != nil {
		r.Unknown = "this is offline, so nothing was checked; give --chain to check the signatures, and --url to name their accounts"
		return r
	}
	var members struct {
		Threshold int    `json:"admin_threshold"`
		Counts    string `json:"admin_threshold_counts"`
	}
	var accounts map[string]txn.Account
	if err = sdk.ErrUnavailable; online {
		err = quick.fetchInto(&members, "/v1/members", nil)
	}
	if err == nil {
		accounts, err = s.accountsOf(request)
	}
	switch {
	case errors.Is(err, sdk.ErrAccess):
		r.Unknown = "the signatures were checked, but naming their accounts needs a credential, such as an admin's --key"
	case errors.Is(err, sdk.ErrUnavailable) || errors.Is(err, context.DeadlineExceeded):
		r.Unknown = "this is offline: the signatures were checked, but only a replica can name their accounts"
	case err != nil:
		r.Unknown = "the signatures were checked, but their accounts could not be read: " + oneLine(err.Error())
	default:
		r.count(request, accounts, members.Threshold, members.Counts == "accounts")
	}
	return r
}

func (r *review) check(signed *txn.Signed, id chain.Hash, known bool) {
	for _, sig := range signed.Signatures {
		checked := checkedSignature{Key: sig.Key}
		if known {
			checked.Valid = new(signed.Holds(id, sig))
		}
		if r.Signatures = append(r.Signatures, checked); checked.isFalse() && r.forged == nil {
			r.forged = signed.Verify(id)
		}
	}
}

// partiesOf gives the accounts that must each sign.
func partiesOf(request txn.Request) []string {
	return slices.Compact(slices.Sorted(slices.Values(append([]string{request.Signed.Account}, request.Transaction.Signers...))))
}

// accountsOf keeps, of the accounts that the caller may see, the admins and those that a proposal involves.
func (s *session) accountsOf(request txn.Request) (map[string]txn.Account, error) {
	kept, named := map[string]txn.Account{}, partiesOf(request)
	for _, op := range request.Transaction.Ops {
		if op.Kind == txn.PutAccount || op.Kind == txn.DeleteAccount {
			named = append(named, op.Admin.Account.Name)
		}
	}
	for stored, err := range s.accounts() {
		if err != nil {
			return nil, err
		}
		a := stored.account
		signed := slices.ContainsFunc(request.Signed.Signatures, func(sig txn.Signature) bool { return slices.Contains(a.Keys, sig.Key) })
		if a.Admin || signed || slices.Contains(named, a.Name) {
			kept[a.Name] = a
		}
	}
	return kept, nil
}

func (r *review) count(request txn.Request, accounts map[string]txn.Account, threshold int, byAccount bool) {
	// A caller sees an admin's account only if it sees all.
	seesAll, lacks, approvals := false, map[string]int{}, map[any]bool{}
	for name, a := range accounts {
		seesAll = seesAll || a.Admin
		keys := map[txn.Key]bool{}
		for i, sig := range r.Signatures {
			if !slices.Contains(a.Keys, sig.Key) {
				continue
			}
			if r.Signatures[i].Accounts = slices.Sorted(slices.Values(append(sig.Accounts, name))); !sig.holds() {
				continue
			}
			if keys[sig.Key] = true; a.Admin && !byAccount {
				approvals[sig.Key] = true
			}
		}
		if lacks[name] = max(a.KeysNeeded()-len(keys), 0); a.Admin && byAccount && lacks[name] == 0 {
			approvals[name] = true
		}
	}
	needed := 0
	awaitedAdmins, find := 0, func(name string) *txn.Account { return new(accounts[name]) }
	for _, name := range partiesOf(request) {
		switch a, seen := accounts[name]; {
		case !seen && !seesAll:
			r.Unknown = "only an admin may look up the keys of other accounts, so ask their owners which are theirs"
		case !seen || lacks[name] > 0:
			if needed += max(lacks[name], 1); a.Threshold > 1 {
				name = fmt.Sprintf("%d of the keys of %s", lacks[name], name)
			}
			if r.Lacking = append(r.Lacking, name); a.Admin {
				awaitedAdmins++
			}
		}
	}
	if more := threshold - len(approvals) - awaitedAdmins; more > 0 && seesAll && request.Transaction.NeedsApprovals(find(request.Signed.Account), find) {
		needed, r.Lacking = needed+more, append(r.Lacking, fmt.Sprintf("%d of the admins, whose threshold is %d", more, threshold))
	}
	if r.Unknown == "" {
		r.Needed = &needed
	}
}

// signers gives the keys whose signatures are not known to be false.
func (r *review) signers() []txn.Key {
	keys := []txn.Key{}
	for _, sig := range r.Signatures {
		if !sig.isFalse() {
			keys = append(keys, sig.Key)
		}
	}
	return keys
}

func (r *review) facts() (facts []any) {
	for _, sig := range r.Signatures {
		who := "key " + sig.Key.String()
		if len(sig.Accounts) > 0 {
			who = strings.Join(sig.Accounts, " and ") + ", with " + who
		} else if r.Needed != nil {
			who += ", which is not a listed account's"
		}
		switch {
		case sig.holds():
			facts = append(facts, "signed by", who)
		case sig.isFalse():
			facts = append(facts, "INVALID", "the signature does not hold: "+who)
		default:
			facts = append(facts, "not checked", who)
		}
	}
	lacking := strings.Join(r.Lacking, "; ")
	switch {
	case r.forged != nil:
		return append(facts, "needs", "a new proposal, since one with a false signature can never commit")
	case r.Needed == nil && lacking != "":
		return append(facts, "needs", fmt.Sprintf("%s, and perhaps more: %s", lacking, r.Unknown))
	case r.Needed == nil:
		return append(facts, "needs", "not known: "+r.Unknown)
	case *r.Needed == 0:
		return append(facts, "needs", "no more signatures")
	}
	return append(facts, "needs", fmt.Sprintf("%d more: %s", *r.Needed, lacking))
}
