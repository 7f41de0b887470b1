package server

import (
	"github.com/kauri-ledger/kauri/consensus"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/server/internal/attest"
)

// urgentQuestionBytes is the largest that goes beside the votes. A larger one would hold them up.
const urgentQuestionBytes = 16 << 10

func (r replica) SendAttest(to chain.ID, frame []byte) bool {
	lane := lanes.Control
	if len(frame) > urgentQuestionBytes {
		lane = lanes.Snapshot
	}
	return r.host.Wire(to) >= attest.WireVersion && r.host.Send(to, lane, frame)
}

func (r replica) Certified() (epoch, height uint64, known bool) {
	r.host.Do(func(c *consensus.Replica) { epoch, height, known = c.Certified() })
	return epoch, height, known
}

// receiveAside takes the frames that are not for consensus.
func (s *Server) receiveAside(from chain.ID, lane lanes.Lane, frame []byte) (taken bool, err error) {
	switch {
	case attest.IsFrame(frame):
		return true, s.api.Receive(from, frame)
	case lane == lanes.Snapshot:
		s.snapshots.Receive(from, frame)
		return true, nil
	}
	return false, nil
}
