package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// entryOffsets gives where each entry starts in a block's encoding, and then where
// that ends.
func entryOffsets(block *chain.Block) []int {
	var scratch [binary.MaxVarintLen64]byte
	width := func(n uint64) int { return binary.PutUvarint(scratch[:], n) }
	offsets := make([]int, 0, len(block.Entries)+1)
	at := width(block.Height-1) + len(block.Parent) + width(uint64(block.Time)) + width(uint64(len(block.Entries)))
	for _, e := range block.Entries {
		at += width(uint64(len(e.Bytes)))
		offsets = append(offsets, at)
		at += len(e.Bytes)
	}
	return append(offsets, at)
}

func bodySize(block *chain.Block) int { return entryOffsets(block)[len(block.Entries)] }

var buffers = sync.Pool{New: func() any { return new([]byte) }}

func storeBody(to sink, block *chain.Block) (size int) {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	*buffer = block.Append((*buffer)[:0])
	setBlob(to, bodyKey(block.Ref()), *buffer)
	return len(*buffer)
}

func (r reader) body(ref chain.Ref, size int) (*chain.Block, error) {
	data, err := r.blob(bodyKey(ref), 0, size)
	if err != nil {
		return nil, err
	}
	block, err := chain.DecodeBlock(data)
	if err != nil || block.Ref() != ref {
		return nil, damaged("block %d does not match its hash", ref.Height)
	}
	return block, nil
}

func (r reader) blocksAbove(height uint64) (blocks []*chain.Block, err error) {
	err = r.scan(numberKey(bodyTable, height+1), []byte{bodyTable + 1}, func(it *pebble.Iterator) error {
		for it.First(); it.Valid(); {
			prefix := bytes.Clone(it.Key()[:max(len(it.Key())-2, 0)])
			var data []byte
			for ; it.Valid() && bytes.HasPrefix(it.Key(), prefix); it.Next() {
				data = append(data, it.Value()...)
			}
			block, err := chain.DecodeBlock(data)
			if err != nil || !bytes.Equal(bodyKey(block.Ref()), prefix) {
				return damaged("a block above height %d does not match its hash", height)
			}
			blocks = append(blocks, block)
		}
		return nil
	})
	return blocks, err
}

// Stored is what a replica starts from.
func (db *DB) Stored() (contract.Stored, error) {
	return read(db, func(r reader) (stored contract.Stored, err error) {
		head := db.ledger.Head()
		start, err := r.epochAfter(head.Header.Height)
		if err != nil {
			return stored, err
		}
		stored = contract.Stored{
			Validators: start.Validators, Anchor: chain.Ref{Height: start.Checkpoint.Height, Hash: start.Checkpoint.Block},
			Head: head.Header, Checkpoint: head.Checkpoint, Doubted: db.watermark.read().doubt != noDoubt,
		}
		if stored.Certificate, err = r.optionalCertificate(latestKey); err != nil {
			return stored, err
		}
		if stored.Certified, err = r.optionalCertificate(certifiedKey); err != nil {
			return stored, err
		}
		if stored.VoteState, err = r.votes(); err != nil {
			return stored, err
		}
		stored.Blocks, err = r.blocksAbove(head.Header.Height)
		return stored, err
	})
}

func (r reader) votes() ([]byte, error) {
	state, err := record(r, votesKey, func(in *wire.Reader) []byte { return in.Take(in.Len()) })
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	return state, err
}

// SaveVotes replaces the vote state, adds the blocks, and syncs.
func (db *DB) SaveVotes(state []byte, blocks []*chain.Block) error {
	e, err := db.use()
	if err != nil {
		return err
	}
	defer e.users.Done()
	batch := e.newBatch(2*len(state) + roomFor(blocks))
	set(batch, votesKey, state)

	// A commit need not wait for the sync.
	finish, err := db.bodies.startVote(e, batch, blocks, certifiedIn(state))
	if err != nil {
		return err
	}
	if err := finish(); err != nil {
		return err
	}
	_ = db.watermark.change(func(l *level) { l.doubt = noDoubt }) // If it fails, the next start asks its peers once more.
	return nil
}

// SaveBlocks adds blocks whose parents are saved or committed, with no sync.
func (db *DB) SaveBlocks(blocks []*chain.Block) error {
	e, err := db.use()
	if err != nil {
		return err
	}
	defer e.users.Done()
	return db.bodies.save(e, blocks)
}

// Block finds a saved or committed block, or gives nil.
func (db *DB) Block(ref chain.Ref) (*chain.Block, error) {
	size := db.bodies.size(ref)
	block, err := read(db, func(r reader) (*chain.Block, error) {
		if size > 0 {
			return r.body(ref, size)
		}
		s, err := r.summary(ref.Height)
		if err != nil || s.Ref() != ref || ref.Height <= r.floor {
			return nil, err
		}
		block, err := r.body(ref, s.bodySize)
		return block, required(err, "the block", ref.Height)
	})
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	return block, err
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
		db.upkeep.pruner.follow(from - 1)
	}
	blocks, err = read(db, func(r reader) ([]*chain.Block, error) {
		var run []*chain.Block
		certified, size := 0, 0
		for height := from; from > r.floor && height <= head && (certificate == nil || len(run) < maxBlocks); height++ {
			s, err := r.summary(height)
			if err != nil {
				return nil, required(err, "the summary", height)
			}
			block, err := r.body(s.Ref(), s.bodySize)
			if err != nil {
				return nil, required(err, "the block", height)
			}
			c, err := r.certificate(height)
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
		return run[:certified], nil
	})
	if err != nil {
		return nil, nil, err
	}
	return blocks, certificate, nil
}
