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

// Threshold is how many approvals a change of control now needs, and whether those are of "accounts" or of their "keys".
func (l *Ledger) Threshold() (threshold int, counts string, _ error) {
	d := committed{ledger: l}
	control := d.governance()
	if control.byAccount {
		return control.threshold, "accounts", d.err
	}
	return control.threshold, "keys", d.err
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
	control, err := decodeGovernance(item.Value.Data, d.account)
	d.err = cmp.Or(d.err, readErr, err)
	return control
}

func (d *committed) record(key string) []byte {
	item, _, err := d.ledger.store.Latest(key, math.MaxInt)
	d.err = cmp.Or(d.err, err)
	return item.Value.Data
}

func (x *execution) record(key string) []byte {
	item, _ := x.get(key, math.MaxInt)
	return item.Value.Data
}

func (d *committed) ordered(id chain.Hash) bool {
	_, found, err := d.ledger.store.Ordered(id)
	d.err = cmp.Or(d.err, err)
	return found
}

func (x *execution) account(name string) (account *txn.Account) {
	if x.sender != nil && x.sender.Name == name {
		return x.sender
	}
	var err error
	switch change := x.uncommitted(effects.AccountPrefix + name); {
	case change == nil:
		account, err = x.ledger.Account(name)
	case !change.Deleted:
		account, err = effects.DecodeAccount(change.Value.Data)
	}
	x.fail(err)
	x.sender = account
	return account
}

// accountNames lists the accounts whose names start with a prefix, in order. Their number is bounded by what admins have made, and by maxStaff.
func accountNames(x *execution, prefix string) (names []string) {
	keys, err := x.ledger.store.Keys(effects.AccountPrefix+prefix, math.MaxInt)
	x.fail(err)
	keys = append(keys, x.writtenUnder(effects.AccountPrefix+prefix)...)
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		if x.has(key) {
			names = append(names, key[len(effects.AccountPrefix):])
		}
	}
	return names
}

func (x *execution) governance() governance {
	item, _ := x.get(effects.GovernanceKey, math.MaxInt)
	control, err := decodeGovernance(item.Value.Data, x.account)
	x.fail(err)
	return control
}

// namedGovernance finds the admins of a chain that has been upgraded, until an admin transaction has recorded them.
func (x *execution) namedGovernance() governance {
	control := x.governance()
	if x.running().HasOrganisations() && !control.named {
		control.name(accountNames(x, ""), x.account)
	}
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
