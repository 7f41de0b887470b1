package overlay

import (
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// DisseminateStraight is Disseminate for a small wave, when the root's link has room. Its votes come
// straight back. Everyone is sent it at once if it has no bulk, or else what brief makes of it, from which
// they may be able to work it out. It goes down the tree too, so nothing depends on that.
func (o *Overlay) DisseminateStraight(note, bulk []byte, brief func(*waves.Wave) []byte) uint64 {
	w := o.nextWave(note, len(bulk))
	w.Straight, w.Bulk = true, bulk
	o.open(w, o.tree)
	w.Seal(o.Chain, o.Sign)
	if len(bulk) == 0 {
		o.sendToAll(w.Frame())
	} else {
		o.sendToAll(brief(w))
		o.relay(w, o.tree)
	}
	return w.Seq
}

// sendToAll starts further on each time, so that nobody is always last.
func (o *Overlay) sendToAll(frame []byte) {
	n := o.Shape.Size()
	o.firstServed = (o.firstServed + relayStride) % n
	for i := range n {
		if to := (o.firstServed + i) % n; to != o.Self {
			o.host.Send(to, lanes.Control, frame)
		}
	}
}
