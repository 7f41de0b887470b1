package main

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// proposalFacts spells out every op, or a proposer could hide one in the JSON, behind another that is easy to read.
func proposalFacts(request txn.Request) []any {
	t := &request.Transaction
	facts := []any{"account", request.Signed.Account, "transaction", oneLine(string(t.AppendJSON(nil)))}
	for _, op := range t.Ops {
		facts = append(facts, opFacts(op)...)
	}
	if t.Memo != "" {
		facts = append(facts, "memo", shown(t.Memo))
	}
	if t.AsOf != nil {
		facts = append(facts, "as of", fmt.Sprintf("version %d, which the ledger should have reached; it fails if what it changes has changed since", *t.AsOf))
	}
	switch {
	case t.Expires == 0:
		facts = append(facts, "expires", "never")
	case t.Expires < time.Now().UnixMicro():
		facts = append(facts, "EXPIRED", txn.FormatTime(t.Expires))
	default:
		facts = append(facts, "expires", txn.FormatTime(t.Expires))
	}
	if len(t.Signers) > 0 {
		facts = append(facts, "co-signers", t.Signers)
	}
	return facts
}

func opFacts(op txn.Op) []any {
	switch a := op.Admin; op.Kind {
	case txn.Put:
		return append([]any{"puts", shownKey(op.Key) + "  " + shownField(op.Value)}, sealingFacts(op.Sealing)...)
	case txn.Erase:
		return []any{"ERASES", "every sealed value that " + shownKey(op.Key) + " has had, for good"}
	case txn.Delete:
		return []any{"deletes", shownKey(op.Key)}
	case txn.Add:
		return []any{"adds", fmt.Sprintf("%s to %s", op.Amount, shownKey(op.Key))}
	case txn.PutAccount:
		facts := append([]any{"puts account", shown(a.Account.Name)}, accountFacts(a.Account)...)
		if keys := len(a.Account.Keys); a.Account.Admin && keys > 1 {
			facts = append(facts, "warning", fmt.Sprintf("this one admin would count as %d approvals, unless the threshold has been set at protocol 3", keys))
		}
		return facts
	case txn.DeleteAccount:
		return []any{"deletes account", shown(a.Account.Name)}
	case txn.FollowMajority:
		return []any{"sets threshold", "to follow the majority of the admins"}
	case txn.SetThreshold:
		return []any{"sets threshold", a.Threshold}
	case txn.AddMember:
		return []any{"adds member", oneLine(string(a.Member.AppendJSON(nil)))}
	case txn.UpdateMember:
		return []any{"changes member", fmt.Sprintf("%d  %s", a.ID, oneLine(string(a.Member.AppendJSON(nil))))}
	case txn.RemoveMember:
		return []any{"removes member", a.ID}
	case txn.Upgrade:
		return []any{"upgrades to", fmt.Sprintf("protocol %d", a.Protocol)}
	case txn.PutRule:
		if a.Adopt != nil {
			return append(ruleFacts(a.Rule), "adopts", fmt.Sprintf("%d keys that exist, with a total of %s", a.Adopt.Keys, a.Adopt.Total))
		}
		return ruleFacts(a.Rule)
	case txn.DeleteRule:
		return []any{"deletes rule", a.Rule.Name}
	}
	return []any{"op", op.Kind}
}

// shownKey quotes a key unless it is one word of ASCII, in which a backslash could pass for an escape.
func shownKey(key string) string {
	if strings.ContainsFunc(key, func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }) {
		return strconv.Quote(key)
	}
	return shown(key)
}

// shownField cuts a long value, which the transaction's own line has whole.
func shownField(value txn.Value) string {
	text, cut := strings.CutSuffix(cell(string(value.AppendField(nil))), "…")
	if cut {
		text += "..."
	}
	return text
}
