//go:build faulty

package host

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/transport"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// Only tests build this. The replicas that FAULTY lists, as in "1,3", cheat by FAULT_DELAY in the way that
// FAULT names, and never complain. The rest are correct, so a whole network can run one binary,
// as it does under `kauri-lab wide-area --binary`.
//
//	take-late    A leader takes entries late, except its own and its accomplices'.
//	hold-rounds  Rounds leave late, and heartbeats on time.
//	hold-votes   Votes leave late.
//	withhold     A gateway keeps its entries from as many replicas as cheat, and answers their fetches late.
var fault, faulty, faultDelay = readFault()

func readFault() (name string, ids []chain.ID, delay time.Duration) {
	if name = os.Getenv("FAULT"); name == "" {
		return "", nil, 0
	}
	delay, err := time.ParseDuration(os.Getenv("FAULT_DELAY"))
	for text := range strings.SplitSeq(os.Getenv("FAULTY"), ",") {
		var id chain.ID
		_, idErr := fmt.Sscan(text, &id)
		ids, err = append(ids, id), cmp.Or(err, idErr)
	}
	// A slip of the pen must not pass for an attack that does no harm.
	if err != nil || !slices.Contains([]string{"take-late", "hold-rounds", "hold-votes", "withhold"}, name) {
		panic(fmt.Sprintf("FAULT, FAULTY and FAULT_DELAY describe no fault (%v)", err))
	}
	return name, ids, delay
}

func (l *loop) cheats() bool {
	own := l.host.config.Consensus.Crypto.Identity()
	return slices.ContainsFunc(l.host.config.Transport.Peers, func(p transport.Peer) bool {
		return p.Identity == own && slices.Contains(faulty, p.ID)
	})
}

// isVictim picks the correct replicas with the lowest ids.
func isVictim(id chain.ID) bool {
	correctBelow := int(id)
	for _, other := range faulty {
		if other < id {
			correctBelow--
		}
	}
	return !slices.Contains(faulty, id) && correctBelow < len(faulty)
}

// lastDelayed holds a channel that closes once all that has been delayed so far is done.
var lastDelayed atomic.Value

// later keeps the order of its calls, which timers alone do not. Rounds out of order would be another attack.
func later(do func()) {
	done := make(chan struct{})
	ahead, waits := lastDelayed.Swap(done).(chan struct{})
	time.AfterFunc(faultDelay, func() {
		if waits {
			<-ahead
		}
		do()
		close(done)
	})
}

func (l *loop) Send(to chain.ID, lane lanes.Lane, frame []byte) {
	late := false
	if l.cheats() {
		switch m, _ := message.Decode(frame); m := m.(type) {
		case *message.Wave:
			late = fault == "hold-rounds" && !m.Heartbeat
		case *waves.Votes:
			late = fault == "hold-votes"
		case *message.Entries:
			late = fault == "withhold" && isVictim(to)
		case *message.Payload:
			if fault == "withhold" && isVictim(to) {
				return
			}
		case *message.Complaint:
			return
		}
	}
	if late {
		later(func() { l.host.Send(to, lane, frame) })
	} else {
		l.host.Send(to, lane, frame)
	}
}

func (l *loop) hand(from chain.ID, m message.Message) {
	switch m.(type) {
	case *message.Forward, *message.Have:
		if fault == "take-late" && !slices.Contains(faulty, from) && l.cheats() && slices.Contains(faulty, l.replica.Status().Leader) {
			later(func() { l.post(func() { l.replica.Receive(from, m) }) })
			return
		}
	}
	l.replica.Receive(from, m)
}
