package proofcore

import (
	"errors"
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/merkle"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Verify checks every field of a proof. A caller that asked for something in
// particular must also check that the claim is about it.
func (v *Verifier) Verify(p *Proof) error {
	if p.Attested != nil {
		return v.VerifyAttested(p.Attested, "")
	}
	if p.Chain != v.chain {
		return fmt.Errorf("the proof is of chain %s, but the genesis is that of %s", p.Chain, v.chain)
	}
	if p.Header.Ref() != (chain.Ref{Height: p.Checkpoint.Height, Hash: p.Checkpoint.Block}) {
		return errors.New("the header is not that of the checkpoint's block")
	}
	if err := v.verifyLater(p.Finality); err != nil {
		return err
	}
	switch p.Kind {
	case Transaction:
		return p.verifyTransaction()
	case Value, Absence:
		return p.verifyState()
	case Rules:
		return p.verifyRules()
	case Extension:
		return p.verifyExtension()
	}
	return fmt.Errorf("%.40q is not a kind of proof", p.Kind)
}

func (p *Proof) verifyState() error {
	if err := txn.CheckKey(p.Item.Key); err != nil {
		return err
	}
	if seal := p.Item.Seal; seal != nil && seal.Erased != nil {
		return errors.New("a path shows nothing of an erasure; only an attestation does")
	}
	claimed := p.Item
	claimed.Deleted = p.Kind == Absence
	leaf := effects.StateLeaf(&claimed)
	digest, err := p.StatePath.Verify(p.Checkpoint.State, leaf.Path)
	switch {
	case err != nil || digest == leaf.Digest:
		return err
	case p.Kind == Absence:
		return errors.New("the key is present in the certified state")
	}
	return errors.New("the key, value, version or height is not what the certified state holds")
}

func (p *Proof) verifyRules() error {
	claimed := txn.Item{
		Key: effects.RulesKey, Value: txn.Value{Data: effects.EncodeRules(p.Rules)}, Version: p.Item.Version, Height: p.Item.Height,
		Deleted: len(p.Rules) == 0 && p.Item.Version == 0 && p.Item.Height == 0,
	}
	leaf := effects.StateLeaf(&claimed)
	digest, err := p.StatePath.Verify(p.Checkpoint.State, leaf.Path)
	if err == nil && digest != leaf.Digest {
		err = errors.New("the rules, their version or their height is not what the certified state holds")
	}
	return err
}

// checkContent holds a transaction, which may be nil, and its sender to a receipt's hashes.
func checkContent(chainID chain.Hash, r *txn.Receipt, account string, t *txn.Transaction) error {
	switch {
	case t == nil && account != "":
		return errors.New("the account cannot be checked without the transaction")
	case t == nil:
		return nil
	}
	if err := t.Check(); err != nil {
		return err
	}
	if txn.ID(chainID, account, t.Nonce) != r.ID {
		return errors.New("the id is not that of the account and the nonce")
	}
	if txn.Content(t.Append(nil)) != r.Content {
		return errors.New("the transaction does not match its content hash")
	}
	return nil
}

func checkRanges(r *txn.Receipt) error {
	if r.Index < 0 || r.Culprit < 0 || r.Culprit >= max(txn.MaxOps, txn.MaxConditions) || r.Breach.Rule >= txn.MaxRules {
		return errors.New("the index, the culprit or the rule is out of range")
	}
	return nil
}

func (p *Proof) verifyTransaction() error {
	r := &p.Receipt
	if err := checkContent(p.Chain, r, p.Account, p.Transaction); err != nil {
		return err
	}
	if p.Block.Height != r.Height || p.Block.Time != r.Time {
		return errors.New("the height or the time is not that of the transaction's block")
	}
	if err := checkRanges(r); err != nil {
		return err
	}
	if p.Count < 0 {
		return errors.New("the count is out of range")
	}
	outcomes, err := merkle.RootOf(uint64(r.Index), uint64(p.Count), effects.OutcomeLeaf(r), p.OutcomePath)
	if err != nil {
		return fmt.Errorf("the outcome path: %w", err)
	}
	leaf := effects.HistoryLeaf(p.Block.Ref().Hash, p.Count, outcomes)
	root, err := merkle.RootOf(r.Height, p.Checkpoint.Height+1, leaf, p.HistoryPath)
	if err != nil || root != p.Checkpoint.History {
		return errors.New("the receipt is not in the certified history")
	}
	return nil
}

func (p *Proof) verifyExtension() error {
	e := &p.Earlier
	if e.Height > p.Checkpoint.Height || p.Block.Ref() != (chain.Ref{Height: e.Height, Hash: e.Block}) {
		return errors.New("the earlier block is not at the height claimed")
	}
	root, err := merkle.RootOf(e.Height, e.Height+1, effects.HistoryLeaf(e.Block, p.Count, e.Outcomes), p.HistoryPath)
	if err != nil || root != e.History {
		return errors.New("the earlier block is not the last in the earlier history")
	}
	if merkle.VerifyConsistency(e.Height+1, p.Checkpoint.Height+1, e.History, p.Checkpoint.History, p.ConsistencyPath) != nil {
		return errors.New("the certified history does not extend the earlier one")
	}
	return nil
}
