package consensus

import (
	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// FirstVoteState is what founding or joining saves: that of a replica which has
// never signed anything.
func FirstVoteState() []byte {
	return (&voteState{high: chain.Anchor(0, chain.Ref{})}).encode()
}

func (s *voteState) encode() []byte {
	return contract.VoteState{Epoch: s.epoch, View: s.view, Complained: s.complained, Led: s.led, Voted: s.voted, LastTip: s.lastTip, High: s.high}.Encode()
}

func decodeVoteState(data []byte) (voteState, error) {
	s, err := contract.DecodeVoteState(data)
	return voteState{epoch: s.Epoch, view: s.View, complained: s.Complained, led: s.Led, voted: s.Voted, lastTip: s.LastTip, high: s.High}, err
}
