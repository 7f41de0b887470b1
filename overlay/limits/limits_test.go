package limits

import (
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

func TestFaultyPeersFillUnder500MBAmong400(t *testing.T) {
	const voters, peers = 400, 399
	faulty := chain.Faults(voters)
	for _, leads := range []bool{false, true} {
		held := map[string]int{
			"forwarded entries":   faulty*Window(voters) + Surplus(voters, leads) + chain.MaxEntryBytes,
			"blocks and previews": Blocks + faulty*Previews,
			"arriving frames":     Arriving(peers) + faulty*int(lanes.Count)*Chunk,
			"QUIC's windows":      faulty*ConnectionWindow(peers) + (faulty+SharedSpares)*StreamWindow(peers),
			"unread frames":       Unread,
		}
		if !leads {
			held["shards and early messages"] = Shards + Early/2 + faulty*Early/voters
		}
		sum := 0
		for what, bytes := range held {
			sum += bytes
			t.Logf("%s: %.0f MB", what, float64(bytes)/1e6)
		}
		if t.Logf("in all, leading %t: %.0f MB", leads, float64(sum)/1e6); sum >= 500e6 {
			t.Error("that is too much")
		}
	}
	for lane := range lanes.Count {
		if lane.MaxFrame() > min(Arriving(peers), Unread) {
			t.Errorf("the largest frame of the %s lane does not fit", lane)
		}
	}
}
