package contract

import (
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

const voteStateFormat = 1

// A VoteState is all that a replica must remember to vote safely. It is what Store.SaveVotes
// is given, decoded. A store reads only High, which a backup needs.
type VoteState struct {
	Epoch, View uint64
	// Complained is set once the replica has asked to leave the view, which only liveness
	// needs. Led is set before a leader sends the first round of its view.
	Complained, Led bool
	// LastTip is the last tip voted for in the view, if Voted is set.
	Voted   bool
	LastTip chain.Ref
	// High is the highest certificate.
	High *chain.Certificate
}

// Encode gives the bytes that are stored.
func (s VoteState) Encode() []byte {
	b := wire.Uvarint(wire.Uvarint(append(make([]byte, 0, 384), voteStateFormat), s.Epoch), s.View)
	return s.High.Append(s.LastTip.Append(wire.Bool(wire.Bool(wire.Bool(b, s.Complained), s.Led), s.Voted)))
}

// DecodeVoteState undoes Encode.
func DecodeVoteState(data []byte) (VoteState, error) {
	r := wire.NewReader(data)
	if format := r.Byte(); format != voteStateFormat {
		r.Fail("format %d is not %d", format, voteStateFormat)
	}
	s := VoteState{r.Counter(), r.Counter(), r.Bool(), r.Bool(), r.Bool(), chain.ReadRef(r), chain.ReadCertificate(r)}
	if err := r.Finish(); err != nil {
		return s, fmt.Errorf("the stored vote state is damaged; restore a backup, or empty the data folder to rejoin: %w", err)
	}
	return s, nil
}
