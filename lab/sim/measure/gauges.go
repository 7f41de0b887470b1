package measure

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/overlay/gauge"
	"github.com/kauri-ledger/kauri/overlay/lanes"
)

// watch gives the connection the transport's own gauge.
func (c *connection) watch() {
	if c.measured != nil {
		return
	}
	c.measured, c.gauged = &measured{}, append(c.gauged, c)
	c.measured.At, c.measured.RoundTrip, c.measured.MinRoundTrip = c.world.Now()-gauge.Interval, c.roundTrip, c.distance()
	c.measured.Observe(c.measured.Reading)
	for _, q := range []frameQueue{c.control, c.others} {
		for f := q.first; f != nil; f = f.next {
			c.measured.queued[f.packet.Lane] += f.unsent
		}
	}
}

func (m *model) readGauges() {
	m.world.After(gauge.Interval, m.readGauges)
	for _, c := range m.gauged {
		g, sender := c.measured, &m.machines[c.from]
		g.At, g.Backlog = m.world.Now(), max(c.backlog(c.control.first), c.backlog(c.others.first))
		g.Observe(g.Reading)
		if more := min(g.Spares+1-c.flows, gauge.MaxSparesInAll-sender.spares); more != 0 && m.world.Nodes[c.from].Up() {
			sender.spares += more
			c.setFlows(c.flows + more)
			c.send()
		}
	}
}

func (c *connection) backlog(f *frame) time.Duration {
	if f == nil {
		return 0
	}
	return c.world.Now() - f.since
}

func (c *connection) link() contract.Link {
	link := contract.Link{Up: true, RoundTrip: c.roundTrip, MinRoundTrip: c.distance()}
	if m := c.measured; m != nil {
		link.Queued, link.Answering, link.Capacity, link.Rate = m.queued[lanes.Forward], m.queued[lanes.CatchUp] > 0, m.Capacity, m.Rate
		f := c.others.first
		for link.Queued > 0 && f.packet.Lane != lanes.Forward {
			f = f.next
		}
		if link.Queued > 0 {
			link.Backlog = c.backlog(f)
		}
	}
	return link
}
