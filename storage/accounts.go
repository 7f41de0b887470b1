package storage

import (
	"encoding/binary"
	"iter"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// An Account is an account and the version that put_account can ask for.
type Account struct {
	txn.Account
	Version uint64
}

func accountOf(item txn.Item) (Account, error) {
	account, err := effects.DecodeAccount(item.Value.Data)
	if err != nil {
		return Account{}, damaged("%v", err)
	}
	return Account{*account, effects.AccountVersion(item)}, nil
}

// Account finds an account as it is now.
func (db *DB) Account(name string) (Account, error) { return db.AsOf(newest).Account(name) }

// Accounts gives the accounts whose names come after a name, in order.
func (db *DB) Accounts(afterName string) iter.Seq2[Account, error] {
	return db.AsOf(newest).Accounts(afterName)
}

// A Directory is the accounts as some version left them.
type Directory struct {
	db      *DB
	version uint64
}

// AsOf gives the accounts after a version. Pruning keeps them all, and a snapshot has those of its height.
func (db *DB) AsOf(version uint64) Directory { return Directory{db, version} }

// Account finds one.
func (d Directory) Account(name string) (Account, error) {
	if outsideKeys(name) {
		return Account{}, ErrNotFound
	}
	item, err := read(d.db, func(r reader) (txn.Item, error) { return r.item(effects.AccountPrefix+name, d.version, whole) })
	if err != nil {
		return Account{}, err
	}
	return accountOf(item)
}

// Threshold is the number of admins that must approve, which leads the record of governance.
func (d Directory) Threshold() (int, error) {
	item, err := read(d.db, func(r reader) (txn.Item, error) { return r.item(effects.GovernanceKey, d.version, whole) })
	threshold, _ := binary.Uvarint(item.Value.Data)
	return int(threshold), err
}

// Accounts gives those whose names come after a name, in order.
func (d Directory) Accounts(afterName string) iter.Seq2[Account, error] {
	return stream(d.db, func(r reader, emit func(Account) error) error {
		if outsideKeys(afterName) {
			return nil
		}
		from, to := bounds(effects.AccountPrefix, effects.AccountPrefix+afterName)
		return r.items(from, to, d.version, func(item txn.Item) error {
			account, err := accountOf(item)
			if err != nil {
				return err
			}
			return emit(account)
		})
	})
}
