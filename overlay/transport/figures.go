package transport

import (
	"time"

	"github.com/kauri-ledger/kauri/overlay/gauge"
)

// Figures is what has been measured of the path to a peer.
type Figures = gauge.Figures

// keepGauges runs until the Transport closes.
func (t *Transport) keepGauges() {
	tick := time.NewTicker(gauge.Interval)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
		case <-t.ctx.Done():
			return
		}
		for _, p := range t.roster.Load().byID {
			if c := p.current.Load(); c != nil {
				c.measure(p)
			}
		}
		if t.crowded() {
			t.dropWorstReaders()
		}
	}
}

func (c *connection) measure(p *peer) {
	stats := c.quic.ConnectionStats()
	r := gauge.Reading{
		At: time.Since(c.began), Sent: c.sent.Load(), Packets: stats.PacketsSent, Lost: stats.PacketsLost,
		RoundTrip: stats.LatestRTT, MinRoundTrip: stats.MinRTT, Backlog: c.backlog(),
	}
	c.gauge.Observe(r)
	c.figures.Store(new(c.gauge.Figures))
	c.wantSpares(p, c.transport.config.spares(c.gauge.Spares))
}
