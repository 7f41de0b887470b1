package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	kauri "github.com/kauri-ledger/kauri/sdk/go"
)

func withIdentities(config kauri.Config, c command) (kauri.Config, error) {
	config.Recipients = c.Recipients
	for _, file := range c.Identity {
		identities, err := kauri.ReadIdentities(file)
		if err != nil {
			return config, err
		}
		config.Identities = append(config.Identities, identities...)
	}
	return config, nil
}

func (c command) sealing(value any) any {
	if c.SealFor == nil {
		return value
	}
	return kauri.Sealed{Value: value, Readers: c.SealFor}
}

func showSealed(change kauri.Change) string {
	seal, value := change.Sealed, "="+string(change.JSON)
	if errors.Is(change.Err(), kauri.ErrErased) {
		value = " erased by " + seal.Erased.Account
	} else if errors.Is(change.Err(), kauri.ErrSealed) {
		value = " sealed"
	}
	return fmt.Sprintf("%s%s %s for %s by %s", change.Key, value, seal.Clear.JSON, strings.Join(seal.Readers, ","), seal.Account)
}

func (d *driver) openProposal(ctx context.Context) (answer, error) {
	var p kauri.Proposal
	unreadable := json.Unmarshal(d.proposal, &p)
	changes, err := d.client.OpenProposal(ctx, &p)
	var all []string
	for _, change := range changes {
		all = append(all, show(change))
	}
	return answer{"items": all}, cmp.Or(unreadable, err)
}
