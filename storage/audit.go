package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/internal/chain/merkle"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Report is what an audit found to be sound.
type Report struct {
	Head effects.Summary
	// Pruned is the highest height whose block could not be replayed, or 0. Up to
	// it, headers and receipts were checked, and so was the state that they left.
	Pruned       uint64
	Certificates int
	// LacksTip is set if the highest certificate names a block that only peers can supply.
	LacksTip bool

	// protocol is that of the block after Head.
	protocol protocol.Version
}

// A badBlockError names the first block that fails an audit.
type badBlockError struct {
	Height uint64
	Err    error
}

func (e *badBlockError) Error() string { return fmt.Sprintf("block %d is bad: %v", e.Height, e.Err) }
func (e *badBlockError) Unwrap() error { return e.Err }

// Progress hears how many of the blocks have been checked.
type Progress func(done, total uint64)

// Audit replays the ledger in a data folder that is not in use, and checks every
// hash, root, index and certificate. It changes nothing, though a state too large for its
// memory takes room in the folder while it runs.
func Audit(ctx context.Context, dir string, genesis *ledger.Genesis, options Options, progress Progress) (report Report, err error) {
	err = withStopped(dir, genesis, options, true, func(e *engine) error {
		if err := e.checkWhole(ctx); err != nil {
			return err
		}
		scratch := newStoredTree(folder{e.folder.fs, e.folder.fs.PathJoin(dir, backupPrefix+"auditing")}, e.options)
		a, err := audit(ctx, e, scratch, genesis, progress)
		if err = errors.Join(err, scratch.reset()); err != nil {
			return err
		}
		report = a.Report
		return checkPages(ctx, e.tree.pages, e.options)
	})
	return report, err
}

// An auditor is the store under a second ledger, which runs the blocks again. It
// shows that ledger the past, and compares what it would write with what is there.
type auditor struct {
	reader
	Report
	genesis  *ledger.Genesis
	verifier *proofcore.Verifier
	epochs   []proofcore.Handover
	ledger   *ledger.Ledger
	tree     *storedTree
	// applied is the last block compared, and items counts the records compared.
	applied effects.Summary
	items   uint64
	// floorVersion is the last version that is not replayed.
	floorVersion uint64
	mismatch     error
	// certified is the checked certificate that a restored replica should keep, or nil.
	certified *chain.Certificate
}

// audit builds the state in tree, which is empty.
func audit(ctx context.Context, e *engine, tree *storedTree, genesis *ledger.Genesis, progress Progress) (*auditor, error) {
	a := &auditor{reader: e.live(), tree: tree, genesis: genesis, verifier: proofcore.NewVerifier(genesis)}
	head, err := a.lastNumber(summaryTable, math.MaxUint64)
	if err != nil {
		return nil, required(err, "the summary", 0)
	}
	if a.floor, err = a.storedFloor(); err != nil {
		return nil, err
	}
	var log effects.Log
	var uncertified []*chain.Block
	for height := uint64(0); height <= head; height++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		switch {
		case height > a.floor:
			uncertified, err = a.replay(height, uncertified)
		case a.floor == 0:
			a.ledger, err = ledger.Found(genesis, a)
			tree.Tree = a.ledger.Tree()
		default:
			err = a.checkPruned(height, &log)
		}
		if _, named := errors.AsType[*badBlockError](err); err != nil && !named && !errors.Is(err, errWriteFailed) {
			err = &badBlockError{height, err}
		}
		if err == nil {
			err = tree.keepSmall()
		}
		if err != nil {
			return nil, err
		}
		progress(height, head)
	}
	if a.ledger == nil || len(uncertified) > 0 {
		return nil, &badBlockError{head, damaged("it has no certificate")}
	}
	a.Head, a.Pruned, a.protocol = a.ledger.Head(), a.floor, a.ledger.Validators().Protocol
	return a, a.checkWhole()
}

// checkPruned checks what remains of a block, and at the floor starts the ledger.
func (a *auditor) checkPruned(height uint64, log *effects.Log) error {
	s, err := a.summary(height)
	if err != nil {
		return required(err, "the summary", height)
	}
	rows, err := a.rows(&s, 0, s.Count)
	if err != nil {
		return err
	}
	if height == 0 && s.Header != a.genesis.Header() || height > 0 && s.Header.Parent != a.applied.Checkpoint.Block {
		return damaged("it does not follow the block before")
	}
	s.Outcomes, s.FirstVersion = merkle.Root(outcomeLeaves(rows)), max(a.applied.FirstVersion, 1)+uint64(a.applied.Count)
	s.nodes = log.Add(&s.Summary)
	s.store(a)
	storeRows(a, height, rows)
	if a.applied = s.Summary; a.mismatch != nil || height < a.floor {
		return a.mismatch
	}
	at, err := a.positionAt(height)
	if err != nil {
		return err
	}
	err = a.tree.rebuild(a.reader, at.Summary)
	a.ledger, a.floorVersion = ledger.Resume(a.genesis, a, at, a.tree.Tree), at.LastVersion()
	return err
}

