package message

import (
	"bytes"
	"maps"
	"reflect"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

func seal(w *waves.Wave) *waves.Wave {
	w.Seal(chain.Hash{7}, func([]byte) []byte { return bytes.Repeat([]byte{0xee}, 64) })
	return w
}

// samples holds a message of each kind, with every field in use.
func samples() map[string]Message {
	first := chain.NewBlock(chain.Ref{Height: 4, Hash: chain.Hash{1}}, 1_900_000_000_000_000, []chain.Entry{chain.NewEntry([]byte("one"))})
	second := chain.NewBlock(first.Ref(), first.Time+1, []chain.Entry{chain.NewEntry([]byte("two")), chain.NewEntry([]byte("three"))})
	votes := multisig.Aggregate{Signers: bitmap.Of(0, 2, 9), Signature: bytes.Repeat([]byte{0xaa}, 96)}
	c := &chain.Certificate{Ballot: chain.Ballot{Epoch: 2, View: 3, Ladder: chain.Ladder{second.Ref(), second.Ref()}, Checkpoint: chain.Hash{9}}, Signers: votes.Signers, Signature: votes.Signature}
	stamp := waves.Stamp{Epoch: 2, View: 4, Seq: 300}
	round := &Round{Tip: second.Ref(), Justify: c, NewView: NewViewCertificate{{c.Rank(), votes}}, Load: 5000}
	pulse := &Pulse{High: c, Silent: bitmap.Of(1), Load: 5000, Stretch: 8, Window: 1 << 17}
	plain := seal(&waves.Wave{Stamp: stamp, Revision: topology.Revision{Number: 1, Swaps: []topology.Swap{{Out: 4, In: 0}}}, Note: round.Note(), BulkSize: len(second.Encode()), Bulk: second.Encode()})
	striped := &waves.Wave{Stamp: stamp, Note: round.Note(), BulkSize: plain.BulkSize, Stripe: waves.Stripe{Shards: 4, Needed: 3}}
	shards, _ := waves.ReedSolomon{}.Encode(striped.Stripe, plain.Bulk)
	shard, _ := waves.Decode(striped.SealShards(shards)[3])
	return map[string]Message{
		"round":         &Wave{Wave: plain, Round: round, Body: Body{Block: second}},
		"striped-round": &Wave{Wave: seal(striped), Round: round},
		"heartbeat":     &Wave{Wave: seal(&waves.Wave{Stamp: stamp, Heartbeat: true, Revision: topology.Revision{Number: 2, Star: true}, Note: pulse.Note(), Bulk: []byte{}}), Pulse: pulse},
		"shard":         shard,
		"votes":         &waves.Votes{Stamp: stamp, Aggregate: votes},
		"complaint":     &Complaint{2, 4, plain.Header()},
		"new-view":      &NewView{4, c, votes.Signature},
		"report":        &Report{2, 4, waves.Report{CutOff: true}, c},
		"query":         &Query{77, c.Rank()},
		"standing":      &Standing{2, 4, 77, true, c, c},
		"evidence":      &Evidence{[2][]byte{plain.Header(), striped.Header()}},
		"forward":       &Forward{4, first.Entries[0]},
		"fetch-blocks":  &FetchBlocks{4, second.Ref()},
		"blocks":        &Blocks{[]*chain.Block{first, second}},
		"fetch-span":    &FetchSpan{From: 5, Wait: true},
		"span":          &Span{8, []*chain.Block{first, second}, c},
	}
}

// laterSamples is the same for what wire version 2 added.
func laterSamples() map[string]Message {
	first := samples()["round"].(*Wave)
	named, round := first.Block.Entries[0], *first.Round
	round.Outlined, round.Open = true, true
	outline := first.Block.Outline(func(entry chain.Hash) bool { return entry == named.Hash })
	wave := seal(&waves.Wave{Stamp: first.Stamp, Note: round.Note(), BulkSize: len(outline.Encode()), Bulk: outline.Encode()})
	tokens, votes := Tokens{{1}, {2}}, multisig.Aggregate{Signers: round.Justify.Signers, Signature: round.Justify.Signature}
	call := &Call{tokens, round.Justify.Rank(), &Answer{tokens.Digest(), round.Justify.Rank(), votes}}
	straight := seal(&waves.Wave{Stamp: first.Stamp, Straight: true, Note: first.Note, BulkSize: first.BulkSize, Bulk: first.Bulk})
	teamed := *samples()["striped-round"].(*Wave).Wave
	teamed.Teams = waves.Teams{Helpers: 6, First: 20, Spared: bitmap.Of(3, 9)}
	return map[string]Message{
		"straight-round": &Wave{Wave: straight, Round: first.Round, Body: first.Body},
		"teamed-round":   &Wave{Wave: seal(&teamed), Round: first.Round},
		"roll-call":      &Wave{Wave: seal(&waves.Wave{Stamp: first.Stamp, Call: true, Note: call.Note(), Bulk: []byte{}}), Call: call},
		"preview":        &Preview{named},
		"sketch":         &Sketch{straight.Header(), first.Block.ParentRef(), first.Block.Time, []Mark{MarkOf(named)}},
		"enrol":          &Enrol{tokens[0]},
		"bundle":         &Bundle{tokens},
		"fetch-leg":      &FetchSpan{From: 5, Most: 3},
		"plea":           &Handover{2, 4},
		"outlined-round": &Wave{Wave: wave, Round: &round, Body: Body{Outline: outline}},
		"payload":        &Payload{4, true, named},
		"have":           &Have{2, 4, []chain.Hash{named.Hash}},
		"fetch-entries":  &FetchEntries{[]chain.Hash{named.Hash}},
		"entries":        &Entries{first.Block.Entries},
		"vote":           &Vote{round.Justify.Ballot, round.Justify.Signature},
		"survey":         &Survey{2, true, []topology.Distance{0, 650, topology.Unreachable}},
		"preference":     &Preference{2, 4, bitmap.Of(0, 5)},
	}
}

func allSamples() map[string]Message {
	all := samples()
	maps.Copy(all, laterSamples())
	return all
}

func TestEveryMessageRoundTrips(t *testing.T) {
	for name, m := range allSamples() {
		frame := m.Frame()
		if got, err := Decode(frame); err != nil || !reflect.DeepEqual(got, m) {
			t.Errorf("%s: decoded to %+v (%v), want %+v", name, got, err, m)
		}
		for cut := range frame {
			if _, err := Decode(frame[:cut]); err == nil {
				t.Errorf("%s: its first %d bytes decode", name, cut)
			}
		}
		if _, err := Decode(append(bytes.Clone(frame), 0)); err == nil {
			t.Errorf("%s: it decodes with a trailing byte", name)
		}
	}
}

func TestAWavesBlockCannotBeAltered(t *testing.T) {
	for _, name := range []string{"round", "outlined-round"} {
		w := allSamples()[name].(*Wave)
		for i := len(w.Header()); i < len(w.Frame()); i++ {
			frame := bytes.Clone(w.Frame())
			frame[i] ^= 1
			if _, err := Decode(frame); err == nil {
				t.Errorf("the %s decodes with byte %d changed", name, i)
			}
		}
	}
}

// Whatever decodes must encode to the same bytes: a message has one encoding.
func FuzzDecode(f *testing.F) {
	for _, m := range allSamples() {
		f.Add(m.Frame())
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		_, _ = ReadRoundHeader(frame)
		m, err := Decode(frame)
		if err != nil {
			return
		}
		if !bytes.Equal(m.Frame(), frame) {
			t.Fatalf("%T encodes to %x", m, m.Frame())
		}
		if w, ok := m.(*Wave); ok && (w.Round != nil && !bytes.Equal(w.Round.Note(), w.Note) || w.Pulse != nil && !bytes.Equal(w.Pulse.Note(), w.Note) ||
			w.Call != nil && !bytes.Equal(w.Call.Note(), w.Note)) {
			t.Fatalf("the note %x has another encoding", w.Note)
		}
	})
}
