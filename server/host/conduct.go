//go:build !faulty

package host

import (
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// A test build puts faults in place of these two.

func (l *loop) Send(to chain.ID, lane lanes.Lane, frame []byte) { l.host.Send(to, lane, frame) }

func (l *loop) hand(from chain.ID, m message.Message) { l.replica.Receive(from, m) }
