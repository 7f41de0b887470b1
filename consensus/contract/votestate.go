package contract

import (
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

const voteStateFormat = 1

// A VoteState is what Store.SaveVotes is given, decoded. Consensus gives its fields
// their meaning. A store reads only High, which a backup needs.
type VoteState struct {
	Epoch, View            uint64
	Complained, Led, Voted bool
	LastTip                chain.Ref
	High                   *chain.Certificate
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
