package records

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/merkle"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

// A Summary is the record of a committed block. Below the height of a snapshot,
// its checkpoint lacks the state root and the validators.
type Summary struct {
	effects.Summary
	BlockSize int
	// Nodes is what the block completed in the history tree, by level.
	Nodes []chain.Hash
}

func (s *Summary) Store(to sink) {
	b := s.Checkpoint.Append(s.Header.Append(make([]byte, 0, 512)))
	b = append(wire.Uvarint(wire.Uvarint(b, s.FirstVersion), uint64(s.Count)), s.Outcomes[:]...)
	Set(to, NumberKey(SummaryTable, s.Header.Height), AppendHashes(wire.Uvarint(b, uint64(s.BlockSize)), s.Nodes))
	Set(to, HashKey(nil, HeightOfTable, s.Checkpoint.Block), wire.Uvarint(nil, s.Header.Height))
}

func readSummary(r *wire.Reader) Summary {
	return Summary{
		effects.Summary{
			Header: chain.ReadHeader(r), Checkpoint: chain.ReadCheckpoint(r),
			FirstVersion: r.Uvarint(), Count: r.Int(chain.MaxBlockBytes), Outcomes: chain.ReadHash(r),
		},
		r.Int(2 * chain.MaxBlockBytes), ReadHashes(r),
	}
}

func AppendHashes(b []byte, hashes []chain.Hash) []byte {
	return wire.List(b, hashes, chain.AppendHash)
}

func ReadHashes(r *wire.Reader) []chain.Hash { return wire.ReadList(r, 128, chain.ReadHash) }

func (r Reader) Summary(height uint64) (Summary, error) {
	return Decode(r, NumberKey(SummaryTable, height), readSummary)
}

// HistoryNode finds a node with the block that completed it.
func (r Reader) HistoryNode(level uint, index uint64) (chain.Hash, error) {
	height := (index+1)<<level - 1
	s, err := r.Summary(height)
	if err == nil && int(level) >= len(s.Nodes) {
		err = ErrNotFound
	}
	if err != nil {
		return chain.Hash{}, Required(err, "a history node", height)
	}
	return s.Nodes[level], nil
}

// LastNumber is the highest number that a table is keyed by, up to limit.
func (r Reader) LastNumber(table byte, limit uint64) (n uint64, err error) {
	err = r.Scan([]byte{table}, append(NumberKey(table, limit), 0), func(it *pebble.Iterator) error {
		if !it.Last() || len(it.Key()) != 1+8 {
			return ErrNotFound
		}
		n = binary.BigEndian.Uint64(it.Key()[1:])
		return nil
	})
	return n, err
}

// Position is where the stored ledger stands, or ErrNotFound if it is empty.
func (r Reader) Position() (effects.Position, error) {
	height, err := r.LastNumber(SummaryTable, math.MaxUint64)
	if err != nil {
		return effects.Position{}, err
	}
	return r.PositionAt(height)
}

func (r Reader) PositionAt(height uint64) (at effects.Position, err error) {
	s, err := r.Summary(height)
	if err != nil {
		return at, Required(err, "the summary", height)
	}
	at.Summary, at.Log.Receipts = s.Summary, s.Checkpoint.Receipts
	if at.Log.History, err = merkle.LoadFrontier(height+1, r.HistoryNode); err != nil {
		return at, err
	}
	start, err := r.EpochAfter(height)
	if err != nil {
		return at, err
	}
	if at.Validators = start.Validators; at.Validators.Hash() != s.Checkpoint.Validators || at.Log.History.Root() != s.Checkpoint.History {
		return at, diskio.Damaged("the validators or the history at height %d do not match its checkpoint", height)
	}
	if err := at.Validators.Protocol.Check(); err != nil {
		return at, fmt.Errorf("%w, and %w: upgrade kauri", ErrNewerProtocol, err)
	}
	return at, nil
}

func (r Reader) StoredFloor() (uint64, error) {
	floor, _, err := Found(Decode(r, FloorKey, (*wire.Reader).Uvarint))
	return floor, err
}

// BlockOf finds the block that holds a version, looking near the head first.
func (r Reader) BlockOf(version uint64, head uint64) (uint64, error) {
	low, high := uint64(0), head // The answer is in (low, high].
	for step := uint64(1); high-low > 1; step *= 2 {
		probe := high - min(step, (high-low)/2)
		s, err := r.Summary(probe)
		switch {
		case err != nil:
			return 0, Required(err, "the summary", probe)
		case s.LastVersion() < version:
			low = probe
		case s.FirstVersion <= version:
			return probe, nil
		default:
			high, step = probe, min(step, high)
		}
	}
	return high, nil
}
