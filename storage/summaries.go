package storage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/merkle"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
)

// A summary is the record of a committed block. Below the height of a snapshot,
// its checkpoint lacks the state root and the validators.
type summary struct {
	effects.Summary
	bodySize int
	// nodes is what the block completed in the history tree, by level.
	nodes []chain.Hash
}

func (s *summary) store(to sink) {
	b := s.Checkpoint.Append(s.Header.Append(make([]byte, 0, 512)))
	b = append(wire.Uvarint(wire.Uvarint(b, s.FirstVersion), uint64(s.Count)), s.Outcomes[:]...)
	set(to, numberKey(summaryTable, s.Header.Height), appendHashes(wire.Uvarint(b, uint64(s.bodySize)), s.nodes))
	set(to, hashKey(nil, heightOfTable, s.Checkpoint.Block), wire.Uvarint(nil, s.Header.Height))
}

func readSummary(r *wire.Reader) summary {
	return summary{
		effects.Summary{
			Header: chain.ReadHeader(r), Checkpoint: chain.ReadCheckpoint(r),
			FirstVersion: r.Uvarint(), Count: r.Int(chain.MaxBlockBytes), Outcomes: chain.ReadHash(r),
		},
		r.Int(2 * chain.MaxBlockBytes), readHashes(r),
	}
}

func appendHashes(b []byte, hashes []chain.Hash) []byte {
	b = wire.Uvarint(b, uint64(len(hashes)))
	for _, h := range hashes {
		b = append(b, h[:]...)
	}
	return b
}

func readHashes(r *wire.Reader) []chain.Hash {
	hashes := make([]chain.Hash, r.Count(128))
	for i := range hashes {
		hashes[i] = chain.ReadHash(r)
	}
	return hashes
}

func (r reader) summary(height uint64) (summary, error) {
	return record(r, numberKey(summaryTable, height), readSummary)
}

// historyNode finds a node with the block that completed it.
func (r reader) historyNode(level uint, index uint64) (chain.Hash, error) {
	height := (index+1)<<level - 1
	s, err := r.summary(height)
	if err == nil && int(level) >= len(s.nodes) {
		err = ErrNotFound
	}
	if err != nil {
		return chain.Hash{}, required(err, "a history node", height)
	}
	return s.nodes[level], nil
}

// lastNumber is the highest number that a table is keyed by, up to limit.
func (r reader) lastNumber(table byte, limit uint64) (n uint64, err error) {
	err = r.scan([]byte{table}, append(numberKey(table, limit), 0), func(it *pebble.Iterator) error {
		if !it.Last() || len(it.Key()) != 1+8 {
			return ErrNotFound
		}
		n = binary.BigEndian.Uint64(it.Key()[1:])
		return nil
	})
	return n, err
}

// position is where the stored ledger stands, or ErrNotFound if it is empty.
func (r reader) position() (effects.Position, error) {
	height, err := r.lastNumber(summaryTable, math.MaxUint64)
	if err != nil {
		return effects.Position{}, err
	}
	return r.positionAt(height)
}

func (r reader) positionAt(height uint64) (at effects.Position, err error) {
	s, err := r.summary(height)
	if err != nil {
		return at, required(err, "the summary", height)
	}
	at.Summary, at.Log.Receipts = s.Summary, s.Checkpoint.Receipts
	if at.Log.History, err = merkle.LoadFrontier(height+1, r.historyNode); err != nil {
		return at, err
	}
	start, err := r.epochAfter(height)
	if err != nil {
		return at, err
	}
	if at.Validators = start.Validators; at.Validators.Hash() != s.Checkpoint.Validators || at.Log.History.Root() != s.Checkpoint.History {
		return at, damaged("the validators or the history at height %d do not match its checkpoint", height)
	}
	if err := at.Validators.Protocol.Check(); err != nil {
		return at, fmt.Errorf("%w, and %w: upgrade kauri", errNewerProtocol, err)
	}
	return at, nil
}

func (r reader) storedFloor() (uint64, error) {
	floor, err := record(r, floorKey, (*wire.Reader).Uvarint)
	if errors.Is(err, ErrNotFound) {
		return 0, nil
	}
	return floor, err
}

// epoch gives the handover that began an epoch. That of epoch 1 has no votes.
func (r reader) epoch(number uint64) (proofcore.Handover, error) {
	return record(r, numberKey(epochTable, number), proofcore.ReadHandover)
}

// epochAfter finds the epoch that orders the block after a height.
func (r reader) epochAfter(height uint64) (start proofcore.Handover, err error) {
	number, err := r.lastNumber(epochTable, math.MaxUint64)
	for ; err == nil; number-- {
		if start, err = r.epoch(number); err == nil && start.Checkpoint.Height <= height {
			return r.withProtocol(start)
		}
	}
	return start, required(err, "the validator set", height)
}

func (r reader) certificate(height uint64) (*chain.Certificate, error) {
	return record(r, numberKey(certificateTable, height), chain.ReadCertificate)
}

// finality shows that a block which was committed with a certificate is final.
func (r reader) finality(checkpoint chain.Checkpoint) (f proofcore.Finality, err error) {
	if f.Checkpoint = checkpoint; checkpoint.Height == 0 {
		return f, nil
	}
	if f.Certificate, err = r.certificate(checkpoint.Height); err != nil {
		return f, err
	}
	f.Epochs, err = r.handovers(1, f.Certificate.Epoch)
	return f, err
}

// handovers leads from one epoch to a later one.
func (r reader) handovers(from, to uint64) (handovers []proofcore.Handover, err error) {
	for ; from < to; from++ {
		handover, err := r.epoch(from + 1)
		if errors.Is(err, ErrNotFound) {
			err = damaged("epoch %d is missing", from+1)
		}
		if err != nil {
			return nil, err
		}
		handovers = append(handovers, handover)
	}
	return handovers, nil
}

// Handovers leads a verifier from one epoch to a later one that has begun.
func (db *DB) Handovers(from, to uint64) ([]proofcore.Handover, error) {
	if from >= to {
		return nil, nil
	}
	return read(db, func(r reader) ([]proofcore.Handover, error) { return r.handovers(from, to) })
}

// Summary finds a committed block. Pruning keeps it.
func (db *DB) Summary(height uint64) (effects.Summary, error) {
	if head := db.ledger.Head(); height == head.Header.Height {
		return head, nil
	} else if height > head.Header.Height {
		return effects.Summary{}, ErrNotFound
	}
	s, err := read(db, func(r reader) (summary, error) { return r.summary(height) })
	return s.Summary, required(err, "the summary", height)
}

// HeightOf finds a committed block by its hash.
func (db *DB) HeightOf(hash chain.Hash) (uint64, error) {
	height, err := read(db, func(r reader) (uint64, error) {
		return record(r, hashKey(nil, heightOfTable, hash), (*wire.Reader).Uvarint)
	})
	if err == nil && height > db.ledger.Head().Header.Height {
		return 0, ErrNotFound
	}
	return height, err
}

// Validators finds the membership of an epoch.
func (db *DB) Validators(epoch uint64) (*chain.Validators, error) {
	start, err := read(db, func(r reader) (proofcore.Handover, error) {
		start, err := r.epoch(epoch)
		if err != nil {
			return start, err
		}
		return r.withProtocol(start)
	})
	return start.Validators, err
}

// Lowest is the lowest height whose block is held.
func (db *DB) Lowest() uint64 {
	db.mu.RLock()
	defer db.mu.RUnlock()
	if db.engine == nil || db.engine.floor.Load() == 0 {
		return 0
	}
	return db.engine.floor.Load() + 1
}
