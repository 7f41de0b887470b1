package chain

import "github.com/kauri-ledger/kauri/internal/chain/wire"

// A Checkpoint is the result of executing the chain up to a block. Its JSON is that of a proof.
type Checkpoint struct {
	Height  uint64 `json:"height"`
	Block   Hash   `json:"block"`
	History Hash   `json:"history_root"`
	State   Hash   `json:"state_root"`
	// Receipts is the running digest of every id, content hash and receipt.
	Receipts Hash `json:"receipts"`
	// Validators is the hash of the set that orders the next block. It differs
	// from the set that certified this block exactly when the block ends an epoch.
	Validators Hash `json:"validators"`
}

// Append encodes the checkpoint as it is hashed.
func (c Checkpoint) Append(b []byte) []byte {
	b = wire.Uint64(b, c.Height)
	for _, h := range []Hash{c.Block, c.History, c.State, c.Receipts, c.Validators} {
		b = append(b, h[:]...)
	}
	return b
}

// ReadCheckpoint decodes a checkpoint.
func ReadCheckpoint(r *wire.Reader) Checkpoint {
	return Checkpoint{r.Uint64(), ReadHash(r), ReadHash(r), ReadHash(r), ReadHash(r), ReadHash(r)}
}

// Digest is what votes sign of the checkpoint.
func (c Checkpoint) Digest() Hash { return Sum("kauri/checkpoint/v1", c.Append(make([]byte, 0, 168))) }
