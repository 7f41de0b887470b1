package mirror

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// readable gives the parts of the prefix that the mirror may read now. A replica notices when an
// account's rights change, but only the tables can tell that the mirror has been given another account.
func (s *source) readable(ctx context.Context, at position) ([]txn.Part, error) {
	open, err := s.isOpen(ctx)
	if open || err != nil {
		return []txn.Part{{Prefix: s.prefix}}, s.judge(ctx, at, err)
	}
	// No quorum is needed to confirm what is recorded, since a stream is refused if that is out of date.
	parts, err := s.accountReadable(ctx, sdk.Local())
	if err == nil && !slices.Equal(parts, at.readable) {
		parts, err = s.accountReadable(ctx)
	}
	return parts, s.judge(ctx, at, err)
}

// isOpen reports whether everyone reads every key, whatever their account says.
func (s *source) isOpen(ctx context.Context) (bool, error) {
	stranger := s.config
	stranger.Token, stranger.Account, stranger.Key, stranger.Signer = "", "", nil, nil
	client, err := sdk.New(stranger)
	if err != nil {
		return false, err
	}
	defer client.Close()
	if _, err = client.Status(ctx); errors.Is(err, sdk.ErrAccess) {
		return false, nil
	}
	return err == nil, err
}

func (s *source) accountReadable(ctx context.Context, options ...sdk.ReadOption) ([]txn.Part, error) {
	reply, err := s.client.Load().Fetch(ctx, "/v1/accounts", url.Values{"limit": {"2"}}, options...)
	if err != nil {
		return nil, err
	}
	var page struct {
		Items []struct {
			Name           string
			Admin, Auditor bool
			Read           []string
			ReadKeys       []string `json:"read_keys"`
		}
	}
	if err := json.Unmarshal(reply, &page); err != nil || len(page.Items) == 0 {
		return nil, errors.New("the replica did not say what the account may read")
	}
	// Only one that reads every key is shown any account but its own and its staff's.
	readsAll := len(page.Items) > 1
	if readsAll && txn.OwnerOf(page.Items[1].Name) == page.Items[0].Name {
		var caller struct{ Account string }
		reply, err := s.client.Load().Fetch(ctx, "/v1/recipients", url.Values{"accounts": {"-"}}, options...)
		if err := cmp.Or(err, json.Unmarshal(reply, &caller)); err != nil {
			return nil, err
		}
		readsAll = caller.Account != page.Items[0].Name
	}
	account := txn.Account{Admin: readsAll || page.Items[0].Admin || page.Items[0].Auditor, Read: page.Items[0].Read, ReadKeys: page.Items[0].ReadKeys}
	return account.Readable(s.prefix), nil
}

func otherAccount(held, offered []txn.Part) error {
	return refusef("the tables hold the keys under %.1000s, but this account may read those under %.1000s; use the account that filled them, or %s", fmt.Sprint(held), fmt.Sprint(offered), startAnew)
}
