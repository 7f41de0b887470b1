package storage

import "github.com/kauri-ledger/kauri/ledger/proof/proofcore"

// EpochAnchor is the height of the block that ended the epoch before the given one.
func EpochAnchor(db *DB, epoch uint64) (uint64, error) {
	start, err := read(db, func(r reader) (proofcore.Handover, error) { return r.epoch(epoch) })
	return start.Checkpoint.Height, err
}
