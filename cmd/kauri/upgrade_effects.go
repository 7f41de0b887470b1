package main

import (
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/impact"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// previewUpgrade works with a replica of the last release too, so that accounts can be prepared before a binary is changed.
func (s *session) previewUpgrade(to protocol.Version) error {
	var members memberList
	if err := s.fetchInto(&members, "/v1/members", nil); err != nil {
		return err
	}
	if err := members.checkBelow(to); err != nil {
		return err
	}
	return s.listEffects(members, to, s.printer)
}

func (s *session) listEffects(members memberList, to protocol.Version, out printer) error {
	effects, err := s.effectsOfUpgrade(members, to)
	if err != nil {
		return err
	}
	if len(effects) == 0 {
		s.cmd.PrintErrf("The upgrade to protocol %d affects no account.\n", to)
		return nil
	}
	s.cmd.PrintErrf("The upgrade to protocol %d affects these accounts:\n", to)
	for _, e := range effects {
		if out.json {
			err = out.printJSON(e)
		} else {
			err = out.printf("  %s: %s\n      %s\n", shown(e.Account), oneLine(e.Change), oneLine(e.Remedy))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *session) effectsOfUpgrade(members memberList, to protocol.Version) ([]impact.Effect, error) {
	c := impact.Chain{Protocol: members.Protocol, Threshold: members.AdminThreshold}
	for stored, err := range s.accounts() {
		if err != nil {
			return nil, err
		}
		c.Accounts = append(c.Accounts, stored.account)
	}
	// Anyone else is shown only their own account, and would be told that no other is affected.
	if !slices.ContainsFunc(c.Accounts, func(a txn.Account) bool { return a.Admin }) {
		return nil, errors.New("only an admin may upgrade the chain, or list the accounts that an upgrade affects; give an admin's --key")
	}
	if c.Protocol.HasRules() {
		rules, err := s.Rules(s.ctx)
		if err != nil {
			return nil, err
		}
		for _, r := range rules {
			c.Rules = append(c.Rules, txn.Rule(r))
		}
		c.Open = s.answersStrangers()
	}
	return impact.OfUpgrade(c, to), nil
}

// answersStrangers reports whether the network is open. A failure counts as closed, which lists more accounts and never fewer.
func (s *session) answersStrangers() bool {
	config := s.config
	config.Token, config.Signer, config.Account = "", nil, ""
	stranger, err := sdk.New(config)
	if err != nil {
		return false
	}
	defer stranger.Close()
	_, err = stranger.Status(s.ctx)
	return err == nil
}
