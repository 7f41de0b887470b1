package api

import (
	"net/http"

	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/storage"
)

// listAccounts shows an admin every account, and anyone else their own.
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
	accounts := r.store.Accounts(position.Key)
	if !c.caller.isAdmin() {
		accounts = func(yield func(storage.Account, error) bool) { yield(r.store.Account(c.caller.account.Name)) }
	}
	next := lastPage
	for account, err := range accounts {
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
	switch {
	case c.caller.account == nil:
		return errNoCredential
	case !c.caller.isAdmin() && !c.caller.is(name):
		return forbidden.because("only an admin may read another account")
	}
	account, err := r.store.Account(name)
	if err != nil {
		return orMissing(err, accountNotFound, "there is no account %.64q", name)
	}
	return c.reply(http.StatusOK, account.PlainJSON())
}
