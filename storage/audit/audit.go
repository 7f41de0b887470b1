// Package audit runs a stored ledger again, and checks every record against the result.
package audit

import (
	"bytes"
	"cmp"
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
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/pages"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// A Report is what an audit found to be sound.
type Report struct {
	Head effects.Summary
	// Pruned is the highest height whose block could not be replayed, or 0. Up to
	// it, headers and receipts were checked, and so was the state that they left.
	Pruned       uint64
	Certificates int
	// Bodies counts the versions of sealed values whose bodies are held, and Erased those whose bodies have been erased.
	Bodies, Erased int
	// LacksTip is set if the highest certificate names a block that only peers can supply.
	LacksTip bool

	// Protocol is that of the block after Head.
	Protocol protocol.Version
	// Certified is the checked certificate that a restored replica should keep, or nil.
	Certified *chain.Certificate
	// Highest is the highest certificate of the present epoch, checked too, or nil. The blocks up to its tip may be lacking.
	Highest *chain.Certificate
}

// A badBlockError names the first block that fails an audit.
type badBlockError struct {
	Height uint64
	Err    error
}

func (e *badBlockError) Error() string { return fmt.Sprintf("block %d is bad: %v", e.Height, e.Err) }
func (e *badBlockError) Unwrap() error { return e.Err }

// Progress is told how many of the blocks have been checked.
type Progress func(done, total uint64)

// Folder replays the ledger in a data folder that is not in use, and checks every
// hash, root, index and certificate. It changes nothing, though a state too large for its
// memory takes room in the folder while it runs.
func Folder(ctx context.Context, dir string, genesis *ledger.Genesis, options config.Options, progress Progress) (report Report, err error) {
	err = datafolder.WithStopped(dir, genesis, options, true, func(e *engine.Engine) error {
		if err := e.CheckWhole(ctx); err != nil {
			return err
		}
		scratch := pages.New(e.Folder.Parent().Sub(datafolder.Auditing), e.Options)
		report, err = Replay(ctx, e, scratch, genesis, progress)
		if err = errors.Join(err, scratch.Reset()); err != nil {
			return err
		}
		return pages.Check(ctx, e.Tree.Folder, e.Options)
	})
	return report, err
}

// An auditor is the store under a second ledger, which runs the blocks again. It
// shows that ledger the past, and compares what it would write with what is there.
type auditor struct {
	records.Reader
	Report
	genesis  *ledger.Genesis
	verifier *proofcore.Verifier
	epochs   []proofcore.Handover
	ledger   *ledger.Ledger
	tree     *pages.Tree
	// applied is the last block compared. given tallies the ids and items up to there, and ids filters those ids.
	applied effects.Summary
	given   tally
	ids     *engine.IDFilter
	// oneByOne has each id and item looked up too, which is slow, but finds the block that a wrong one is of.
	oneByOne bool
	// floorVersion is the last version that is not replayed.
	floorVersion uint64
	mismatch     error
}

// Replay runs the blocks of an open database again, and builds the state in tree, which is empty.
func Replay(ctx context.Context, e *engine.Engine, tree *pages.Tree, genesis *ledger.Genesis, progress Progress) (Report, error) {
	report, err := replayAll(ctx, e, tree, genesis, progress, false)
	if _, named := errors.AsType[*badBlockError](err); !named && !errors.Is(err, errOtherRecords) {
		return report, err
	}
	// A wrong record shows only in a later block that reads it, or at the end.
	if err := tree.Reset(); err != nil {
		return Report{}, err
	}
	_, first := replayAll(ctx, e, tree, genesis, progress, true)
	return Report{}, cmp.Or(first, err)
}

var errOtherRecords = diskio.Damaged("it holds a transaction or a value that no block wrote")

func replayAll(ctx context.Context, e *engine.Engine, tree *pages.Tree, genesis *ledger.Genesis, progress Progress, oneByOne bool) (Report, error) {
	a := &auditor{Reader: e.Live(), tree: tree, genesis: genesis, verifier: proofcore.NewVerifier(genesis), given: newTally(), oneByOne: oneByOne}
	a.Refs = new(records.Refs) // An audit takes nothing that was read before it on trust.
	head, err := a.LastNumber(records.SummaryTable, math.MaxUint64)
	if err != nil {
		return Report{}, records.Required(err, "the summary", 0)
	}
	if a.Floor, err = a.StoredFloor(); err != nil {
		return Report{}, err
	}
	last, _ := a.Summary(head) // It only sizes the filter here, and is checked in its turn.
	a.ids = engine.NewIDFilter(last.LastVersion(), e.Options.Shares.IDs)
	var log effects.Log
	var uncertified []*chain.Block
	for height := uint64(0); height <= head; height++ {
		if err := ctx.Err(); err != nil {
			return Report{}, err
		}
		switch {
		case height > a.Floor:
			uncertified, err = a.replay(height, uncertified)
		case a.Floor == 0:
			a.ledger, err = ledger.Found(genesis, a)
			tree.Tree = a.ledger.Tree()
		default:
			err = a.checkPruned(height, &log)
		}
		if _, named := errors.AsType[*badBlockError](err); err != nil && !named && !errors.Is(err, diskio.ErrWriteFailed) {
			err = &badBlockError{height, err}
		}
		if err == nil {
			err = tree.BoundMemory()
		}
		if err != nil {
			return Report{}, err
		}
		progress(height, head)
	}
	if a.ledger == nil || len(uncertified) > 0 {
		return Report{}, &badBlockError{head, diskio.Damaged("it has no certificate")}
	}
	a.Head, a.Pruned, a.Protocol = a.ledger.Head(), a.Floor, a.ledger.Validators().Protocol
	if err = a.checkWhole(ctx); err == nil && a.Protocol.HasSeals() {
		err = a.checkBodies(ctx, e.Bodies)
	}
	return a.Report, err
}

// checkPruned checks what remains of a block, and at the floor starts the ledger.
func (a *auditor) checkPruned(height uint64, log *effects.Log) error {
	s, err := a.Summary(height)
	if err != nil {
		return records.Required(err, "the summary", height)
	}
	rows, err := a.Rows(&s, 0, s.Count)
	if err != nil {
		return err
	}
	// On a refounded chain, the first block's header names all that came before.
	if first := a.genesis.Header(); height == first.Height && s.Header != first || height > 0 && s.Header.Parent != a.applied.Checkpoint.Block {
		return diskio.Damaged("it does not follow the block before")
	}
	s.Outcomes, s.FirstVersion = merkle.Root(records.OutcomeLeaves(rows)), max(a.applied.FirstVersion, 1)+uint64(a.applied.Count)
	s.Nodes = log.Add(&s.Summary)
	s.Store(a)
	records.StoreRows(a, height, rows)
	if a.applied = s.Summary; a.mismatch != nil || height < a.Floor {
		return a.mismatch
	}
	at, err := a.PositionAt(height)
	if err != nil {
		return err
	}
	err = a.tree.Rebuild(a.Reader, at.Summary)
	a.ledger, a.floorVersion = ledger.Resume(a.genesis, a, at, a.tree.Tree), at.LastVersion()
	return err
}

// replay runs a block, and commits it with those before once there is a certificate.
func (a *auditor) replay(height uint64, uncertified []*chain.Block) ([]*chain.Block, error) {
	s, err := a.Summary(height)
	if err != nil {
		return nil, records.Required(err, "the summary", height)
	}
	block, err := a.Block(s.Ref(), s.BlockSize)
	if err != nil {
		return nil, records.Required(err, "the block", height)
	}
	checkpoint, err := a.ledger.Execute(block)
	if err != nil {
		return nil, err
	}
	if checkpoint != s.Checkpoint {
		return nil, diskio.Damaged("running it again gives another checkpoint")
	}
	certificate, err := a.Certificate(height)
	if uncertified = append(uncertified, block); errors.Is(err, records.ErrNotFound) {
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
		handover, err := a.Epoch(number)
		if err != nil {
			return records.Required(err, "the certificate's epoch", checkpoint.Height)
		}
		a.epochs = append(a.epochs, handover)
	}
	if _, err := a.verifier.VerifyFinality(&proofcore.Finality{Epochs: a.epochs, Checkpoint: checkpoint, Certificate: certificate}); err != nil {
		return diskio.Damaged("%v", err)
	}
	return nil
}

// checkWhole checks the last certificates, and that every record was some block's.
func (a *auditor) checkWhole(ctx context.Context) error {
	height := a.Head.Header.Height
	// Only the chain's first block needs no certificate.
	certified := height > 0 && a.Head.Checkpoint != a.genesis.Checkpoint()
	if certified {
		a.Certificates = max(a.Certificates, 1)
	}
	for _, key := range [][]byte{records.NumberKey(records.CertificateTable, height), records.LatestKey} {
		certificate, err := records.Decode(a.Reader, key, chain.ReadCertificate)
		if err == nil {
			err = a.checkCertificate(a.Head.Checkpoint, certificate)
		}
		if err != nil && (certified || !errors.Is(err, records.ErrNotFound)) {
			return &badBlockError{height, records.Required(err, "the certificate", height)}
		}
	}
	if err := a.checkCertified(); err != nil {
		return err
	}
	stored := tally{secret: a.given.secret}
	err := a.tallyStored(ctx, &stored)
	if err == nil && stored != a.given {
		return errOtherRecords
	}
	return err
}

// checkCertified checks the certificates that a restored replica, or a refounded chain, will take on trust.
func (a *auditor) checkCertified() error {
	p, err := a.RestartPoint(nil)
	if a.LacksTip = p.LacksTip(); err != nil {
		return err
	}
	if a.Certified, err = a.ifOfThisEpoch(p.Certified); err == nil {
		a.Highest, err = a.ifOfThisEpoch(p.Highest)
	}
	return err
}

// ifOfThisEpoch gives nil for a certificate of an earlier epoch, and an error for one that is not valid.
func (a *auditor) ifOfThisEpoch(c *chain.Certificate) (*chain.Certificate, error) {
	validators := a.ledger.Validators()
	if c == nil || c.Epoch < validators.Epoch {
		return nil, nil
	}
	keys, err := bls.NewKeySet(validators.Voters)
	if err == nil {
		err = c.Verify(a.genesis.ChainID(), a.genesis.Phases, validators, keys)
	}
	if err != nil {
		return nil, diskio.Damaged("the highest certificate: %v", err)
	}
	return c, nil
}

func (a *auditor) Latest(key string, limit int) (txn.Item, bool, error) {
	return records.Found(a.Item(key, a.applied.LastVersion(), limit))
}

func (a *auditor) Ordered(id chain.Hash) (txn.Receipt, bool, error) {
	if a.ids.Excludes(id) {
		return txn.Receipt{}, false, nil
	}
	receipt, ordered, err := records.Found(a.Receipt(id))
	if !ordered || receipt.Height > a.applied.Header.Height {
		return txn.Receipt{}, false, err
	}
	return receipt, true, nil
}

func (a *auditor) Apply(blocks []*effects.Executed, certificate *chain.Certificate) error {
	for i, x := range blocks {
		if records.StoreResults(a, x); i == len(blocks)-1 {
			records.StoreCertificate(a, x, certificate)
		}
		if a.mismatch != nil {
			return &badBlockError{x.Header.Height, a.mismatch}
		}
		a.applied = x.Summary
	}
	return nil
}

// Set compares a record instead of writing it.
func (a *auditor) Set(key, value []byte, _ *pebble.WriteOptions) error {
	if key[0] == records.IDTable {
		a.ids.Add(key[1:])
	}
	if isTallied(key) {
		a.given.add(key, value)
	}
	if a.mismatch != nil || isTallied(key) && !a.oneByOne {
		return nil
	}
	a.mismatch = a.Peek(key, func(stored []byte) error {
		if !bytes.Equal(stored, value) {
			return records.ErrNotFound
		}
		return nil
	})
	if errors.Is(a.mismatch, records.ErrNotFound) {
		a.mismatch = diskio.Damaged("record %.80x is missing, or is not what the block gives", key)
	}
	return nil
}

func (a *auditor) Keys(prefix string, limit int) ([]string, error) {
	return a.KeysUnder(prefix, limit, a.applied.LastVersion())
}
