package storage

import (
	"cmp"
	"errors"
	"sort"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// Stored is what a replica starts from.
func (db *DB) Stored() (contract.Stored, error) {
	return engine.Read(db.engines, func(r records.Reader) (stored contract.Stored, err error) {
		head := db.ledger.Head()
		start, err := r.EpochAfter(head.Header.Height)
		if err != nil {
			return stored, err
		}
		stored = contract.Stored{
			Validators: start.Validators, Anchor: chain.Ref{Height: start.Checkpoint.Height, Hash: start.Checkpoint.Block},
			Head: head.Header, Checkpoint: head.Checkpoint, Doubted: db.watermark.Read().Doubt != datafolder.NoDoubt,
		}
		if stored.Certificate, err = r.OptionalCertificate(records.LatestKey); err != nil {
			return stored, err
		}
		if stored.Certified, err = r.OptionalCertificate(records.CertifiedKey); err != nil {
			return stored, err
		}
		if stored.VoteState, err = r.Votes(); err != nil {
			return stored, err
		}
		if stored.Blocks, err = r.BlocksAbove(head.Header.Height); err != nil {
			return stored, err
		}
		return stored, db.attachBodies(stored.Blocks)
	})
}

// SaveVotes replaces the vote state, adds the blocks, and syncs.
func (db *DB) SaveVotes(state []byte, blocks []*chain.Block) error {
	e, err := db.engines.Use()
	if err != nil {
		return err
	}
	defer e.Users.Done()
	batch := e.SizedBatch(2*len(state) + roomFor(blocks))
	records.Set(batch, records.VotesKey, state)

	// A commit need not wait for the sync.
	finish, err := db.blocks.startVote(e, batch, blocks, records.CertifiedIn(state))
	if err != nil {
		return err
	}
	if err := finish(); err != nil {
		return err
	}
	_ = db.watermark.Change(func(l *datafolder.Level) { l.Doubt = datafolder.NoDoubt }) // If it fails, the next start asks its peers once more.
	return nil
}

// SaveBlocks adds blocks whose parents are saved or committed, with no sync.
func (db *DB) SaveBlocks(blocks []*chain.Block) error {
	e, err := db.engines.Use()
	if err != nil {
		return err
	}
	defer e.Users.Done()
	return db.blocks.save(e, blocks)
}

// Block finds a saved or committed block, or gives nil.
func (db *DB) Block(ref chain.Ref) (*chain.Block, error) {
	size := db.blocks.size(ref)
	block, err := engine.Read(db.engines, func(r records.Reader) (*chain.Block, error) {
		if size > 0 {
			return r.Block(ref, size)
		}
		s, err := r.Summary(ref.Height)
		if err != nil || s.Ref() != ref || ref.Height <= r.Floor {
			return nil, err
		}
		block, err := r.Block(ref, s.BlockSize)
		return block, records.Required(err, "the block", ref.Height)
	})
	if block == nil || err != nil {
		_, _, err = records.Found(block, err)
		return nil, err
	}
	found := []*chain.Block{block}
	err = db.attachBodies(found)
	return found[0], err
}

// HashAt is the hash of the committed block at a height, or zero if there is none.
func (db *DB) HashAt(height uint64) (chain.Hash, error) {
	s, err := db.Summary(height)
	if errors.Is(err, ErrNotFound) {
		return chain.Hash{}, nil
	}
	return s.Checkpoint.Block, err
}

// Span gives committed blocks from a height on, and the certificate of the last:
// the longest such run within the limits and one epoch, or else the shortest. It
// is empty if from is not committed, or has been pruned.
func (db *DB) Span(from uint64, maxBlocks, maxBytes int) (blocks []*chain.Block, certificate *chain.Certificate, err error) {
	head := db.ledger.Head().Header.Height
	if from >= max(db.Lowest(), 1) && from <= head {
		db.upkeep.pruner.Follow(from - 1)
	}
	blocks, err = engine.Read(db.engines, func(r records.Reader) ([]*chain.Block, error) {
		var run []*chain.Block
		certified, size := 0, 0
		for height := from; from > r.Floor && height <= head && (certificate == nil || len(run) < maxBlocks); height++ {
			s, err := r.Summary(height)
			if err != nil {
				return nil, records.Required(err, "the summary", height)
			}
			block, err := r.Block(s.Ref(), s.BlockSize)
			if err != nil {
				return nil, records.Required(err, "the block", height)
			}
			c, err := r.Certificate(height)
			if err != nil && !errors.Is(err, ErrNotFound) {
				return nil, err
			}
			if size += block.Size; certificate != nil && (size > maxBytes || c != nil && c.Epoch != certificate.Epoch) {
				break
			}
			if run = append(run, block); c != nil {
				certified, certificate = len(run), c
			}
		}
		return run[:certified], db.attachBodies(run[:certified])
	})
	if err != nil {
		return nil, nil, err
	}
	return blocks, certificate, nil
}

// Doubt records that the folder may be older than the replica's last vote, as a copy may be.
// Stored says so, across restarts, until the next SaveVotes.
func (db *DB) Doubt() error {
	return db.watermark.Change(func(l *datafolder.Level) { l.Doubt = max(l.Doubt, datafolder.MayBeOld) })
}

// SaveEvidence stores evidence durably, once for each view.
func (db *DB) SaveEvidence(evidence report.Evidence) error {
	e, err := db.engines.Use()
	if err != nil {
		return err
	}
	defer e.Users.Done()
	batch := e.NewBatch()
	records.StoreEvidence(batch, evidence)
	return e.Write(batch, true)
}

// Evidence gives up to limit pieces of evidence, newest first.
func (db *DB) Evidence(limit int) ([]report.Evidence, error) {
	return engine.Read(db.engines, func(r records.Reader) ([]report.Evidence, error) { return r.Evidence(limit) })
}

// Handovers leads a verifier from one epoch to a later one that has begun. From epoch 0, it starts with the founders.
func (db *DB) Handovers(from, to uint64) ([]proofcore.Handover, error) {
	if from >= to {
		return nil, nil
	}
	return engine.Read(db.engines, func(r records.Reader) ([]proofcore.Handover, error) { return r.Handovers(from, to) })
}

// Summary finds a committed block. Pruning keeps it.
func (db *DB) Summary(height uint64) (effects.Summary, error) {
	if head := db.ledger.Head(); height == head.Header.Height {
		return head, nil
	} else if height > head.Header.Height {
		return effects.Summary{}, ErrNotFound
	}
	s, err := engine.Read(db.engines, func(r records.Reader) (records.Summary, error) { return r.Summary(height) })
	return s.Summary, records.Required(err, "the summary", height)
}

// HeightOf finds a committed block by its hash.
func (db *DB) HeightOf(hash chain.Hash) (uint64, error) {
	height, err := engine.Read(db.engines, func(r records.Reader) (uint64, error) {
		return records.Decode(r, records.HashKey(nil, records.HeightOfTable, hash), (*wire.Reader).Uvarint)
	})
	if err == nil && height > db.ledger.Head().Header.Height {
		return 0, ErrNotFound
	}
	return height, err
}

// Lowest is the lowest height whose block is held.
func (db *DB) Lowest() uint64 {
	if e := db.engines.Current(); e != nil && e.Floor.Load() > 0 {
		return e.Floor.Load() + 1
	}
	return 0
}

// HeightAt finds the last committed block whose time, in microseconds, is at most
// the one given. It gives ErrNotFound for a time before the genesis.
func (db *DB) HeightAt(time int64) (uint64, error) {
	head := db.ledger.Head().Header
	if head.Time <= time {
		return head.Height, nil
	}
	return engine.Read(db.engines, func(r records.Reader) (_ uint64, err error) {
		later := sort.Search(int(head.Height), func(height int) bool {
			s, failure := r.Summary(uint64(height))
			err = cmp.Or(err, records.Required(failure, "the summary", uint64(height)))
			return s.Header.Time > time
		})
		if err != nil || later == 0 {
			return 0, cmp.Or(err, ErrNotFound)
		}
		return uint64(later - 1), nil
	})
}
