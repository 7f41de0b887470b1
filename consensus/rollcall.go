package consensus

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
)

const (
	// tokensEach is more than a correct replica enrols between two bundles, or two calls.
	tokensEach = 4
	// maxVouching bounds the answers that a root can have a replica signing.
	maxVouching = 4
)

// A rollCall polls the voters once for all who are reading, through the tree. Each child of the root bundles
// the tokens of its subtree. The root sends their digests down with its highest rank, and the voters sign that they hold none higher.
type rollCall struct {
	*seat
	voter   *voter
	timing  *timing
	contact *contact
	leader  interface {
		mayNumberWaves() bool
		proposedTip() (chain.Ref, bool)
	}
	readers interface {
		onBundle(message.Tokens)
		onCall(*message.Call)
	}

	// tokens wait to be passed on, and each has its sender at the same place in senders.
	tokens  message.Tokens
	senders []int
	sentAt  time.Duration
	// asked is what the root's call of number seq wants signed, until it is.
	asked *message.Answer
	seq   uint64
	// vouching counts the answers that are being signed.
	vouching int
}

func (c *rollCall) enterView() { c.tokens, c.senders, c.sentAt, c.asked = nil, nil, never, nil }

// gatherer is the child of the root that a voter is beneath, or else the voter itself.
func (c *rollCall) gatherer(position int) int {
	for tree := c.view.overlay.Tree(); position != tree.Root() && tree.Parent(position) != tree.Root(); {
		position = tree.Parent(position)
	}
	return position
}

// enrol takes this replica's own token.
func (c *rollCall) enrol(token message.Token) {
	if to := c.gatherer(c.epoch.self); to != c.epoch.self {
		c.send(c.epoch.id(to), &message.Enrol{Token: token})
	} else {
		c.onEnrol(c.epoch.own, &message.Enrol{Token: token})
	}
}

// onEnrol serves only the tree, so that a bundle or a call stays short.
func (c *rollCall) onEnrol(from chain.ID, m *message.Enrol) {
	position, votes := c.epoch.Position(from)
	if !votes || !c.callsRoll() {
		return
	}
	sent := 0
	for _, sender := range c.senders {
		if sender == position {
			sent++
		}
	}
	gatherer := c.gatherer(position)
	if (gatherer == c.epoch.self || c.isRoot() && gatherer == position) && sent < tokensEach && len(c.tokens) < message.MaxTokens {
		c.tokens, c.senders = append(c.tokens, m.Token), append(c.senders, position)
	}
}

func (c *rollCall) tick() {
	switch waited := c.now() - c.sentAt; {
	case len(c.tokens) == 0:
	case !c.isRoot() && waited >= c.timing.enrolment():
		c.bundle()
	case c.isRoot() && (c.asked == nil && waited >= c.timing.enrolment() || waited >= 2*c.timing.trip()):
		c.call(nil)
	}
}

func (c *rollCall) bundle() {
	frame := (&message.Bundle{Tokens: c.tokens}).Frame()
	for position := range bitmap.Of(c.senders...).All() {
		if position != c.epoch.self {
			c.host.Send(c.epoch.id(position), lanes.Control, frame)
		}
	}
	c.readers.onBundle(c.tokens)
	c.send(c.view.leader, &message.Enrol{Token: c.tokens.Digest()})
	c.tokens, c.senders, c.sentAt = nil, nil, c.now()
}

func (c *rollCall) call(answer *message.Answer) {
	if !c.leader.mayNumberWaves() {
		return
	}
	call := &message.Call{Tokens: slices.Clip(c.tokens), Rank: c.voter.high.Rank(), Answer: answer}
	// Straight rounds overtake the call, with the certificates of what is in flight.
	if tip, _ := c.leader.proposedTip(); c.contact.straight && tip.Height > call.Rank.Height {
		call.Rank = chain.Rank{Epoch: c.epoch.Epoch, View: c.view.number, Height: tip.Height}
	}
	c.tokens, c.senders, c.sentAt, c.asked = nil, nil, c.now(), nil
	if c.seq = c.view.overlay.Call(call.Note()); len(call.Tokens) > 0 {
		c.asked = &message.Answer{Digest: call.Tokens.Digest(), Rank: call.Rank}
	}
	c.onCall(c.seq, call)
}

// onCall signs only what is true now, and so after every token was made.
func (c *rollCall) onCall(seq uint64, call *message.Call) {
	c.readers.onCall(call)
	if len(call.Tokens) == 0 || c.recovering || call.Rank.Epoch != c.epoch.Epoch || c.vouching == maxVouching {
		return
	}
	v, signed := c.view, (&message.Answer{Digest: call.Tokens.Digest(), Rank: call.Rank}).Signed(c.config.Chain)
	c.vouching++
	c.voter.vouch(call.Rank, signed, func(signature []byte) {
		if c.vouching--; signature != nil && c.in(v) {
			v.overlay.Aggregate(seq, signed, signature)
		}
	})
}

// collected sends a quorum's answer down, with the next call.
func (c *rollCall) collected(seq uint64, votes multisig.Aggregate) {
	if answer := c.asked; answer != nil && seq == c.seq {
		answer.Aggregate = votes
		c.call(answer)
	}
}
