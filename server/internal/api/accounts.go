package api

import (
	"iter"
	"net/http"

	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/storage"
)

// accountsFor gives an admin or an auditor every account after a name, and anyone else their own and their staff's.
func accountsFor(c *caller, all storage.Directory, after string) iter.Seq2[storage.Account, error] {
	if c.oversees() {
		return all.Accounts(after)
	}
	return func(yield func(storage.Account, error) bool) {
		if after < c.name() && !yield(all.Account(c.name())) {
			return
		}
		for account, err := range all.Accounts(max(after, c.name()+"/")) {
			if err == nil && !c.isOrOwns(account.Name) || !yield(account, err) {
				return
			}
		}
	}
}

func (r *records) listAccounts(c *call) error {
	if c.caller.account == nil {
		return errNoCredential
	}
	page, err := c.newPage()
	if err != nil {
		return err
	}
	position, err := orInvalid(proofcore.ParseCursor(c.query.Get("cursor")))
	if err != nil {
		return err
	}
	next := lastPage
	for account, err := range accountsFor(&c.caller, r.store.AsOf(r.store.Ledger().Head().LastVersion()), position.Key) {
		if err != nil {
			return orMissing(err, unauthenticated, "the account has been deleted")
		}
		if !page.add(func(b []byte) []byte { return append(b, account.PlainJSON()...) }) {
			next = position.JSON()
			break
		}
		position.Key = account.Name
	}
	return c.reply(http.StatusOK, append(page.end(next), '}'))
}

func (r *records) getAccount(c *call) error {
	name := c.param("name")
	if staff := c.param("staff"); staff != "" {
		name += "/" + staff
	}
	if err := c.caller.requireAccount(name); err != nil {
		return err
	}
	account, err := r.store.Account(name)
	if err != nil {
		return orMissing(err, accountNotFound, "there is no account %.64q", name)
	}
	return c.reply(http.StatusOK, account.PlainJSON())
}
