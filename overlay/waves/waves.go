// Package waves is what travels through the overlay: the root's waves and their
// shards on the way down, and votes on the way up.
package waves

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

// The first byte of a frame is its kind. Kinds from FirstFreeKind on belong to
// the protocol that uses the overlay.
const (
	kindWave = iota + 1
	kindShard
	kindVotes

	FirstFreeKind = 16
)

const (
	// maxNoteBytes lets two waves without their bulk fit in one control frame.
	maxNoteBytes = 448 << 10
	maxBulkBytes = 5 << 20
)

// A Message is a *Wave, a *Shard or *Votes. It never changes once decoded.
type Message interface {
	// In gives the epoch and view that the message belongs to.
	In() (epoch, view uint64)
	Frame() []byte
}

// A Stamp says which wave of which view a message belongs to.
type Stamp struct{ Epoch, View, Seq uint64 }

// In gives the stamp's epoch and view.
func (s Stamp) In() (epoch, view uint64) { return s.Epoch, s.View }

func (s Stamp) frame(kind byte, room int) []byte {
	b := append(make([]byte, 0, 32+room), kind)
	return wire.Uvarint(wire.Uvarint(wire.Uvarint(b, s.Epoch), s.View), s.Seq)
}

// A Wave is what the root sends down the tree. The root signs all of it but the
// bulk's bytes: the note must let the receiver check those, as a hash does.
type Wave struct {
	Stamp
	// Heartbeat marks a wave that gathers no votes. Heartbeats have a sequence of their own.
	Heartbeat bool
	// Call marks a roll call, which gathers signatures but is no round, and Straight a wave whose votes go straight to the root.
	Call, Straight bool
	Revision       topology.Revision
	Note           []byte
	BulkSize       int
	// Stripe says how the bulk is coded. If it has no shards, the wave carries Bulk itself.
	Stripe    Stripe
	Teams     Teams
	Signature []byte
	Bulk      []byte

	frame      []byte
	signedSize int
}

// A wave's flags. It has one at most, and under the first protocol only the first.
const (
	flagHeartbeat = 1 << iota
	flagCall
	flagStraight
	flagTeams
)

func (w *Wave) flags() (flags byte) {
	for i, set := range []bool{w.Heartbeat, w.Call, w.Straight, w.Teams.Helpers > 0} {
		if set {
			flags |= 1 << i
		}
	}
	return flags
}

// Signed is the bytes that the root signs on the given chain.
func (w *Wave) Signed(chainID chain.Hash) []byte {
	return append(append(chain.Tagged("kauri/wave/v1"), chainID[:]...), w.frame[:w.signedSize]...)
}

// Header is the wave without its bulk, for DecodeHeader. It shares no memory with the wave.
func (w *Wave) Header() []byte { return bytes.Clone(w.frame[:len(w.frame)-len(w.Bulk)]) }

// Frame is the wave's encoding.
func (w *Wave) Frame() []byte { return w.frame }

// Seal signs and encodes the wave.
func (w *Wave) Seal(chainID chain.Hash, sign func([]byte) []byte) {
	b := w.Stamp.frame(kindWave, 160+len(w.Note)+len(w.Bulk))
	b = wire.Bytes(w.Revision.Append(append(b, w.flags())), w.Note)
	w.frame = w.Stripe.append(wire.Uvarint(b, uint64(w.BulkSize)))
	if w.Teams.Helpers > 0 {
		w.frame = w.Teams.append(w.frame)
	}
	w.signedSize = len(w.frame)
	w.Signature = sign(w.Signed(chainID))
	w.frame = append(append(w.frame, w.Signature...), w.Bulk...)
}

// Lane is the one that the wave travels on.
func (w *Wave) Lane() lanes.Lane {
	if len(w.Bulk) > 0 {
		return lanes.Bulk
	}
	return lanes.Control
}

func readWaveHeader(r *wire.Reader, stamp Stamp, frame []byte) *Wave {
	flags := r.Byte()
	if !slices.Contains([]byte{0, flagHeartbeat, flagCall, flagStraight, flagTeams}, flags) {
		r.Fail("unknown flags %#x", flags)
	}
	w := &Wave{Stamp: stamp, Heartbeat: flags == flagHeartbeat, Call: flags == flagCall, Straight: flags == flagStraight,
		Revision: topology.ReadRevision(r), Note: r.Bytes(maxNoteBytes),
		BulkSize: r.Int(maxBulkBytes), Stripe: readStripe(r), frame: frame}
	if flags == flagTeams {
		w.Teams = readTeams(r)
	}
	w.signedSize = len(frame) - r.Len()
	w.Signature = r.Take(ed25519.SignatureSize)
	if (w.Heartbeat || w.Call) && w.BulkSize > 0 || flags == flagTeams && w.Stripe.Shards == 0 || w.Stripe.Shards > 0 && w.BulkSize == 0 {
		r.Fail("wave's bulk does not fit its kind")
	}
	return w
}

// DecodeHeader reads what Wave.Header gives.
func DecodeHeader(header []byte) (*Wave, error) {
	r := wire.NewReader(header)
	if r.Byte() != kindWave {
		r.Fail("not a wave")
	}
	w := readWaveHeader(r, readStamp(r), header)
	return w, r.Finish()
}

// Votes is an aggregate on its way up the tree.
type Votes struct {
	Stamp
	multisig.Aggregate
}

// Frame is the message's encoding.
func (v *Votes) Frame() []byte {
	return v.Append(v.frame(kindVotes, len(v.Signers)+len(v.Signature)))
}

func readStamp(r *wire.Reader) Stamp { return Stamp{r.Counter(), r.Counter(), r.Counter()} }

// Decode reads a frame, which the message shares. Any goroutine may call it.
func Decode(frame []byte) (Message, error) {
	r := wire.NewReader(frame)
	var m Message
	switch kind, stamp := r.Byte(), readStamp(r); kind {
	case kindWave:
		w := readWaveHeader(r, stamp, frame)
		if w.Stripe.Shards == 0 {
			w.Bulk = r.Take(w.BulkSize)
		}
		m = w
	case kindShard:
		m = readShard(r, stamp, frame)
	case kindVotes:
		m = &Votes{stamp, multisig.ReadAggregate(r)}
	default:
		r.Fail("unknown kind %d", kind)
	}
	if err := r.Finish(); err != nil {
		return nil, fmt.Errorf("overlay message: %w", err)
	}
	return m, nil
}
