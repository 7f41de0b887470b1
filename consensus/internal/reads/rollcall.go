package reads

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
	// maxVouching bounds the answers that a root can have a replica signing. A correct one asks for one at a time.
	maxVouching = 4
)

// A rollCall polls the validators once for all who are reading, through the tree. Each child of the root bundles the
// tokens of its subtree. The root sends their digests down with its highest rank, and the validators sign that they hold none higher.
type rollCall struct {
	*Reads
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

// callsRoll reports whether reads may share a roll call. In a star, a call would name everyone to everyone.
func (r *Reads) callsRoll() bool {
	return r.Epoch().Large() && r.Epoch().Votes() && r.View().Overlay.Tree().Shape().Depth() > 1
}

// spacing is the least time between a replica's tokens, or bundles of them: half a trip.
func (r *Reads) spacing() time.Duration { return r.Timing().Trip() / 2 }

// gatherer is the child of the root that a validator is beneath, or else the validator itself.
func (c *rollCall) gatherer(position int) int {
	for tree := c.View().Overlay.Tree(); position != tree.Root() && tree.Parent(position) != tree.Root(); {
		position = tree.Parent(position)
	}
	return position
}

// enrol takes this replica's own token.
func (c *rollCall) enrol(token message.Token) {
	if e := c.Epoch(); c.gatherer(e.Self) != e.Self {
		c.Send(e.ID(c.gatherer(e.Self)), &message.Enrol{Token: token})
	} else {
		c.onEnrol(e.Own, &message.Enrol{Token: token})
	}
}

// onEnrol serves only the tree, so that a bundle or a call stays short.
func (c *rollCall) onEnrol(from chain.ID, m *message.Enrol) {
	position, votes := c.Epoch().Position(from)
	if !votes || !c.callsRoll() {
		return
	}
	sent := len(slices.DeleteFunc(slices.Clone(c.senders), func(sender int) bool { return sender != position }))
	gatherer := c.gatherer(position)
	if (gatherer == c.Epoch().Self || c.IsRoot() && gatherer == position) && sent < tokensEach && len(c.tokens) < message.MaxTokens {
		c.tokens, c.senders = append(c.tokens, m.Token), append(c.senders, position)
	}
}

// tick has the root give up a call that is not answered within two trips.
func (c *rollCall) tick() {
	switch waited := c.Since(c.sentAt); {
	case len(c.tokens) == 0 || waited < c.spacing():
	case !c.IsRoot():
		c.bundle()
	case c.asked == nil || waited >= 2*c.Timing().Trip():
		c.call(nil)
	}
}

func (c *rollCall) bundle() {
	frame := (&message.Bundle{Tokens: c.tokens}).Frame()
	for position := range bitmap.Of(c.senders...).All() {
		if position != c.Epoch().Self {
			c.SendFrame(c.Epoch().ID(position), lanes.Control, frame)
		}
	}
	c.enrolments.onBundle(c.tokens)
	c.Send(c.View().Leader, &message.Enrol{Token: c.tokens.Digest()})
	c.tokens, c.senders, c.sentAt = nil, nil, c.Now()
}

func (c *rollCall) call(answer *message.Answer) {
	if !c.hooks.Leader.MayNumberWaves() {
		return
	}
	call := &message.Call{Tokens: slices.Clip(c.tokens), Rank: c.Voter.High().Rank(), Answer: answer}
	// Straight rounds overtake the call, with the certificates of what is in flight.
	if tip := c.hooks.Leader.ProposedTip(); c.Contact().Straight && tip.Height > call.Rank.Height {
		call.Rank = chain.Rank{Epoch: c.Epoch().Epoch, View: c.View().Number, Height: tip.Height}
	}
	c.tokens, c.senders, c.sentAt, c.asked = nil, nil, c.Now(), nil
	c.seq = c.View().Overlay.Call(call.Note())
	if len(call.Tokens) > 0 {
		c.asked = &message.Answer{Digest: call.Tokens.Digest(), Rank: call.Rank}
	}
	c.OnCall(c.seq, call)
}

// OnCall takes the root's roll call. It signs only what is true now, and so after every token was made.
func (r *Reads) OnCall(seq uint64, call *message.Call) {
	r.enrolments.onCall(call)
	if len(call.Tokens) == 0 || r.Recovering() || call.Rank.Epoch != r.Epoch().Epoch || r.roll.vouching == maxVouching {
		return
	}
	v := r.View()
	r.roll.vouching++
	r.Voter.Vouch(&message.Answer{Digest: call.Tokens.Digest(), Rank: call.Rank}, func(signed, signature []byte) {
		r.roll.vouching--
		if signature != nil && r.In(v) {
			v.Overlay.Aggregate(seq, signed, signature)
		}
	})
}

// Collected takes a quorum's signatures for a wave. If that was a roll call, the next call shows them.
func (r *Reads) Collected(seq uint64, votes multisig.Aggregate) {
	if answer := r.roll.asked; answer != nil && seq == r.roll.seq {
		answer.Aggregate = votes
		r.roll.call(answer)
	}
}
