package storage

import (
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// A network that is restored from one backup goes on from the highest certificate in it. So this file
// keeps two promises. Whatever a replica has acknowledged is, on its disk, committed or beneath a
// certificate. And a backup has the blocks up to the tip of its highest certificate, or says that it has not.

// certifiedIn gives the highest certificate in a vote state, or nil.
func certifiedIn(voteState []byte) *chain.Certificate {
	state, err := contract.DecodeVoteState(voteState)
	if err != nil || state.High.View == 0 {
		return nil
	}
	return state.High
}

// optionalCertificate gives nil for a record that is not there.
func (r reader) optionalCertificate(key []byte) (*chain.Certificate, error) {
	c, _, err := found(record(r, key, chain.ReadCertificate))
	return c, err
}

// higher gives the one that outranks the other, of two that may be nil.
func higher(a, b *chain.Certificate) *chain.Certificate {
	if a == nil || b != nil && b.Outranks(&a.Ballot) {
		return b
	}
	return a
}

// A restartPoint is what a network would go on from, if it had only one database.
type restartPoint struct {
	// certified is what certifiedKey should hold, and may be nil.
	certified *chain.Certificate
	// missing is the highest block that is lacking between the head and the highest certificate's tip, or the zero Ref.
	missing chain.Ref
}

// restartPoint counts some more blocks as held. It reads the vote state too, since earlier releases wrote no certifiedKey.
func (r reader) restartPoint(more []*chain.Block) (p restartPoint, err error) {
	at, err := r.position()
	if err != nil {
		return p, err
	}
	above, errAbove := r.blocksAbove(at.Header.Height)
	latest, errLatest := r.optionalCertificate(latestKey)
	certified, errCertified := r.optionalCertificate(certifiedKey)
	votes, errVotes := r.votes()
	if err := errors.Join(errAbove, errLatest, errCertified, errVotes); err != nil {
		return p, err
	}
	parents := map[chain.Ref]chain.Ref{}
	for _, block := range slices.Concat(above, more) {
		parents[block.Ref()] = block.ParentRef()
	}
	missing := func(c *chain.Certificate) chain.Ref {
		if c == nil || c.Epoch != at.Validators.Epoch {
			return chain.Ref{}
		}
		for tip := c.Tip(); tip.Height > at.Header.Height; tip = parents[tip] {
			if _, held := parents[tip]; !held {
				return tip
			}
		}
		return chain.Ref{}
	}
	if voted := certifiedIn(votes); missing(voted) == (chain.Ref{}) {
		certified = higher(certified, voted)
	}
	return restartPoint{certified, missing(higher(latest, certified))}, nil
}

func (p restartPoint) lacksTip() bool { return p.missing != chain.Ref{} }
