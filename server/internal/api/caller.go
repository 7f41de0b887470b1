package api

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/readtoken"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/internal/sso"
)

// A caller is whom a request's token stands for.
type caller struct {
	// account is nil without a token.
	account *txn.Account
	// bearer is set for an issued token, the only kind that writes.
	bearer envelope.Bearer
	// open is set on an open network, where everyone reads every key.
	open bool
	// selfSigned is kept so that a stream checks the signature only once.
	selfSigned *readtoken.Claims
	// signedOn is set for a token of single sign-on, so that a request checks it, and waits for its key, only once.
	signedOn *signedOn
}

type signedOn struct {
	sso.Identity
	refusal error
}

func (c *call) readToken() error {
	headers := c.r.Header["Authorization"]
	ours := slices.IndexFunc(headers, func(header string) bool { return header != "" && !isProxyLogin(header) })
	if ours < 0 {
		return nil
	}
	scheme, token, _ := strings.Cut(headers[ours], " ")
	if c.token = strings.TrimSpace(token); !strings.EqualFold(scheme, "Bearer") || c.token == "" {
		return unauthenticated.because("the Authorization header must be the word Bearer and a token")
	}
	return nil
}

// An identifier finds the caller behind a token.
type identifier struct {
	chain    chain.Hash
	open     bool
	signOn   *sso.Provider
	accounts interface {
		Account(name string) (*txn.Account, error)
		AccountByToken(chain.Hash) (*txn.Account, error)
	}
	opened readtoken.Cache
}

// identify looks the token up in the state as it is now.
func (i *identifier) identify(c *call) (err error) {
	c.caller.open = i.open
	if c.token == "" {
		return nil
	}
	if strings.HasPrefix(c.token, readtoken.Prefix) {
		return i.identifySelfSigned(c)
	}
	hash := txn.TokenHash(c.token)
	if c.caller.account, err = i.accounts.AccountByToken(hash); err != nil {
		return err
	}
	// An issued token may have any shape, so the ledger has the first word.
	switch {
	case c.caller.account != nil:
		c.caller.bearer, c.caller.signedOn = envelope.BearerOf(c.caller.account, c.token), nil
		return nil
	case !sso.IsJWT(c.token):
		return unauthenticated.because("the token is unknown or revoked; ask an admin for another")
	case i.signOn == nil:
		return unauthenticated.because("the token is unknown or revoked; if it is for single sign-on, this replica has no oidc_issuer")
	}
	return i.identifySignedOn(c)
}

func (i *identifier) identifySignedOn(c *call) error {
	if c.caller.signedOn == nil {
		// A public route has no timeout.
		identity, err := i.signOn.Verify(cmp.Or(c.ctx, c.life), c.token)
		c.caller.signedOn = &signedOn{identity, err}
	}
	token := c.caller.signedOn
	if err := cmp.Or(token.refusal, token.CheckExpiry()); errors.Is(err, sso.ErrUnavailable) {
		return unavailable.because("%v", err)
	} else if err != nil {
		return unauthenticated.because("%v", err)
	}
	account, err := i.accounts.Account(token.Account)
	switch {
	case err != nil:
		return err
	case account == nil:
		return unauthenticated.because("the token is good, but there is no account %.100q; ask an admin to create it", token.Account)
	case account.Admin && !token.MayBeAdmin:
		return unauthenticated.because("account %q is an admin, which single sign-on may name only at a replica that sets oidc_admins", account.Name)
	}
	c.caller.account = account
	return nil
}

// signerClockLead is how far ahead of this replica's the clock of a token's signer may be.
const signerClockLead = time.Minute

