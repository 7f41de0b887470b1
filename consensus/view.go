package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/message"
	"github.com/kauri-ledger/kauri/overlay"
)

// A view is all that lasts as long as one leader. It is the overlay's host.
type view struct {
	replica *Replica
	epoch   *epoch
	number  uint64
	root    int
	leader  chain.ID
	// overlay is nil if this replica does not vote.
	overlay *overlay.Overlay
	// leadership is nil unless this replica is the root.
	leadership *leadership

	// rounds wait for this replica's vote, in order.
	rounds []*pendingRound
	// newViewCertificate is the view's, once one has been verified.
	newViewCertificate message.NewViewCertificate
	witnesses          witnesses
	// pulse is the leader's latest, and load its latest word on the bytes in flight.
	pulse message.Pulse
	load  int

	watch
}

// openView sets up the voter's view.
func (r *Replica) openView() {
	e, now := r.epoch, r.now()
	v := &view{replica: r, epoch: e, number: r.voter.view, root: e.shape.Root(r.voter.view), watch: newWatch(now)}
	v.leader = e.id(v.root)
	if r.view != nil {
		// What the last leader learned of the network is a better start than nothing.
		v.pulse.Stretch, v.pulse.Window = r.view.pulse.Stretch, r.view.pulse.Window
	}
	r.view = v
	if e.self >= 0 {
		v.overlay = overlay.New(overlay.Config{
			Chain: r.config.Chain, Epoch: e.Epoch, View: v.number, Shape: e.shape, Self: e.self, Quorum: e.quorum,
			Scheme: e.keys, Sign: r.config.Crypto.SignWave,
			Striping: !r.config.PlainTree, Coder: r.config.Coder, Silence: r.timing.reportSilence(),
		}, v)
	}
	if v.root == e.self {
		v.leadership = newLeadership(r.config, v.pulse.Window)
	}
	r.pool.restart(v.leadership != nil)
}

// enterView leaves the current view for a later one.
func (r *Replica) enterView(number uint64, cause string) {
	if number <= r.view.number {
		return
	}
	r.voter.enter(number)
	r.openView()
	r.host.Notify(ViewChanged{r.epoch.Epoch, number, r.view.leader, cause})
}

func (v *view) current() bool { return v.replica.view == v && !v.replica.halted }

func (v *view) isParent(peer chain.ID) bool {
	parent := v.overlay.Tree().Parent(v.epoch.self)
	return parent >= 0 && v.epoch.id(parent) == peer
}

func (v *view) receive(from chain.ID, m overlay.Message) {
	position, votes := v.epoch.Position(from)
	if epoch, number := m.In(); votes && v.overlay != nil && epoch == v.epoch.Epoch && number == v.number {
		v.overlay.Receive(position, m)
	}
}

func (v *view) Now() time.Duration { return v.replica.now() }

func (v *view) Send(to int, lane overlay.Lane, frame []byte) {
	v.replica.host.Send(v.epoch.id(to), lane, frame)
}

func (v *view) Reachable(peer int) bool { return v.replica.host.Link(v.epoch.id(peer)).Up }

func (v *view) Compute(work, done func()) {
	v.replica.compute(work, func() {
		if v.current() {
			done()
		}
	})
}

func (v *view) Patience(bulkBytes int) time.Duration {
	return v.replica.timing.patience(bulkBytes * v.epoch.shape.Fanout())
}

func (v *view) Collected(seq uint64, votes overlay.Aggregate) { v.replica.certify(seq, votes) }

func (v *view) Reassembled(wave *overlay.Wave, bulk []byte) { v.replica.onReassembled(wave.Seq, bulk) }

func (v *view) Revised(*overlay.Tree) { v.replica.host.Notify(TreeChanged{v.replica.Tree()}) }

func (v *view) Misbehaved(peer int, err error) { v.replica.misbehaved(v.epoch.id(peer), err) }
