package faults

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// A narrator puts into words what the replicas of a cluster send, commit and report.
type narrator struct {
	*cluster
	began time.Duration
	// shown lists the kinds of message to tell of. Events are always told, and commits unless it is quiet.
	shown []string
	quiet bool
	lines []*line
	// blocks holds the hashes seen at each height, so that a second one gets a prime.
	blocks map[uint64][]chain.Hash
}

// A line is one thing that some replicas did at one moment, perhaps to some others.
type line struct {
	at      time.Duration
	who, to []chain.ID
	what    string
}

func newNarrator(c *cluster) *narrator {
	n := &narrator{cluster: c, blocks: map[uint64][]chain.Hash{}}
	c.network.overhear = func(from, to *sim.Node, p *sim.Packet) {
		m, _ := p.Message()
		if kind, what := n.describe(m); slices.Contains(n.shown, kind) {
			n.say(from.ID, what, to.ID)
		}
	}
	c.onCommit = func(r *replica, e *effects.Executed) {
		if !n.quiet {
			n.say(r.ID, "commits "+n.block(e.Ref()))
		}
	}
	for _, r := range c.replicas {
		observe := r.OnEvent
		r.OnEvent = func(e report.Event) {
			observe(e)
			n.event(r, e)
		}
	}
	n.drawTree(c.running()[0].Replica.Tree())
	return n
}

func (n *narrator) begin(shown []string) { n.began, n.shown = n.Now(), shown }

// say joins what is the same: one sender's copies and, where nothing is sent, replicas that do alike.
func (n *narrator) say(who chain.ID, what string, to ...chain.ID) {
	const together = 30 * time.Millisecond
	at := n.Now() - n.began
	for _, l := range n.lines {
		switch {
		case l.what != what:
		case len(to) > 0 && l.at == at && l.who[0] == who:
			l.to = append(l.to, to...)
			return
		case len(to) == 0 && at-l.at <= together:
			l.who = append(l.who, who)
			return
		}
	}
	n.lines = append(n.lines, &line{at, []chain.ID{who}, to, what})
}

func list[T cmp.Ordered](items []T) string {
	return strings.Trim(fmt.Sprint(slices.Sorted(slices.Values(items))), "[]")
}

func (n *narrator) told() string {
	var text strings.Builder
	for _, l := range n.lines {
		switch who := list(l.who); {
		case l.who == nil:
			fmt.Fprintln(&text, l.what)
		case l.to != nil:
			fmt.Fprintf(&text, "%5d ms  %-18s %s\n", l.at.Milliseconds(), who+" → "+list(l.to), l.what)
		default:
			fmt.Fprintf(&text, "%5d ms  %-18s * %s\n", l.at.Milliseconds(), who, l.what)
		}
	}
	n.lines = nil
	return text.String()
}

func (n *narrator) drawTree(tree report.Tree) {
	n.lines = append(n.lines, &line{what: fmt.Sprintf("epoch %d, view %d: %s", tree.Epoch, tree.View, sketch(tree))})
}

func sketch(tree report.Tree) string {
	var root, inner string
	for _, node := range tree.Nodes {
		if node.Parent == nil {
			root = fmt.Sprintf("root %d over %s", node.ID, list(node.Children))
		} else if len(node.Children) > 0 {
			inner += fmt.Sprintf("; %d over %s", node.ID, list(node.Children))
		}
	}
	return root + inner
}

func (n *narrator) event(r *replica, event report.Event) {
	switch e := event.(type) {
	case report.ViewChanged:
		n.say(r.ID, fmt.Sprintf("enters epoch %d, view %d, under %d (%s)", e.Epoch, e.View, e.Leader, e.Cause))
	case report.TreeChanged:
		if e.Tree.Root == r.ID {
			n.say(r.ID, "revises the tree: "+sketch(e.Tree))
		}
	case report.LeaderEquivocated:
		n.say(r.ID, fmt.Sprintf("has evidence that %d signed two tips at height %d", e.Evidence.Leader, e.Evidence.Rounds[0].Tip.Height))
	}
}

func (n *narrator) block(ref chain.Ref) string {
	if ref.Height == 0 {
		return "genesis"
	}
	if !slices.Contains(n.blocks[ref.Height], ref.Hash) {
		n.blocks[ref.Height] = append(n.blocks[ref.Height], ref.Hash)
	}
	return fmt.Sprint("b", ref.Height, strings.Repeat("'", slices.Index(n.blocks[ref.Height], ref.Hash)))
}

func (n *narrator) certificate(c *chain.Certificate) string {
	switch {
	case c == nil:
		return "nothing new"
	case c.View == 0:
		return "the anchor " + n.block(c.Tip())
	}
	return fmt.Sprintf("cert(view %d: %s)", c.View, n.ladder(c.Ladder))
}

func (n *narrator) ladder(l chain.Ladder) string {
	var rungs []string
	for _, rung := range l {
		rungs = append(rungs, n.block(rung))
	}
	return strings.Join(rungs, " ")
}

// describe gives a message's kind, as show names it, and its words.
func (n *narrator) describe(m message.Message) (kind, what string) {
	switch m := m.(type) {
	case *message.Wave:
		return n.describeWave(m)
	case *waves.Votes:
		return "votes", fmt.Sprintf("votes of %s for round %d", list(slices.Collect(m.Signers.All())), m.Seq)
	case *message.Forward:
		return "entries", "an entry"
	case *message.Payload:
		return "entries", "an entry, to hold"
	case *message.Have:
		return "entries", "I hold it"
	case *message.Vote:
		return "votes", "vote for " + n.ladder(m.Ladder)
	case *message.Complaint:
		return "complaints", fmt.Sprintf("complaint about view %d", m.View)
	case *message.NewView:
		return "new-views", fmt.Sprintf("new-view for view %d: my highest is %s", m.View, n.certificate(m.High))
	case *message.Query:
		return "queries", "query: what is your highest certificate?"
	case *message.Standing:
		return "standings", fmt.Sprintf("standing: epoch %d, view %d, %s", m.Epoch, m.View, n.certificate(m.High))
	case *message.FetchBlocks:
		return "fetches", fmt.Sprintf("fetch %s and its ancestors above height %d", n.block(m.Top), m.Above)
	case *message.Blocks:
		return "fetches", fmt.Sprintf("blocks %s to %s", n.block(m.Chain[0].Ref()), n.block(m.Chain[len(m.Chain)-1].Ref()))
	case *message.FetchSpan:
		return "fetches", fmt.Sprintf("fetch what has committed from height %d", m.From)
	case *message.Span:
		if len(m.Chain) == 0 {
			return "fetches", fmt.Sprintf("span: nothing more than height %d", m.Height)
		}
		return "fetches", fmt.Sprintf("span: %d blocks, with %s", len(m.Chain), n.certificate(m.Certificate))
	}
	return "", ""
}

func (n *narrator) describeWave(w *message.Wave) (kind, what string) {
	if w.Heartbeat {
		if w.Pulse.High == nil {
			return "", ""
		}
		return "heartbeats", "heartbeat with " + n.certificate(w.Pulse.High)
	}
	tip := "tip "
	if w.BulkSize > 0 {
		tip = "new tip "
	}
	if w.Round.Outlined {
		tip = "outline of "
	}
	what = fmt.Sprintf("round %d: %s, justify %s", w.Seq, tip+n.block(w.Round.Tip), n.certificate(w.Round.Justify))
	if len(w.Round.NewView) > 0 {
		what += ", and a quorum's new-views"
	}
	return "rounds", what
}
