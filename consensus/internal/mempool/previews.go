package mempool

import (
	"slices"

	"github.com/kauri-ledger/kauri/consensus/internal/env"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/limits"
)

// maxPreviewBytes bounds one entry, so that its copies for 256 validators take half a second of a slow link.
const maxPreviewBytes = 2 << 10

// previews saves a straight round's block one hop. Even a light load would fill the root's link if it
// carried each block to everyone. So a gateway shows everyone its small entry as it forwards it, and the root sends
// them only a sketch. The tree still brings the block, so whoever withholds or lies costs it just that hop again.
type previews struct {
	*Mempool
	shown env.Budget
	// held is by source, oldest first.
	held   map[chain.ID][]chain.Entry
	marked map[message.Mark]chain.Entry
}

// show spends at most a quarter of a slow link.
func (p *previews) show(entry chain.Entry) {
	a := env.Allowance{Burst: maxPreviewBytes, PerSecond: p.Timing().PerSecond(env.SlowLinkBytes / 4 / len(p.Epoch().Voters))}
	if p.Contact().Straight && entry.Size() <= maxPreviewBytes && p.shown.Open(a, p.Now(), 0) {
		p.shown.Spend(charge(entry))
		p.keep(p.Epoch().Own, entry)
		p.Broadcast(lanes.Forward, &message.Preview{Entry: entry})
	}
}

// keep holds a bounded amount for each source.
func (p *previews) keep(from chain.ID, entry chain.Entry) {
	if _, known := p.marked[message.MarkOf(entry)]; known || !p.Epoch().GoesStraight() || entry.Size() > maxPreviewBytes {
		return
	}
	held, bytes := append(p.held[from], entry), 0
	for _, e := range held {
		bytes += charge(e)
	}
	for ; bytes > limits.Previews; held = slices.Delete(held, 0, 1) {
		bytes -= charge(held[0])
		delete(p.marked, message.MarkOf(held[0]))
	}
	p.held[from], p.marked[message.MarkOf(entry)] = held, entry
}

// WaveOf makes of a sketch the very frame that the tree will bring, which then meets every check. It gives nil if a preview is lacking.
func (m *Mempool) WaveOf(sketch *message.Sketch) *message.Wave {
	entries, bytes := make([]chain.Entry, len(sketch.Marks)), len(sketch.Header)
	for i, mark := range sketch.Marks {
		entries[i] = m.previews.marked[mark]
		bytes += entries[i].Size()
		if entries[i].Bytes == nil || bytes > 2*overlay.MinStripedBytes {
			return nil
		}
	}
	decoded, _ := message.Decode(chain.NewBlock(sketch.Parent, sketch.Time, entries).Append(slices.Clone(sketch.Header)))
	w, _ := decoded.(*message.Wave)
	return w
}
