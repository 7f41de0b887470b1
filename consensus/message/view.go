package message

import (
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// A Complaint asks to leave a view. It binds nobody, so only the link authenticates it.
type Complaint struct {
	Epoch, View uint64
	// Witness may hold the header of a round that the sender got, to compare with one's own.
	Witness []byte
}

// Frame encodes the message.
func (m *Complaint) Frame() []byte {
	return wire.Bytes(start(kindComplaint, m.Epoch, m.View), m.Witness)
}

func readComplaint(r *wire.Reader) Message {
	return &Complaint{r.Counter(), r.Counter(), r.Bytes(maxHeaderBytes)}
}

// A Handover asks the others to end a view that has lasted a term, because its sender is dissatisfied. Nothing proves that.
type Handover struct{ Epoch, View uint64 }

// Frame encodes the message.
func (m *Handover) Frame() []byte { return start(kindHandover, m.Epoch, m.View) }

func readHandover(r *wire.Reader) Message { return &Handover{r.Counter(), r.Counter()} }

// A NewView tells a view's root the sender's highest certificate.
type NewView struct {
	View      uint64
	High      *chain.Certificate
	Signature []byte
}

// NewViewSigned is the bytes that a new-view signs. The rank gives the epoch.
func NewViewSigned(chainID chain.Hash, view uint64, high chain.Rank) []byte {
	b := append(chain.Tagged("kauri/new-view/v1"), chainID[:]...)
	return wire.Uint64(wire.Uint64(wire.Uint64(wire.Uint64(b, high.Epoch), view), high.View), high.Height)
}

// Frame encodes the message.
func (m *NewView) Frame() []byte {
	return wire.Bytes(m.High.Append(start(kindNewView, m.View)), m.Signature)
}

func readNewView(r *wire.Reader) Message {
	return &NewView{r.Counter(), chain.ReadCertificate(r), r.Bytes(256)}
}

// A NewViewCertificate is a quorum's new-views, one aggregate for each rank, lowest first.
type NewViewCertificate []RankVotes

// RankVotes is the new-views that claim one rank.
type RankVotes struct {
	Rank chain.Rank
	multisig.Aggregate
}

// Highest is the rank that the view's first justify must reach.
func (c NewViewCertificate) Highest() chain.Rank { return c[len(c)-1].Rank }

func (c NewViewCertificate) append(b []byte) []byte {
	return wire.List(b, c, func(b []byte, v RankVotes) []byte { return v.Append(appendRank(b, v.Rank)) })
}

func readNewViewCertificate(r *wire.Reader) (c NewViewCertificate) {
	for i := range r.Count(bitmap.MaxPositions) {
		c = append(c, RankVotes{readRank(r), multisig.ReadAggregate(r)})
		if i > 0 && !c[i-1].Rank.Below(c[i].Rank) {
			r.Fail("new-view certificate is out of order")
		}
	}
	return c
}

// A Report goes straight to the root, which so learns who is alive and where the tree is broken.
type Report struct {
	Epoch, View uint64
	waves.Report
	// High, if present, asks the root for its Standing.
	High *chain.Certificate
}

// Frame encodes the message.
func (m *Report) Frame() []byte {
	return appendOptional(wire.Bool(wire.Bool(start(kindReport, m.Epoch, m.View), m.CutOff), m.Unfit), m.High)
}

func readReport(r *wire.Reader) Message {
	return &Report{r.Counter(), r.Counter(), waves.Report{CutOff: r.Bool(), Unfit: r.Bool()}, readOptional(r)}
}

// A Query asks for a Standing. Certificates that do not outrank Known are left out of it.
type Query struct {
	Nonce uint64
	Known chain.Rank
}

// Frame encodes the message.
func (m *Query) Frame() []byte {
	return start(kindQuery, m.Nonce, m.Known.Epoch, m.Known.View, m.Known.Height)
}

func readQuery(r *wire.Reader) Message { return &Query{r.Counter(), readRank(r)} }

// A Standing is where its sender stands.
type Standing struct {
	Epoch, View uint64
	// Nonce is that of the Query that it answers, or 0.
	Nonce uint64
	// Recovering means that the sender may have forgotten votes, and so may know less than it did.
	Recovering bool
	// High is its highest certificate, and Commit the best that commits if that is another.
	High, Commit *chain.Certificate
}

// Frame encodes the message.
func (m *Standing) Frame() []byte {
	return appendOptional(appendOptional(wire.Bool(start(kindStanding, m.Epoch, m.View, m.Nonce), m.Recovering), m.High), m.Commit)
}

func readStanding(r *wire.Reader) Message {
	return &Standing{r.Counter(), r.Counter(), r.Counter(), r.Bool(), readOptional(r), readOptional(r)}
}
