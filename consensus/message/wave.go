package message

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// A Wave is an overlay wave with its note read: a round, a heartbeat or a roll call.
type Wave struct {
	*waves.Wave
	Round *Round
	Pulse *Pulse
	Call  *Call
	// Body is the round's tip, unless the wave is striped or only repeats it.
	Body
}

// A Body is a round's bulk: its tip whole, or in outline.
type Body struct {
	Block   *chain.Block
	Outline *chain.Outline
}

// A Round asks for votes.
type Round struct {
	Tip     chain.Ref
	Justify *chain.Certificate
	// NewView is present until the view has a certificate, except in view 1.
	NewView NewViewCertificate
	// Load is the overlay's cost of the largest block in flight.
	Load int
	// Outlined means that the bulk is an outline, and Open that votes go straight to everyone.
	Outlined, Open bool
}

// roundFlags gives Outlined and Open for each value of a round's flags.
var roundFlags = [][2]bool{{false, false}, {true, false}, {false, true}, {true, true}}

// Note encodes the round.
func (r *Round) Note() []byte {
	b := r.Justify.Append(r.Tip.Append(make([]byte, 0, 384)))
	b = wire.Uvarint(r.NewView.append(b), uint64(r.Load))
	// A byte of flags ends it, unless none is set.
	if flags := slices.Index(roundFlags, [2]bool{r.Outlined, r.Open}); flags > 0 {
		b = append(b, byte(flags))
	}
	return b
}

// A Pulse is the note of a heartbeat.
type Pulse struct {
	// High is the leader's highest certificate, unless a round has just carried it.
	High   *chain.Certificate
	Silent bitmap.Set
	Load   int
	// Stretch and Window are the rounds and bytes that the leader allows in flight.
	Stretch, Window int
}

// Note encodes the pulse.
func (p *Pulse) Note() []byte {
	b := p.Silent.Append(appendOptional(nil, p.High))
	return wire.Uvarint(wire.Uvarint(wire.Uvarint(b, uint64(p.Load)), uint64(p.Stretch)), uint64(p.Window))
}

func openWave(w *waves.Wave) (Message, error) {
	opened, err := readNote(w)
	if err == nil && len(w.Bulk) > 0 {
		opened.Body, err = opened.Round.ReadTip(w.Bulk)
	}
	if err != nil {
		return nil, fmt.Errorf("wave: %w", err)
	}
	return opened, nil
}

func readNote(w *waves.Wave) (*Wave, error) {
	opened, r := &Wave{Wave: w}, wire.NewReader(w.Note)
	switch {
	case w.Call:
		opened.Call = readCall(r)
	case w.Heartbeat:
		opened.Pulse = &Pulse{readOptional(r), bitmap.Read(r), r.Int(math.MaxInt32), r.Int(math.MaxInt16), r.Int(math.MaxInt32)}
	default:
		opened.Round = &Round{Tip: chain.ReadRef(r), Justify: chain.ReadCertificate(r), NewView: readNewViewCertificate(r), Load: r.Int(math.MaxInt32)}
		if r.Len() > 0 {
			flags := r.Int(len(roundFlags) - 1)
			if flags == 0 {
				r.Fail("a byte of flags has none")
			}
			opened.Round.Outlined, opened.Round.Open = roundFlags[flags][0], roundFlags[flags][1]
		}
	}
	return opened, r.Finish()
}

var errOtherTip = errors.New("the block is not the round's tip")

// A TipReader is a coder that stands in for Round.ReadTip too.
type TipReader interface {
	waves.Coder
	ReadTip(r *Round, bulk []byte) (Body, error)
}

// ReadTip decodes a wave's bulk, and checks that it is the round's tip. A block's hash stays the same without
// its bodies, so whoever passes it on could strip them, and the whole block would then be taken for a copy.
func (r *Round) ReadTip(bulk []byte) (body Body, err error) {
	if r.Outlined {
		if body.Outline, err = chain.DecodeOutline(bulk); err == nil && body.Outline.Ref() != r.Tip {
			return Body{}, errOtherTip
		}
	} else if body.Block, err = chain.DecodeBlock(bulk); err == nil && (body.Block.Ref() != r.Tip || !body.Block.Whole()) {
		return Body{}, errOtherTip
	}
	return body, err
}

// maxHeaderBytes is more than any wave that decodes takes without its bulk.
const maxHeaderBytes = 500 << 10

// ReadRoundHeader decodes the Header of a round's wave.
func ReadRoundHeader(header []byte) (*Wave, error) {
	w, err := waves.DecodeHeader(header)
	if err != nil {
		return nil, err
	}
	if w.Heartbeat || w.Call {
		return nil, errors.New("a heartbeat or a roll call is not a round")
	}
	return readNote(w)
}

// Evidence holds the headers of two rounds that conflict.
type Evidence struct{ Headers [2][]byte }

// Frame encodes the message.
func (m *Evidence) Frame() []byte {
	return wire.Bytes(wire.Bytes(start(kindEvidence), m.Headers[0]), m.Headers[1])
}

func readEvidence(r *wire.Reader) Message {
	return &Evidence{[2][]byte{r.Bytes(maxHeaderBytes), r.Bytes(maxHeaderBytes)}}
}
