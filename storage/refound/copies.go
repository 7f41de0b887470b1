package refound

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/storage"
	"github.com/kauri-ledger/kauri/storage/audit"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// A restored backup is a data folder of the old chain.
type restored struct {
	name, dir string
	// committed is the last block that its replica knew to be final.
	committed chain.Ref
	// lackBodies lists the blocks above that one which it holds without all their bodies.
	lackBodies []chain.Ref
}

// A tail is what the backups hold above their last committed blocks. One may have a certificate, and another its blocks.
type tail struct {
	certificates []*chain.Certificate
	blocks       map[chain.Ref]*chain.Block
}

func (t *tail) add(c *restored, report audit.Report, db *storage.DB) error {
	stored, err := db.Stored()
	for _, block := range stored.Blocks {
		if block.Whole() {
			t.blocks[block.Ref()] = block
		} else {
			c.lackBodies = append(c.lackBodies, block.Ref())
		}
	}
	t.certificates = append(t.certificates, report.Certified, report.Highest)
	return err
}

// replacementsFor gives whole copies of the blocks whose bodies a backup lacks. A commit would not write them, since it finds those blocks stored.
func (t *tail) replacementsFor(c *restored) (blocks []*chain.Block) {
	for _, ref := range c.lackBodies {
		if block := t.blocks[ref]; block != nil {
			blocks = append(blocks, block)
		}
	}
	return blocks
}

// settle commits the blocks beneath the highest certificate, as the next leader would have.
//
// A replica that is now lost may have acknowledged them. It could do so only once a quorum held a certificate that high, and
// a quorum holds the blocks of any certificate. So any f+1 correct validators have between them every write that was acknowledged.
func (t *tail) settle(l *ledger.Ledger, log *slog.Logger) error {
	head, epoch := l.Head().Ref(), l.Validators().Epoch
	certificates := slices.DeleteFunc(t.certificates, func(c *chain.Certificate) bool { return c == nil || c.Epoch != epoch })
	for len(certificates) > 0 {
		var highest *chain.Certificate
		for _, c := range certificates {
			highest = records.Higher(highest, c)
		}
		if blocks, found := t.path(head, highest.Tip()); found {
			return commitUnproved(l, blocks)
		}
		log.Warn("no backup has the blocks of a certificate, so the last writes may be lost; add another validator's backup if you can", "height", highest.Tip().Height)
		certificates = slices.DeleteFunc(certificates, func(c *chain.Certificate) bool { return c.Rank() == highest.Rank() })
	}
	return nil
}

// path leads from the head to a tip. It is empty if the tip is not above the head.
func (t *tail) path(head, tip chain.Ref) (blocks []*chain.Block, found bool) {
	for ; tip.Height > head.Height; tip = t.blocks[tip].ParentRef() {
		if t.blocks[tip] == nil {
			return nil, false
		}
		blocks = append(blocks, t.blocks[tip])
	}
	slices.Reverse(blocks)
	return blocks, len(blocks) == 0 || tip == head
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
