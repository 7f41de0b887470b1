package consensus

import (
	"slices"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/limits"
)

const (
	// maxPreviewBytes bounds one entry, and previewRoom what is kept from one source.
	maxPreviewBytes = 2 << 10
	previewRoom     = limits.Previews
)

// previews saves a straight round's block one hop. Even a light load would fill the root's link if it
// carried each block to everyone. So a gateway shows everyone its small entry as it forwards it, and the root sends
// them only a sketch. The tree still brings the block, so whoever withholds or lies costs it just that hop again.
type previews struct {
	*seat
	contact  *contact
	listener interface {
		onWave(from chain.ID, w *message.Wave)
	}

	shown budget
	// held is by source, oldest first.
	held   map[chain.ID][]chain.Entry
	marked map[message.Mark]chain.Entry
}

func (p *previews) enterEpoch() {
	p.held, p.marked = map[chain.ID][]chain.Entry{}, map[message.Mark]chain.Entry{}
}

// show spends at most a quarter of a slow link.
func (p *previews) show(entry chain.Entry) {
	a := allowance{burst: maxPreviewBytes, perTimeout: slowLinkBytes / 4 / len(p.epoch.Voters)}
	if p.contact.straight && len(entry.Bytes) <= maxPreviewBytes && p.shown.open(a, p.process, 0) {
		p.shown.spend(charge(entry))
		p.keep(p.epoch.own, entry)
		p.broadcast(lanes.Forward, &message.Preview{Entry: entry})
	}
}

// keep takes a preview from any member, of which an epoch has a bounded number.
func (p *previews) keep(from chain.ID, entry chain.Entry) {
	if _, known := p.marked[message.MarkOf(entry)]; known || !p.epoch.goesStraight() || len(entry.Bytes) > maxPreviewBytes {
		return
	}
	held, bytes := append(p.held[from], entry), 0
	for _, e := range held {
		bytes += charge(e)
	}
	for ; bytes > previewRoom; held = slices.Delete(held, 0, 1) {
		bytes -= charge(held[0])
		delete(p.marked, message.MarkOf(held[0]))
	}
	p.held[from], p.marked[message.MarkOf(entry)] = held, entry
}

func sketchOf(header []byte, b *chain.Block) *message.Sketch {
	sketch := &message.Sketch{Header: header, Parent: b.ParentRef(), Time: b.Time}
	for _, entry := range b.Entries {
		sketch.Marks = append(sketch.Marks, message.MarkOf(entry))
	}
	return sketch
}

// onSketch makes the very frame that the tree will bring, which then meets every check.
func (p *previews) onSketch(from chain.ID, m *message.Sketch) {
	if from != p.view.leader {
		return
	}
	entries, bytes := make([]chain.Entry, len(m.Marks)), len(m.Header)
	for i, mark := range m.Marks {
		entries[i] = p.marked[mark]
		if bytes += len(entries[i].Bytes); entries[i].Bytes == nil || bytes > 2*minBlockBytes {
			return
		}
	}
	decoded, _ := message.Decode(chain.NewBlock(m.Parent, m.Time, entries).Append(slices.Clone(m.Header)))
	if w, ok := decoded.(*message.Wave); ok {
		p.listener.onWave(from, w)
	}
}
