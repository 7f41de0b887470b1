// Package message encodes what replicas say to each other. A decoded message is
// well formed and within its limits, but nothing in it has been verified.
package message

import (
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// A frame's first byte is its kind.
const (
	kindComplaint = waves.FirstFreeKind + iota
	kindNewView
	kindReport
	kindQuery
	kindStanding
	kindEvidence
	kindForward
	kindFetchBlocks
	kindBlocks
	kindFetchSpan
	kindSpan

	kindPayload
	kindHave
	kindFetchEntries
	kindEntries
	kindVote
	kindSurvey
	kindPreference
	kindPreview
	kindSketch
	kindEnrol
	kindBundle
	kindFetchBoundedSpan
	kindHandover
)

// A Message is a pointer to one of this package's message types, an
// *waves.Shard or *waves.Votes. It never changes once decoded.
type Message interface{ Frame() []byte }

// Decode reads a frame, which the message shares. It hashes any blocks, so call
// it off the loop of consensus.
func Decode(frame []byte) (Message, error) {
	if len(frame) > 0 && frame[0] < waves.FirstFreeKind {
		m, err := waves.Decode(frame)
		if err != nil {
			return nil, err
		}
		if wave, ok := m.(*waves.Wave); ok {
			return openWave(wave)
		}
		return m, nil
	}
	r := wire.NewReader(frame)
	kind := r.Byte()
	read, known := readers[kind]
	if !known {
		return nil, fmt.Errorf("%w: unknown kind of message %d", wire.ErrMalformed, kind)
	}
	m := read(r)
	if err := r.Finish(); err != nil {
		return nil, fmt.Errorf("%T: %w", m, err)
	}
	return m, nil
}

var readers = map[byte]func(*wire.Reader) Message{
	kindComplaint:        readComplaint,
	kindNewView:          readNewView,
	kindReport:           readReport,
	kindQuery:            readQuery,
	kindStanding:         readStanding,
	kindEvidence:         readEvidence,
	kindForward:          readForward,
	kindFetchBlocks:      readFetchBlocks,
	kindBlocks:           readBlocks,
	kindFetchSpan:        readFetchSpan,
	kindSpan:             readSpan,
	kindPayload:          readPayload,
	kindHave:             readHave,
	kindFetchEntries:     readFetchEntries,
	kindEntries:          readEntries,
	kindVote:             readVote,
	kindSurvey:           readSurvey,
	kindPreference:       readPreference,
	kindPreview:          readPreview,
	kindSketch:           readSketch,
	kindEnrol:            readEnrol,
	kindBundle:           readBundle,
	kindFetchBoundedSpan: readFetchBoundedSpan,
	kindHandover:         readHandover,
}

// start begins a frame with its kind and some counters.
func start(kind byte, counters ...uint64) []byte {
	b := append(make([]byte, 0, 48), kind)
	for _, c := range counters {
		b = wire.Uvarint(b, c)
	}
	return b
}

func appendOptional(b []byte, c *chain.Certificate) []byte {
	if b = wire.Bool(b, c != nil); c == nil {
		return b
	}
	return c.Append(b)
}

func readOptional(r *wire.Reader) *chain.Certificate {
	if !r.Bool() {
		return nil
	}
	return chain.ReadCertificate(r)
}
