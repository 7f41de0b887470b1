package faults

import (
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
)

var liarBehaviours = []behaviour{
	{"bypass the leader", func(a *adversary) {
		a.every(600*time.Millisecond, func(s report.Status) {
			a.emitAll(lanes.Forward, &message.Forward{Height: s.Height, Entry: a.strangerEntry()}, s.Leader)
		})
	}},
	{"replay transactions", func(a *adversary) {
		a.every(600*time.Millisecond, func(s report.Status) {
			a.emitAll(lanes.Forward, &message.Forward{Height: a.Rand.Uint64N(s.Height + 3), Entry: a.thiefEntry(a.self.ID)}, s.Leader)
		})
	}},
	{"steal", func(a *adversary) {
		a.every(300*time.Millisecond, func(report.Status) { _ = a.self.Replica.Submit(a.thiefEntry(a.self.ID)) })
	}},
	{"flood complaints", func(a *adversary) {
		a.every(150*time.Millisecond, func(s report.Status) {
			if s.Leader != a.self.ID {
				a.emitAll(lanes.Control, &message.Complaint{Epoch: s.Epoch, View: s.View + pick(a.cluster, []uint64{0, 1, 7, 1 << 50})})
			}
		})
	}},
	{"feign dissatisfaction", func(a *adversary) {
		a.every(500*time.Millisecond, func(s report.Status) {
			if !a.faulty(s.Leader) {
				a.emitAll(lanes.Control, &message.Handover{Epoch: s.Epoch, View: s.View})
			}
		})
	}},
	{"forge certificates", forgeCertificates},
	{"lie in new-views", lieInNewViews},
	{"lie about blocks", lieAboutBlocks},
}

// collude signs with every faulty replica's key, or, as on another chain with the same validators, with all keys.
func (a *adversary) collude(signed []byte, everyone bool) multisig.Aggregate {
	var votes multisig.Collection
	fakes := fakeMembers()
	for id, r := range a.replicas[:a.voters] {
		if everyone || !r.correct() {
			votes = append(votes, multisig.Aggregate{Signers: bitmap.Of(id), Signature: sim.FakeCrypto{Member: fakes[id]}.SignVote(signed)})
		}
	}
	sum, _ := sim.FakeKeys{}.Sum(votes)
	return multisig.Aggregate{Signers: votes.Signers(), Signature: sum}
}

// forge makes a certificate that would commit the block, and that is invalid in one of four ways.
func (a *adversary) forge(epoch, view uint64, block chain.Ref, genuine *chain.Certificate) *chain.Certificate {
	c := &chain.Certificate{Ballot: chain.Ballot{Epoch: epoch, View: view, Ladder: slices.Repeat(chain.Ladder{block}, a.phases)}}
	undersized, otherChain := a.collude(c.Signed(a.chain), false), a.collude(c.Signed(chain.Hash{1}), true)
	switch choice := a.Rand.IntN(4); {
	case choice == 0:
		c.Signers, c.Signature = undersized.Signers, undersized.Signature
	case choice == 1:
		c.Signers, c.Signature = otherChain.Signers, otherChain.Signature
	case choice == 2 && genuine != nil:
		c.Signers, c.Signature = genuine.Signers, genuine.Signature
	default:
		c.Signers, c.Signature = otherChain.Signers, undersized.Signature
	}
	return c
}

// falseBlock is a child of the committed block at a height.
func (a *adversary) falseBlock(height uint64) *chain.Block {
	hash, _ := a.self.HashAt(height)
	return chain.NewBlock(chain.Ref{Height: height, Hash: hash}, a.self.Wall().UnixMicro(), []chain.Entry{a.strangerEntry()})
}

func forgeCertificates(a *adversary) {
	var genuine []*chain.Certificate
	a.every(400*time.Millisecond, func(s report.Status) {
		var old *chain.Certificate
		if len(genuine) > 0 {
			old = pick(a.cluster, genuine)
		}
		forged := a.forge(s.Epoch, s.View+a.Rand.Uint64N(3), a.falseBlock(s.Height).Ref(), old)
		a.emitAll(lanes.Control, &message.Standing{Epoch: s.Epoch, View: s.View, High: forged, Commit: old})
	})
	intercept(a, func(to chain.ID, w *message.Wave, _ lanes.Lane) bool {
		if w.Round == nil {
			return false
		}
		if genuine = append(genuine, w.Round.Justify); !a.ownRound(w) || a.chance(0.7) {
			return false
		}
		// The round's own block is shown as committed, or the view as begun by too few.
		round := *w.Round
		if len(round.NewView) == 0 {
			round.Justify = a.forge(w.Epoch, w.View, round.Tip, round.Justify)
		} else {
			lowest := chain.Rank{Epoch: w.Epoch}
			round.NewView = message.NewViewCertificate{{Rank: lowest, Aggregate: a.collude(message.NewViewSigned(a.chain, w.View, lowest), false)}}
		}
		a.emit(to, lanes.Bulk, a.rewrite(w, &round, w.Block).Frame())
		return true
	})
}

// lieInNewViews claims less than it knows, more than exists, or signs another rank than it shows.
func lieInNewViews(a *adversary) {
	intercept(a, func(to chain.ID, m *message.NewView, lane lanes.Lane) bool {
		lie := message.NewView{View: m.View, High: chain.Anchor(m.High.Epoch, a.genesis.Header().Ref())}
		if a.chance(0.5) {
			lie.High = a.forge(m.High.Epoch, m.View-1, chain.Ref{Height: m.High.Tip().Height + 5}, m.High)
		}
		rank := lie.High.Rank()
		rank.Height += a.Rand.Uint64N(2) * 9
		lie.Signature = a.self.Config.Crypto.SignVote(message.NewViewSigned(a.chain, m.View, rank))
		a.emit(to, lane, lie.Frame())
		return true
	})
}

// lieAboutBlocks answers a replica that is catching up with a false chain, a claim of pruning, or nothing.
func lieAboutBlocks(a *adversary) {
	intercept(a, func(chain.ID, *message.Blocks, lanes.Lane) bool { return true })
	intercept(a, func(to chain.ID, m *message.Span, lane lanes.Lane) bool {
		switch choice := a.Rand.IntN(3); {
		case choice == 0 && len(m.Chain) > 0:
			block := a.falseBlock(m.Chain[0].Height - 1)
			forged := a.forge(m.Certificate.Epoch, m.Certificate.View, block.Ref(), m.Certificate)
			a.emit(to, lane, (&message.Span{Height: 1 << 40, Chain: []*chain.Block{block}, Certificate: forged}).Frame())
		case choice == 1:
			a.emit(to, lane, (&message.Span{Height: 1 << 40}).Frame())
		}
		return true
	})
	a.every(time.Second, func(s report.Status) { a.emitAll(lanes.Control, &message.Standing{Epoch: s.Epoch + 1, View: 1}) })
}
