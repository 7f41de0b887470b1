package storage

import (
	"errors"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// decodedRules is the last record of rules that was read, since a block may hold thousands of refusals by the same.
type decodedRules struct {
	version uint64
	rules   []txn.Rule
}

// Rules gives the rules that a version left in force, which nobody may change. There are
// none if they have changed since, and this replica began from a snapshot after that.
func (db *DB) Rules(version uint64) ([]txn.Rule, error) {
	rules, err := engine.Read(db.engines, func(r records.Reader) ([]txn.Rule, error) {
		item, err := r.Item(effects.RulesKey, version, 0)
		if last := db.lastRules.Load(); err == nil && last != nil && last.version == item.Version {
			return last.rules, nil
		} else if err == nil {
			item, err = r.Item(effects.RulesKey, version, records.Whole)
		}
		if err != nil {
			return nil, err
		}
		rules, err := effects.DecodeRules(item.Value.Data)
		if err != nil {
			return nil, diskio.Damaged("%v", err)
		}
		db.lastRules.Store(&decodedRules{item.Version, rules})
		return rules, nil
	})
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	return rules, err
}

// Rehearse is Ledger.Rehearse on this database.
func (db *DB) Rehearse(s *envelope.Submission, gateway chain.ID, now int64) (effects.Outcome, error) {
	return db.ledger.Rehearse(s, gateway, now, func(at effects.Summary) effects.Reader { return pastReader{db, at} })
}

// A pastReader sees nothing of the blocks that commit after its own.
type pastReader struct {
	db *DB
	at effects.Summary
}

func (p pastReader) Latest(key string, limit int) (txn.Item, bool, error) {
	e, err := p.db.engines.Use()
	if err != nil {
		return txn.Item{}, false, err
	}
	defer e.Users.Done()
	if item, known := e.LargeValues.Latest(key, limit); known && item.Version <= p.at.LastVersion() {
		return item, true, nil
	}
	return records.Found(engine.View(e, func(r records.Reader) (txn.Item, error) {
		if r.Floor > p.at.Header.Height {
			return txn.Item{}, r.ErrPruned()
		}
		return r.Item(key, p.at.LastVersion(), limit)
	}))
}

func (p pastReader) Ordered(id chain.Hash) (txn.Receipt, bool, error) {
	return records.Found(p.db.Receipt(id))
}

func (p pastReader) Keys(prefix string, limit int) ([]string, error) {
	return engine.Read(p.db.engines, func(r records.Reader) ([]string, error) {
		if r.Floor > p.at.Header.Height {
			return nil, r.ErrPruned()
		}
		return r.KeysUnder(prefix, limit, p.at.LastVersion())
	})
}