func (i *identifier) identifySelfSigned(c *call) (err error) {
	if c.caller.selfSigned == nil {
		claims, err := i.opened.Open(c.token)
		if err != nil {
			return unauthenticated.because("%v", err)
		}
		c.caller.selfSigned = &claims
	}
	token := c.caller.selfSigned
	switch {
	case token.Chain != i.chain:
		return unauthenticated.because("the token is for another chain; sign one for this chain")
	case time.Now().After(token.Expires):
		return unauthenticated.because("the token expired at %s; sign another", token.Expires.UTC().Format(time.RFC3339))
	case time.Until(token.Expires) > readtoken.MaxLife+signerClockLead:
		return unauthenticated.because("%v", readtoken.ErrTooLong)
	}
	if c.caller.account, err = i.accounts.Account(token.Account); err != nil {
		return err
	}
	if c.caller.account == nil || !slices.Contains(c.caller.account.Keys, token.Key) {
		return unauthenticated.because("there is no account %.64q with the key that signed the token; check the account's name", token.Account)
	}
	return nil
}

// hasIssuedToken reports whether the ledger lists the caller's token, so that other replicas can check it.
func (c *caller) hasIssuedToken() bool {
	return c.account != nil && c.selfSigned == nil && c.signedOn == nil
}

func (c *caller) isAdmin() bool { return c.account != nil && c.account.Admin }

// oversees reports whether the caller is an admin or an auditor.
func (c *caller) oversees() bool { return c.account != nil && c.account.Oversees() }

// isOrOwns reports whether an account is the caller, or its staff.
func (c *caller) isOrOwns(account string) bool { return c.is(account) || c.is(txn.OwnerOf(account)) }

// requireAccount lets a caller read its own account and those of its staff.
func (c *caller) requireAccount(name string) error {
	switch {
	case c.account == nil:
		return errNoCredential
	case !c.oversees() && !c.isOrOwns(name):
		return forbidden.because("only an admin or an auditor may read another account, unless it is the caller's staff")
	}
	return nil
}

// name is empty for an anonymous caller, as it is in a transaction's id.
func (c *caller) name() string {
	if c.account == nil {
		return ""
	}
	return c.account.Name
}

func (c *caller) is(account string) bool { return c.account != nil && c.account.Name == account }

func (c *caller) mayRead(key string) bool {
	return c.open || c.account != nil && c.account.MayRead(key)
}

func (c *caller) mayReadUnder(prefix string) bool {
	return c.open || c.account != nil && c.account.MayReadAll(prefix)
}

// readsAll reports whether no key is hidden from the caller, so that it may have hashes that cover them all.
func (c *caller) readsAll() bool { return c.mayReadUnder("") }

func (c *caller) requireRead(key string) error {
	if c.mayRead(key) {
		return nil
	}
	return forbidden.because("account %q may not read %.100q; it may read %.1000s", c.account.Name, key, fmt.Sprint(c.account.Readable("")))
}

// readable narrows a prefix to the parts that the caller may read. It is an error if there are none.
func (c *caller) readable(prefix string) ([]txn.Part, error) {
	if c.open {
		return []txn.Part{{Prefix: prefix}}, nil
	}
	parts := c.account.Readable(prefix)
	if len(parts) == 0 {
		return nil, c.requireRead(prefix)
	}
	return parts, nil
}

// maySee lets a caller see a transaction that it or its staff sent or signed, or all of whose keys it may read.
func (c *caller) maySee(s *envelope.Submission) bool {
	if c.oversees() || c.isOrOwns(s.Account) || slices.ContainsFunc(s.Transaction.Signers, c.isOrOwns) {
		return true
	}
	t := &s.Transaction
	return !slices.ContainsFunc(t.If, func(cond txn.Condition) bool { return !c.mayRead(cond.Key) }) &&
		!slices.ContainsFunc(t.Ops, func(op txn.Op) bool { return !c.maySeeOp(&op) })
}

// maySeeOp shows changes of rules to everyone, since they bind everyone. A rule that conserves is the
// exception: putting it says whether its prefix has keys, how many, and what they add up to.
func (c *caller) maySeeOp(op *txn.Op) bool {
	switch {
	case op.Kind == txn.PutRule && op.Admin.Rule.Conserve:
		return c.mayReadUnder(op.Admin.Rule.Prefix)
	case op.Kind.IsAdmin():
		return op.Kind.IsRule()
	}
	return c.mayRead(op.Key)
}
