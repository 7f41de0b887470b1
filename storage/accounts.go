package storage

import (
	"encoding/binary"
	"iter"
	"strings"

	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

func accountOf(item txn.Item) (Account, error) {
	account, err := effects.DecodeAccount(item.Value.Data)
	if err != nil {
		return Account{}, diskio.Damaged("%v", err)
	}
	return Account{Account: *account, Version: effects.AccountVersion(item)}, nil
}

// Account finds an account as it is now.
func (db *DB) Account(name string) (Account, error) { return db.AsOf(records.Newest).Account(name) }

// Accounts gives the accounts whose names come after a name, in order.
func (db *DB) Accounts(afterName string) iter.Seq2[Account, error] {
	return db.AsOf(records.Newest).Accounts(afterName)
}

// A Directory is the accounts as some version left them.
type Directory struct {
	db      *DB
	version uint64
}

// AsOf gives the accounts after a version. Pruning keeps them all, and a snapshot has those of its height.
func (db *DB) AsOf(version uint64) Directory { return Directory{db, version} }

// Account finds an account by its name.
func (d Directory) Account(name string) (Account, error) {
	if records.OutsideKeys(name) {
		return Account{}, ErrNotFound
	}
	item, err := engine.Read(d.db.engines, func(r records.Reader) (txn.Item, error) {
		return r.Item(effects.AccountPrefix+name, d.version, records.Whole)
	})
	if err != nil {
		return Account{}, err
	}
	return accountOf(item)
}

// Threshold is the number of admins that must approve. It is the first field of the record of governance.
func (d Directory) Threshold() (int, error) {
	item, err := engine.Read(d.db.engines, func(r records.Reader) (txn.Item, error) {
		return r.Item(effects.GovernanceKey, d.version, records.Whole)
	})
	threshold, _ := binary.Uvarint(item.Value.Data)
	return int(threshold), err
}

// Accounts gives the accounts whose names come after a name, in order.
func (d Directory) Accounts(afterName string) iter.Seq2[Account, error] {
	return engine.Stream(d.db.engines, func(r records.Reader, emit func(Account) error) error {
		if records.OutsideKeys(afterName) {
			return nil
		}
		from, to := records.Bounds(effects.AccountPrefix, effects.AccountPrefix+afterName)
		return r.Items(from, to, d.version, func(item txn.Item) error {
			account, err := accountOf(item)
			if err != nil {
				return err
			}
			return emit(account)
		})
	})
}

// Decisions gives the decisions that come before a position, or all if that is empty, newest first. A subject, such as rule/NAME, narrows them.
func (d Directory) Decisions(subject, before string) iter.Seq2[effects.Decision, error] {
	return engine.Stream(d.db.engines, func(r records.Reader, emit func(effects.Decision) error) error {
		if records.OutsideKeys(subject + before) {
			return nil
		}
		prefix, end := effects.DecisionPrefix(subject), effects.DecisionPosition(d.version+1, 0)
		if before != "" {
			end = min(end, before)
		}
		from, _ := records.Bounds(prefix, "")
		to, _ := records.Bounds(prefix+end, "")
		return r.Backwards(from, to, d.version, func(mark records.StoredItem) error {
			record, err := r.Item(effects.DecisionPrefix("")+strings.TrimPrefix(mark.Key, prefix), d.version, records.Whole)
			if err != nil {
				return err
			}
			decision, err := effects.DecodeDecision(record)
			if err != nil {
				return diskio.Damaged("%v", err)
			}
			return emit(decision)
		})
	})
}

// Inbox reads the proposals of an account. The block is the one that ends with the directory's version.
func (d Directory) Inbox(block effects.Summary, reader *txn.Account) ledger.Inbox {
	return d.db.ledger.InboxAt(block, pastReader{d.db, block}, reader)
}

// AccountSince gives each form that an account has had from a version on, newest first.
// Pruning keeps them all, and a snapshot has the one that was in force at its height.
func (db *DB) AccountSince(name string, version uint64) iter.Seq2[Account, error] {
	return engine.Stream(db.engines, func(r records.Reader, emit func(Account) error) error {
		return r.Versions(effects.AccountPrefix+name, records.Newest, func(stored records.StoredItem) (more bool, err error) {
			if more = stored.Version > version; stored.Deleted {
				return more, nil
			}
			item, err := r.WithValue(stored)
			if err != nil {
				return false, err
			}
			account, err := accountOf(item)
			if err != nil {
				return false, err
			}
			return more, emit(account)
		})
	})
}
