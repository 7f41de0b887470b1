package storage

import "github.com/kauri-ledger/kauri/internal/proofs"

// EpochAnchor is the height of the block that ended the epoch before the given one.
func EpochAnchor(db *DB, epoch uint64) (uint64, error) {
	start, err := read(db, func(r reader) (proofs.Handover, error) { return r.epoch(epoch) })
	return start.Checkpoint.Height, err
}
