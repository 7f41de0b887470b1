package faults

import (
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/message"
	"github.com/kauri-ledger/kauri/internal/sim"
	"github.com/kauri-ledger/kauri/overlay"
)

func TestAResignationThatComesBeforeItsViewIsNotMissed(t *testing.T) {
	c := scenario(t, setup{voters: 4})
	first, second := c.replicas[c.shape().Root(1)], c.replicas[c.shape().Root(2)]
	c.start(c.replicas...)
	c.commit(first, time.Second)
	for _, r := range c.replicas {
		second.Transmit(r.ID, &sim.Packet{Lane: overlay.Control, Frame: (&message.Complaint{Epoch: 1, View: 2}).Frame()})
	}
	second.crash()
	c.Run(10 * time.Millisecond)
	first.Replica.Resign()
	c.commit(first, 200*time.Millisecond)
}
