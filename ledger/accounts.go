package ledger

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Account finds a committed account, or gives nil. Nobody may change it.
func (l *Ledger) Account(name string) (*txn.Account, error) {
	return l.accounts.find(accountKey{name: name}, func() (*txn.Account, int, error) {
		item, found, err := l.store.Latest(effects.AccountPrefix+name, math.MaxInt)
		if err != nil || !found {
			return nil, 0, err
		}
		account, err := effects.DecodeAccount(item.Value.Data)
		return account, len(item.Value.Data), err
	})
}

// AccountByToken finds the committed account that has a token, or gives nil.
func (l *Ledger) AccountByToken(token chain.Hash) (*txn.Account, error) {
	return l.accounts.find(accountKey{token: token}, func() (*txn.Account, int, error) {
		item, found, err := l.store.Latest(effects.TokenPrefix+token.String(), math.MaxInt)
		if err != nil || !found {
			return nil, 0, err
		}
		account, err := l.Account(string(item.Value.Data))
		if account == nil || !slices.Contains(account.Tokens, token) { // A commit came between the two reads.
			return nil, 0, err
		}
		return account, 0, nil
	})
}

// Threshold is how many admin keys must now approve a change of control.
func (l *Ledger) Threshold() (int, error) {
	d := committed{ledger: l}
	threshold := d.governance().threshold
	return threshold, d.err
}

// committed is the directory after the last committed block.
type committed struct {
	ledger *Ledger
	// rules is nil until it is needed.
	rules *rules.Set
	err   error
}

func (d *committed) account(name string) *txn.Account {
	account, err := d.ledger.Account(name)
	d.err = cmp.Or(d.err, err)
	return account
}

func (d *committed) governance() governance {
	item, _, readErr := d.ledger.store.Latest(effects.GovernanceKey, math.MaxInt)
	control, err := decodeGovernance(item.Value.Data)
	d.err = cmp.Or(d.err, readErr, err)
	return control
}

func (d *committed) ordered(id chain.Hash) bool {
	_, found, err := d.ledger.store.Ordered(id)
	d.err = cmp.Or(d.err, err)
	return found
}

func (x *execution) account(name string) (account *txn.Account) {
	var err error
	switch change := x.uncommitted(effects.AccountPrefix + name); {
	case change == nil:
		account, err = x.ledger.Account(name)
	case !change.Deleted:
		account, err = effects.DecodeAccount(change.Value.Data)
	}
	x.fail(err)
	return account
}

func (x *execution) governance() governance {
	item, _ := x.get(effects.GovernanceKey, math.MaxInt)
	control, err := decodeGovernance(item.Value.Data)
	x.fail(err)
	return control
}

// An accountCache holds committed accounts, and their absence.
type accountCache struct {
	mu    sync.RWMutex
	found map[accountKey]*txn.Account
	bytes int
	// generation keeps out what was read before the last change.
	generation uint64
}

type accountKey struct {
	name  string
	token chain.Hash
}

const (
	accountCacheBytes = 4 << 20
	accountOverhead   = 256
)

func (c *accountCache) find(key accountKey, load func() (account *txn.Account, size int, err error)) (*txn.Account, error) {
	c.mu.RLock()
	account, known := c.found[key]
	generation := c.generation
	c.mu.RUnlock()
	if known {
		return account, nil
	}
	account, size, err := load()
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil && generation == c.generation {
		if c.found == nil || c.bytes > accountCacheBytes {
			c.found, c.bytes = map[accountKey]*txn.Account{}, 0
		}
		key.name = strings.Clone(key.name)
		c.found[key], c.bytes = account, c.bytes+size+len(key.name)+accountOverhead
	}
	return account, err
}

func (c *accountCache) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.found, c.generation = nil, c.generation+1
}
