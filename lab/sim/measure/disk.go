package measure

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// An opaqueDisk stores operations that mean nothing, and charges for syncs and for executing them.
type opaqueDisk struct {
	validators *chain.Validators
	meter      *meter
	// blocks is shared by all nodes, which so hold one copy of each between them.
	blocks map[chain.Hash]*chain.Block
	// onNew hears of a block when the first node saves it.
	onNew, onCommit func(*chain.Block)
	// execution gives a block's cost, and executed holds the uncommitted blocks that have been charged for.
	execution func(*chain.Block) time.Duration
	executed  []chain.Ref

	// chain and certificates are by height, from 1.
	chain        []*chain.Block
	certificates []*chain.Certificate
}

func (d *opaqueDisk) Open() (contract.Ledger, contract.Stored, error) {
	var genesis chain.Header
	return d, contract.Stored{
		Validators: d.validators, Anchor: genesis.Ref(), Head: genesis,
		Checkpoint: chain.Checkpoint{Block: genesis.Ref().Hash}, VoteState: consensus.FirstVoteState(),
	}, nil
}

// Crash loses nothing that matters: a crashed node stays down.
func (d *opaqueDisk) Crash() {}

func (d *opaqueDisk) Execute(b *chain.Block) (chain.Checkpoint, error) {
	if !slices.Contains(d.executed, b.Ref()) {
		d.executed = append(d.executed, b.Ref())
		d.meter.spent += d.execution(b)
	}
	return chain.Checkpoint{Height: b.Height, Block: b.Hash}, nil
}

func (d *opaqueDisk) MayEndEpoch([]byte) bool { return false }

func (d *opaqueDisk) keep(b *chain.Block) *chain.Block {
	if d.blocks[b.Hash] == nil {
		d.blocks[b.Hash] = b
		d.onNew(b)
	}
	return d.blocks[b.Hash]
}

func (d *opaqueDisk) Commit(blocks []*chain.Block, c *chain.Certificate) (*chain.Validators, error) {
	for _, b := range blocks {
		d.chain, d.certificates = append(d.chain, d.keep(b)), append(d.certificates, nil)
		d.onCommit(b)
	}
	if len(blocks) > 0 {
		d.certificates[len(d.chain)-1] = c
		d.executed = slices.DeleteFunc(d.executed, func(r chain.Ref) bool { return r.Height <= uint64(len(d.chain)) })
	}
	return nil, nil
}

func (d *opaqueDisk) SaveVotes(_ []byte, blocks []*chain.Block) error {
	d.meter.waited += d.meter.Sync
	return d.SaveBlocks(blocks)
}

func (d *opaqueDisk) SaveBlocks(blocks []*chain.Block) error {
	for _, b := range blocks {
		d.keep(b)
	}
	return nil
}

// Block looks only among committed ones, since it cannot tell which others this node saved.
func (d *opaqueDisk) Block(ref chain.Ref) (*chain.Block, error) {
	if hash, _ := d.HashAt(ref.Height); hash == ref.Hash {
		return d.blocks[hash], nil
	}
	return nil, nil
}

func (d *opaqueDisk) HashAt(height uint64) (hash chain.Hash, err error) {
	if height > 0 && height <= uint64(len(d.chain)) {
		hash = d.chain[height-1].Hash
	}
	return hash, nil
}

func (d *opaqueDisk) Span(from uint64, maxBlocks, maxBytes int) (blocks []*chain.Block, c *chain.Certificate, err error) {
	first, bytes := int(from-1), 0
	for i := first; i < len(d.chain); i++ {
		if bytes += d.chain[i].Size; c != nil && (bytes > maxBytes || i-first >= maxBlocks) {
			break
		}
		if d.certificates[i] != nil {
			blocks, c = d.chain[first:i+1], d.certificates[i]
		}
	}
	return blocks, c, nil
}
