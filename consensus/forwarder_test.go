package consensus

import (
	"bytes"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
)

func TestOnlyALargeNetworksBacklogWaitsForAViewAndNotForLong(t *testing.T) {
	const entries = 8
	for name, c := range map[string]struct {
		protocol          protocol.Version
		size, views, want int
	}{
		"a backlog":      {protocol.Newest, 1 << 10, 1, 2},
		"small entries":  {protocol.Newest, 100, 1, entries},
		"the first view": {protocol.Newest, 1 << 10, 0, entries},
		"protocol 1":     {protocol.First, 1 << 10, 1, entries},
	} {
		l := newLone(t, c.protocol, 100, 1)
		for range c.views {
			l.nextView()
		}
		for i := range byte(entries) {
			l.pool.add(l.pool.own, chain.NewEntry(bytes.Repeat([]byte{i}, c.size)), l.clock)
		}
		if l.forwarder.forward(); l.pool.own.sent != c.want {
			t.Errorf("with %s it sent %d at once", name, l.pool.own.sent)
		}
		l.pass(2 * time.Second)
		if l.forwarder.forward(); l.pool.own.sent != entries {
			t.Errorf("with %s it has sent only %d, though the view never began", name, l.pool.own.sent)
		}
	}
}
