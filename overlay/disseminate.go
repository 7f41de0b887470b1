package overlay

import (
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// Disseminate sends a note, and any bulk, from the root to everyone. It returns
// the wave's number, by which every replica then calls Aggregate.
func (o *Overlay) Disseminate(note, bulk []byte) uint64 {
	w := o.nextWave(note, len(bulk))
	ahead := o.waves[o.lastSeq]
	p := o.open(w, o.tree)
	p.lone = len(bulk) < MinStripedBytes && (ahead == nil || ahead.passed > 0)
	relays := o.striper.pickRelays(w)
	if relays == nil {
		w.Bulk = bulk
		w.Seal(o.Chain, o.Sign)
		o.relay(w, o.tree)
		return w.Seq
	}
	if p.striped, o.health.restriped = true, true; o.Teams {
		o.latestGrade = o.striper.margin.grade
	}
	o.sendStriped(w, p.tree, bulk, relays)
	return w.Seq
}

func (o *Overlay) nextWave(note []byte, bulkSize int) *waves.Wave {
	if o.lastSeq == 0 {
		o.repair() // Latecomers have had their time.
	}
	return &waves.Wave{Stamp: waves.Stamp{Epoch: o.Epoch, View: o.View, Seq: o.lastSeq + 1}, Revision: o.tree.Revision(), Note: note, BulkSize: bulkSize}
}

// Call is Disseminate for a roll call.
func (o *Overlay) Call(note []byte) uint64 {
	w := o.nextWave(note, 0)
	w.Call = true
	o.open(w, o.tree)
	w.Seal(o.Chain, o.Sign)
	o.relay(w, o.tree)
	return w.Seq
}

// Cost is about how many bytes must cross uplinks, one after another, before
// bulk of this size has reached everyone.
func (o *Overlay) Cost(size int) int {
	switch stripe, teams := o.striper.stripeFor(size); {
	case teams:
		return 2*size + 2*o.striper.helpers()*size/stripe.Needed
	case stripe.Shards > 0:
		return 2*size + o.Shape.Size()*size/stripe.Needed
	}
	return size * o.tree.Shape().Fanout() * o.tree.Shape().Depth()
}

// Transit gives what bulk of this size adds to a wave.
func (o *Overlay) Transit(size int) waves.Transit {
	switch stripe, teams := o.striper.stripeFor(size); {
	case teams:
		return waves.Transit{Bytes: o.Cost(size), Hops: 2}
	case stripe.Shards > 0 && o.Teams:
		// The links deliver less meanwhile, by as much as is parity.
		return waves.Transit{Bytes: o.Cost(size) * stripe.Needed / stripe.Shards, Hops: 1, MostParity: true, LeastBulk: stripe.Needed * shardTarget}
	case stripe.Shards > 0:
		return waves.Transit{Bytes: o.Cost(size), Hops: 1, MostParity: o.striper.grade() == lastGrade}
	}
	return waves.Transit{Bytes: size * o.tree.Shape().Depth()}
}

// InTransit is the bytes of Transit.
func (o *Overlay) InTransit(size int) int { return o.Transit(size).Bytes }

// Heartbeat sends a note that wants no answer. The clock, in milliseconds, numbers
// it, so that a root which restarts does not repeat itself.
func (o *Overlay) Heartbeat(note []byte, clock uint64) { o.Beat(note, clock, false) }

// Beat is Heartbeat, down the tree or straight to everyone.
func (o *Overlay) Beat(note []byte, clock uint64, straight bool) {
	o.lastHeartbeat = max(o.lastHeartbeat+1, clock)
	w := &waves.Wave{Stamp: waves.Stamp{Epoch: o.Epoch, View: o.View, Seq: o.lastHeartbeat}, Heartbeat: true, Revision: o.tree.Revision(), Note: note}
	if w.Seal(o.Chain, o.Sign); straight {
		o.sendToAll(w.Frame())
	} else {
		o.relay(w, o.tree)
	}
}

// Seen reports whether a wave of this view is a repeat, or too old to matter.
func (o *Overlay) Seen(w *waves.Wave) bool {
	if w.Heartbeat {
		return w.Seq <= o.lastHeartbeat
	}
	return o.waves[w.Seq] != nil || o.lastSeq >= window && w.Seq <= o.lastSeq-window
}

// Accept passes on a new wave of this view. The caller has checked the root's
// signature, and any bulk against the note.
func (o *Overlay) Accept(w *waves.Wave) error {
	teams, err := o.crews.roster(w.Teams, w.Stripe.Shards)
	if err != nil {
		return err
	}
	tree := o.tree
	if w.Revision.Number != tree.Revision().Number || !w.Revision.SamePlaces(tree.Revision()) {
		if tree, err = o.plan.Revise(w.Revision); err != nil {
			return err
		}
		// A round can be overtaken on its lane, but heartbeats come in order.
		if w.Heartbeat || w.Revision.Number > o.tree.Revision().Number {
			o.adopt(tree)
		}
	}
	o.relay(w, tree)
	if w.Heartbeat {
		o.lastHeartbeat = w.Seq
		return nil
	}
	if p := o.open(w, tree); w.Stripe.Shards > 0 {
		p.stripe = &reassembly{wave: w, teams: teams, shards: make([][]byte, w.Stripe.Shards)}
		if o.Teams && w.BulkSize >= MinStripedBytes {
			o.latestGrade = o.gradeOf(w)
		}
	}
	for _, early := range o.early.release(w.Seq) {
		o.Receive(early.from, early.message)
	}
	return nil
}

func (o *Overlay) adopt(tree *topology.Tree) {
	o.tree = tree
	o.host.Revised(tree)
}

func (o *Overlay) relay(w *waves.Wave, tree *topology.Tree) {
	lane := w.Lane()
	if len(w.Bulk) < MinStripedBytes && o.host.Direct() {
		lane = lanes.Control // Or it would wait behind the payload that it names.
	}
	for _, child := range tree.Children(o.Self) {
		o.host.Send(child, lane, w.Frame())
	}
}

// open starts a wave's passage, and forgets those that leave the window.
func (o *Overlay) open(w *waves.Wave, tree *topology.Tree) *passage {
	for i := uint64(0); w.Seq > o.lastSeq && i < min(w.Seq-o.lastSeq, window); i++ {
		seq := o.lastSeq + 1 + i - window
		if old := o.waves[seq]; old != nil {
			o.dropShards(old)
			delete(o.waves, seq)
		}
	}
	o.lastSeq = max(o.lastSeq, w.Seq)
	if w.Straight {
		if o.starTree == nil {
			o.starTree, _ = o.plan.Revise(topology.Revision{Star: true}) // It moves nobody.
		}
		tree = o.starTree
	}
	p := &passage{seq: w.Seq, tree: tree, bulkSize: len(w.Bulk), openedAt: o.host.Now()}
	o.waves[w.Seq] = p
	return p
}