// replay runs a block, and commits it with those before once there is a certificate.
func (a *auditor) replay(height uint64, uncertified []*chain.Block) ([]*chain.Block, error) {
	s, err := a.summary(height)
	if err != nil {
		return nil, required(err, "the summary", height)
	}
	block, err := a.body(s.Ref(), s.bodySize)
	if err != nil {
		return nil, required(err, "the block", height)
	}
	checkpoint, err := a.ledger.Execute(block)
	if err != nil {
		return nil, err
	}
	if checkpoint != s.Checkpoint {
		return nil, damaged("running it again gives another checkpoint")
	}
	certificate, err := a.certificate(height)
	if uncertified = append(uncertified, block); errors.Is(err, ErrNotFound) {
		return uncertified, nil
	}
	if err == nil {
		err = a.checkCertificate(checkpoint, certificate)
	}
	if err == nil {
		a.Certificates++
		_, err = a.ledger.Commit(uncertified, certificate)
	}
	return nil, err
}

func (a *auditor) checkCertificate(checkpoint chain.Checkpoint, certificate *chain.Certificate) error {
	for number := uint64(len(a.epochs)) + 2; number <= certificate.Epoch; number++ {
		handover, err := a.epoch(number)
		if err != nil {
			return required(err, "the certificate's epoch", checkpoint.Height)
		}
		a.epochs = append(a.epochs, handover)
	}
	if _, err := a.verifier.VerifyFinality(&proofcore.Finality{Epochs: a.epochs, Checkpoint: checkpoint, Certificate: certificate}); err != nil {
		return damaged("%v", err)
	}
	return nil
}

// checkWhole checks the last certificates, and that every record was some block's.
func (a *auditor) checkWhole() error {
	height := a.Head.Header.Height
	a.Certificates = max(a.Certificates, min(int(height), 1))
	for _, key := range [][]byte{numberKey(certificateTable, height), latestKey} {
		certificate, err := record(a.reader, key, chain.ReadCertificate)
		if err == nil {
			err = a.checkCertificate(a.Head.Checkpoint, certificate)
		}
		if err != nil && (height > 0 || !errors.Is(err, ErrNotFound)) {
			return &badBlockError{height, required(err, "the certificate", height)}
		}
	}
	if err := a.checkCertified(); err != nil {
		return err
	}
	var ids, items uint64
	err := a.scan([]byte{idTable}, []byte{itemTable + 1}, func(it *pebble.Iterator) error {
		for it.First(); it.Valid(); it.Next() {
			if it.Key()[0] == idTable {
				ids++
			} else if _, version, _ := splitItemKey(it.Key()); a.floor == 0 || version > a.floorVersion {
				items++
			}
		}
		return nil
	})
	if err == nil && (ids != a.Head.LastVersion() || items != a.items) {
		err = damaged("it holds a transaction or a value that no block wrote")
	}
	return err
}

// checkCertified checks the certificate that a restored replica will take on trust.
func (a *auditor) checkCertified() error {
	p, err := a.restartPoint(nil)
	validators := a.ledger.Validators()
	if a.LacksTip = p.lacksTip(); err != nil || p.certified == nil || p.certified.Epoch < validators.Epoch {
		return err
	}
	keys, err := bls.NewKeySet(validators.Voters)
	if err == nil {
		err = p.certified.Verify(a.genesis.ChainID(), a.genesis.Phases, validators, keys)
	}
	if err != nil {
		return damaged("the highest certificate: %v", err)
	}
	a.certified = p.certified
	return nil
}

func (a *auditor) Latest(key string, limit int) (txn.Item, bool, error) {
	return found(a.item(key, a.applied.LastVersion(), limit))
}

func (a *auditor) Ordered(id chain.Hash) (txn.Receipt, bool, error) {
	receipt, ordered, err := found(a.receipt(id))
	if !ordered || receipt.Height > a.applied.Header.Height {
		return txn.Receipt{}, false, err
	}
	return receipt, true, nil
}

func (a *auditor) Apply(blocks []*effects.Executed, certificate *chain.Certificate) error {
	for i, x := range blocks {
		if storeResults(a, x); i == len(blocks)-1 {
			storeCertificate(a, x, certificate)
		}
		if a.mismatch != nil {
			return &badBlockError{x.Header.Height, a.mismatch}
		}
		a.applied, a.items = x.Summary, a.items+uint64(len(x.Changes))
	}
	return nil
}

// Set compares a record instead of writing it.
func (a *auditor) Set(key, value []byte, _ *pebble.WriteOptions) error {
	if a.mismatch != nil {
		return nil
	}
	a.mismatch = a.peek(key, func(stored []byte) error {
		if !bytes.Equal(stored, value) {
			return ErrNotFound
		}
		return nil
	})
	if errors.Is(a.mismatch, ErrNotFound) {
		a.mismatch = damaged("record %.80x is missing, or is not what the block gives", key)
	}
	return nil
}
