package refound

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/storage"
)

// A restored backup is a data folder of the old chain, and how far that goes.
type restored struct {
	name, dir string
	// committed is the last block that its replica knew to be final.
	committed chain.Ref
	// rank is that of the highest certificate whose blocks it holds.
	rank chain.Rank
}

// settle commits the blocks beneath a copy's highest certificate, as the next leader would have.
//
// A replica that is now lost may have acknowledged them. It could do so only once a quorum held that
// certificate, so the highest among any f+1 correct validators covers every write that was acknowledged.
func (c *restored) settle(db *storage.DB) error {
	stored, err := db.Stored()
	if err != nil {
		return err
	}
	c.committed, c.rank = stored.Head.Ref(), chain.Rank{Epoch: stored.Validators.Epoch, Height: stored.Head.Height}
	if last := stored.Certificate; last != nil && last.Epoch == c.rank.Epoch {
		c.rank.View = last.View
	}
	blocks := certifiedBlocks(stored)
	if len(blocks) > 0 && !stored.Certified.Rank().Below(c.rank) {
		c.rank = stored.Certified.Rank()
		return commitUnproved(db.Ledger(), blocks)
	}
	return nil
}

// certifiedBlocks leads from the head to the tip of the highest certificate, or is empty if that is not above the head.
func certifiedBlocks(stored contract.Stored) (blocks []*chain.Block) {
	if stored.Certified == nil || stored.Certified.Epoch != stored.Validators.Epoch {
		return nil
	}
	for at := stored.Certified.Tip(); at != stored.Head.Ref(); {
		i := slices.IndexFunc(stored.Blocks, func(b *chain.Block) bool { return b.Ref() == at })
		if i < 0 {
			return nil
		}
		blocks, at = append(blocks, stored.Blocks[i]), stored.Blocks[i].ParentRef()
	}
	slices.Reverse(blocks)
	return blocks
}

// commitUnproved gives each block a certificate with no votes, which is deleted with all the others of the old chain.
func commitUnproved(l *ledger.Ledger, blocks []*chain.Block) error {
	for _, block := range blocks {
		checkpoint, err := l.Execute(block)
		if err != nil {
			return err
		}
		stand := chain.Anchor(l.Validators().Epoch, block.Ref())
		stand.Checkpoint = checkpoint.Digest()
		// Nothing above the block that ends an epoch ever commits.
		if next, err := l.Commit([]*chain.Block{block}, stand); err != nil || next != nil {
			return err
		}
	}
	return nil
}

// checkCovers makes sure that the furthest copy has all that another had committed.
func (c *restored) checkCovers(db *storage.DB, other *restored) error {
	block, err := db.Summary(other.committed.Height)
	if errors.Is(err, storage.ErrNotFound) || err == nil && block.Ref() != other.committed {
		return fmt.Errorf("%s and %s differ at block %d, so over a third of the old validators were faulty; the founders must agree on one of them, and give only that",
			c.name, other.name, other.committed.Height)
	}
	return err
}
