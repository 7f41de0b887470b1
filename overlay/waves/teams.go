package waves

import (
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// Teams says who passes on each shard of a stripe, in two steps. The validators but for the root and the
// spared stand in a ring. From the First on, each shard takes one as its relay, and then each takes its helpers from the rest.
type Teams struct {
	// Helpers is 0 if each relay passes its shard to everyone.
	Helpers, First int
	Spared         bitmap.Set
}

func (t Teams) append(b []byte) []byte {
	return t.Spared.Append(wire.Uvarint(wire.Uvarint(b, uint64(t.Helpers)), uint64(t.First)))
}

func readTeams(r *wire.Reader) Teams {
	t := Teams{r.Int(bitmap.MaxPositions), r.Int(bitmap.MaxPositions), bitmap.Read(r)}
	if t.Helpers == 0 {
		r.Fail("a team has no helper")
	}
	return t
}
