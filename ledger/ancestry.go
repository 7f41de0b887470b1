package ledger

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// MaxAncestors bounds how often a chain can be refounded, since each transaction looks for its nonce under each ancestor.
const MaxAncestors = 16

// Ancestry is in the genesis of a chain that goes on from the state of another.
//
// The heights and the versions go on too. So the first block of such a chain, which is block 0 in any other, follows
// the last block of the old one. It has no transactions, and holds only what changes as the chain changes hands.
type Ancestry struct {
	// Chains holds the ids of the earlier chains, oldest first.
	Chains []chain.Hash `json:"chains"`
	// Last is where the newest of those ended, and First is the checkpoint of this chain's first block.
	Last  chain.Checkpoint `json:"last"`
	First chain.Checkpoint `json:"first"`
}

// Ancestors gives the ids of the chains that this one was refounded from, oldest first.
func (g *Genesis) Ancestors() []chain.Hash {
	if g.Ancestry == nil {
		return nil
	}
	return slices.Clip(g.Ancestry.Chains)
}

// ancestryMark tells an ancestry from the byte that threshold_fixed adds to the chain id.
const ancestryMark = 2

func (a *Ancestry) append(b []byte) []byte {
	b = wire.List(append(b, ancestryMark), a.Chains, chain.AppendHash)
	return chain.AppendHash(chain.AppendHash(b, a.Last.Digest()), a.First.Digest())
}

// validateAncestry checks what it can without the old ledger. Each founder checks the rest against a copy of that.
func (g *Genesis) validateAncestry() error {
	switch a := g.Ancestry; {
	case a == nil:
		return nil
	case len(a.Chains) == 0 || len(a.Chains) > MaxAncestors:
		return fmt.Errorf("ancestry must list 1 to %d chains", MaxAncestors)
	case g.Header().Ref() != chain.Ref{Height: a.First.Height, Hash: a.First.Block} || a.First.Height == 0 || a.First.Validators != g.Validators().Hash():
		return errors.New("the ancestry does not fit the time or the members; a refounded genesis cannot be edited, so run `kauri refound` again")
	}
	return nil
}
