package records

import (
	"bytes"
	"errors"
	"math"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

// A network that is restored from one backup goes on from the highest certificate in it. So storage
// keeps two promises. Whatever a replica has acknowledged is, on its disk, committed or beneath a
// certificate. And a backup has the blocks up to the tip of its highest certificate, or says that it has not.

// CertifiedIn gives the highest certificate in a vote state, or nil.
func CertifiedIn(voteState []byte) *chain.Certificate {
	state, err := contract.DecodeVoteState(voteState)
	if err != nil || state.High.View == 0 {
		return nil
	}
	return state.High
}

// OptionalCertificate gives nil for a record that is not there.
func (r Reader) OptionalCertificate(key []byte) (*chain.Certificate, error) {
	c, _, err := Found(Decode(r, key, chain.ReadCertificate))
	return c, err
}

// Higher gives the one that outranks the other, of two that may be nil.
func Higher(a, b *chain.Certificate) *chain.Certificate {
	if a == nil || b != nil && b.Outranks(&a.Ballot) {
		return b
	}
	return a
}

// A RestartPoint is what a network would go on from, if it had only one database.
type restartPoint struct {
	// Certified is what CertifiedKey should hold, and may be nil.
	Certified *chain.Certificate
	// Highest is the highest certificate of all, whose blocks may be lacking. It may be nil.
	Highest *chain.Certificate
	// Missing is the highest block that is lacking between the head and the highest certificate's tip, or the zero Ref.
	Missing chain.Ref
}

// RestartPoint counts some more blocks as held. It reads the vote state too, since earlier releases wrote no CertifiedKey.
func (r Reader) RestartPoint(more []*chain.Block) (p restartPoint, err error) {
	at, err := r.Position()
	if err != nil {
		return p, err
	}
	above, errAbove := r.BlocksAbove(at.Header.Height)
	latest, errLatest := r.OptionalCertificate(LatestKey)
	certified, errCertified := r.OptionalCertificate(CertifiedKey)
	votes, errVotes := r.Votes()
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
	voted := CertifiedIn(votes)
	if missing(voted) == (chain.Ref{}) {
		certified = Higher(certified, voted)
	}
	return restartPoint{certified, Higher(Higher(latest, certified), voted), missing(Higher(latest, certified))}, nil
}

func (p restartPoint) LacksTip() bool { return p.Missing != chain.Ref{} }

func (r Reader) Votes() ([]byte, error) {
	state, _, err := Found(Decode(r, VotesKey, func(in *wire.Reader) []byte { return in.Take(in.Len()) }))
	return state, err
}

func StoreEvidence(to sink, evidence report.Evidence) {
	b := wire.Uvarint(wire.Uvarint(wire.Uvarint(nil, evidence.Epoch), evidence.View), uint64(evidence.Leader))
	for _, round := range evidence.Rounds {
		b = wire.Bytes(wire.Bytes(round.Tip.Append(b), round.Signed), round.Signature)
	}
	Set(to, wire.Uint64(NumberKey(evidenceTable, evidence.Epoch), evidence.View), b)
}

// Evidence gives up to limit pieces, newest first.
func (r Reader) Evidence(limit int) (list []report.Evidence, err error) {
	err = r.Scan([]byte{evidenceTable}, []byte{evidenceTable + 1}, func(it *pebble.Iterator) error {
		for it.Last(); it.Valid() && len(list) < limit; it.Prev() {
			in := wire.NewReader(bytes.Clone(it.Value()))
			evidence := report.Evidence{Epoch: in.Uvarint(), View: in.Uvarint(), Leader: chain.ID(in.Int(math.MaxInt32))}
			for i := range evidence.Rounds {
				evidence.Rounds[i] = report.SignedRound{Tip: chain.ReadRef(in), Signed: in.Bytes(in.Len()), Signature: in.Bytes(in.Len())}
			}
			if in.Finish() != nil {
				return diskio.Damaged("record %x: %v", it.Key(), in.Err())
			}
			list = append(list, evidence)
		}
		return nil
	})
	return list, err
}
