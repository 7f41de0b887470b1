package effects

import (
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Reader finds what is committed, for any goroutine.
type Reader interface {
	// Latest finds a key's newest version, unless that is a deletion. In place of a
	// value longer than limit it may give Unread, so that a small transaction cannot
	// make every replica read a large value.
	Latest(key string, limit int) (item txn.Item, found bool, err error)
	// Keys gives the keys under a prefix that have values, and the ledger's own only for a prefix of those. If there are more than limit, it may give any limit of them.
	Keys(prefix string, limit int) ([]string, error)
	// Ordered finds the receipt of an id.
	Ordered(id chain.Hash) (receipt txn.Receipt, found bool, err error)
}

// A Store holds what is committed.
type Store interface {
	Reader
	// Apply stores blocks and the certificate of the last, atomically, and syncs
	// if the last has Next set. With no blocks, the certificate is a later one for
	// the last block stored. Genesis has none.
	Apply(blocks []*Executed, certificate *chain.Certificate) error
}

// Unread stands for a value that was too long to matter. It equals no value, and is no number.
var Unread = txn.Value{JSON: true}

// A Position is where a ledger stands after a block.
type Position struct {
	Summary
	Log Log
	// Validators orders the next block.
	Validators *chain.Validators
}
