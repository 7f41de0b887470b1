package api

import (
	"context"
	"encoding/hex"
	"net/http"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/server/internal/gateway"
)

// A monitor says where this replica stands, to people, probes and Prometheus.
type monitor struct {
	chain     chain.Hash
	ancestors []chain.Hash
	dev       bool
	replica   Replica
	head      func() effects.Summary
	gateway   *gateway.Gateway
	metrics   http.Handler
	draining  context.Context
	members   *membership
	callers   *identifier
	// commitLatency is that of the last block, from its proposal, in microseconds.
	commitLatency atomic.Int64
}

func (m *monitor) getStatus(c *call) error {
	status, head := m.replica.Status(), m.head()
	id, _ := m.members.self()
	// A replica is one member's, so its whole count would say when that member's clients write.
	pending := m.gateway.CountOf(c.client)
	if c.caller.readsAll() {
		pending = m.gateway.Count()
	}
	return c.replyWith(struct {
		Replica       *chain.ID        `json:"replica"`
		Chain         chain.Hash       `json:"chain"`
		Ancestors     []chain.Hash     `json:"ancestors,omitempty"`
		Protocol      protocol.Version `json:"protocol"`
		Epoch         uint64           `json:"epoch"`
		View          uint64           `json:"view"`
		Leader        chain.ID         `json:"leader"`
		Height        uint64           `json:"height"`
		Version       uint64           `json:"version"`
		Hash          chain.Hash       `json:"hash"`
		StateRoot     chain.Hash       `json:"state_root"`
		Pending       int              `json:"pending"`
		State         report.State     `json:"state"`
		Voting        bool             `json:"voting"`
		CommitLatency float64          `json:"commit_latency_ms"`
		Dev           bool             `json:"dev,omitempty"`
	}{
		id, m.chain, m.ancestors, m.members.ledger.Validators().Protocol, status.Epoch, status.View, status.Leader,
		head.Header.Height, head.LastVersion(), head.Checkpoint.Block, c.caller.stateRoot(&head),
		pending, status.State, status.Voting, float64(m.commitLatency.Load()) / 1000, m.dev,
	})
}

func (m *monitor) getTree(c *call) error {
	if !c.query.Has("view") {
		return c.replyWith(treeJSON(m.replica.Tree()))
	}
	view, err := c.number("view", 0)
	if err != nil {
		return err
	}
	return c.replyWith(treeJSON(m.replica.Plan(view)))
}

func treeJSON(t report.Tree) any {
	type node struct {
		ID        chain.ID   `json:"id"`
		Name      string     `json:"name"`
		Parent    *chain.ID  `json:"parent"`
		Children  []chain.ID `json:"children"`
		Silent    bool       `json:"silent"`
		RoundTrip float64    `json:"round_trip_ms,omitempty"`
	}
	nodes := make([]node, len(t.Nodes))
	for i, n := range t.Nodes {
		nodes[i] = node{n.ID, n.Name, n.Parent, append([]chain.ID{}, n.Children...), n.Silent, float64(n.RoundTrip.Microseconds()) / 1000}
	}
	return struct {
		Epoch    uint64       `json:"epoch"`
		View     uint64       `json:"view"`
		Revision uint64       `json:"revision"`
		Mode     string       `json:"mode"`
		Root     chain.ID     `json:"root"`
		Fanout   int          `json:"fanout"`
		Depth    int          `json:"depth"`
		Stretch  int          `json:"stretch"`
		Layout   string       `json:"layout"`
		Payload  string       `json:"payload"`
		Votes    string       `json:"votes"`
		Bins     [][]chain.ID `json:"bins"`
		Nodes    []node       `json:"nodes"`
	}{t.Epoch, t.View, t.Revision, t.Mode, t.Root, t.Fanout, t.Depth, t.Stretch, t.Layout, t.Payload, t.Votes, append([][]chain.ID{}, t.Bins...), nodes}
}

func (m *monitor) listEvidence(c *call) error {
	type round struct {
		Height    uint64     `json:"height"`
		Hash      chain.Hash `json:"hash"`
		Signed    string     `json:"signed"`
		Signature string     `json:"signature"`
	}
	type evidence struct {
		Epoch  uint64   `json:"epoch"`
		View   uint64   `json:"view"`
		Leader chain.ID `json:"leader"`
		Rounds [2]round `json:"rounds"`
	}
	stored, err := m.replica.Evidence()
	if err != nil {
		return err
	}
	items := make([]evidence, len(stored))
	for i, e := range stored {
		items[i] = evidence{Epoch: e.Epoch, View: e.View, Leader: e.Leader}
		for j, r := range e.Rounds {
			// A round carries a certificate, whose checkpoint covers the state root.
			if !c.caller.readsAll() {
				r.Signed, r.Signature = nil, nil
			}
			items[i].Rounds[j] = round{r.Tip.Height, r.Tip.Hash, hex.EncodeToString(r.Signed), hex.EncodeToString(r.Signature)}
		}
	}
	return c.replyWith(map[string]any{"items": items})
}
