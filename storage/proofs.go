package storage

import (
	"errors"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/merkle"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// prove adds a claim to the proof that head is final.
func prove(db *DB, head effects.Summary, claim func(records.Reader, *proofcore.Proof) error) (*proofcore.Proof, error) {
	return engine.Read(db.engines, func(r records.Reader) (p *proofcore.Proof, err error) {
		p = &proofcore.Proof{Chain: db.ledger.Chain(), Header: head.Header}
		if head.Header.Height < r.Floor {
			return nil, r.ErrPruned()
		}
		if p.Finality, err = r.Finality(head.Checkpoint); err != nil {
			return nil, records.Required(err, "the certificate", head.Header.Height)
		}
		if err := claim(r, p); err != nil {
			return nil, err
		}
		return p, nil
	})
}

// ProveKey proves a key's value, or its absence, as of the last committed block.
func (db *DB) ProveKey(key string) (*proofcore.Proof, error) {
	if err := txn.CheckKey(key); err != nil {
		return nil, err
	}
	head, cut, err := db.ledger.Prove(key)
	if err != nil {
		return nil, err
	}
	return prove(db, head, func(r records.Reader, p *proofcore.Proof) (err error) {
		p.Kind, p.StatePath = proofcore.Value, cut
		if p.Item, err = r.Item(key, head.LastVersion(), records.Whole); errors.Is(err, ErrNotFound) {
			p.Kind, p.Item, err = proofcore.Absence, txn.Item{Key: key}, nil
		}
		return err
	})
}

// ProveRules proves which rules are in force, as of the last committed block.
func (db *DB) ProveRules() (*proofcore.Proof, error) {
	head, cut, err := db.ledger.Prove(effects.RulesKey)
	if err != nil {
		return nil, err
	}
	return prove(db, head, func(r records.Reader, p *proofcore.Proof) (err error) {
		p.Kind, p.StatePath = proofcore.Rules, cut
		if p.Item, _, err = records.Found(r.Item(effects.RulesKey, head.LastVersion(), records.Whole)); err == nil {
			p.Rules, err = effects.DecodeRules(p.Item.Value.Data)
		}
		return err
	})
}

// ProveTransaction proves a transaction's outcome. It includes the transaction
// itself if that is wanted and has not been pruned.
func (db *DB) ProveTransaction(id chain.Hash, withTransaction bool) (*proofcore.Proof, error) {
	receipt, err := db.Receipt(id)
	if err != nil {
		return nil, err
	}
	return prove(db, db.ledger.Head(), func(r records.Reader, p *proofcore.Proof) error {
		s, err := r.Summary(receipt.Height)
		if err != nil {
			return records.Required(err, "the summary", receipt.Height)
		}
		p.Kind, p.Receipt, p.Block, p.Count = proofcore.Transaction, receipt, s.Header, s.Count
		if withTransaction && receipt.Height > r.Floor {
			submission, err := r.Submission(p.Chain, receipt)
			if err != nil {
				return err
			}
			p.Account, p.Transaction = submission.Account, &submission.Transaction
		}
		rows, err := r.Rows(&s, 0, s.Count)
		if err != nil {
			return err
		}
		if p.OutcomePath, err = merkle.Inclusion(uint64(receipt.Index), uint64(s.Count), merkle.Over(records.OutcomeLeaves(rows))); err != nil {
			return err
		}
		p.HistoryPath, err = merkle.Inclusion(receipt.Height, p.Checkpoint.Height+1, r.HistoryNode)
		return err
	})
}

// ProveExtension proves that the last committed block extends the one at a height.
func (db *DB) ProveExtension(height uint64) (*proofcore.Proof, error) {
	s, err := db.Summary(height)
	if err != nil {
		return nil, err
	}
	return prove(db, db.ledger.Head(), func(r records.Reader, p *proofcore.Proof) (err error) {
		p.Kind, p.Block, p.Count = proofcore.Extension, s.Header, s.Count
		p.Earlier = proofcore.Earlier{Height: height, Block: s.Checkpoint.Block, History: s.Checkpoint.History, Outcomes: s.Outcomes}
		if p.HistoryPath, err = merkle.Inclusion(height, height+1, r.HistoryNode); err != nil {
			return err
		}
		p.ConsistencyPath, err = merkle.Consistency(height+1, p.Checkpoint.Height+1, r.HistoryNode)
		return err
	})
}
