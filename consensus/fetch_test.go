package consensus

import (
	"cmp"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// behind gives a replica that has just heard of a long chain.
func behind(t *testing.T, blocks, bytes int) (*lone, []*chain.Block) {
	l := newLone(t, 7, 1)
	missed := l.chainOf(blocks, bytes)
	l.core.Adopt(l.certificate(missed[blocks-1].Ref()))
	return l, missed
}

// serve answers each request for a span, as a peer would, with so many of the blocks that it asks for.
func (l *lone) serve(missed []*chain.Block, gives func(peer chain.ID, asked int) int) {
	requests, to := sentOf[*message.FetchSpan](l)
	for i, m := range requests {
		rest := missed[min(int(m.From)-1, len(missed)):]
		if count := min(gives(to[i], cmp.Or(m.Most, message.MaxBlocks)), len(rest)); count > 0 {
			l.Receive(to[i], &message.Span{Height: uint64(len(missed)), Chain: rest[:count], Certificate: l.certificate(rest[count-1].Ref())})
		}
	}
	l.pass(l.TickInterval())
}

func TestAPeerThatIsSilentOrStintsIsSeldomAsked(t *testing.T) {
	for name, stint := range map[string]int{"is silent": 0, "gives one block at a time": 1} {
		l, missed := behind(t, 20_000, 4000)
		asked, faulty := map[bool]int{}, chain.ID(5)
		for l.core.Height() < uint64(len(missed)) && l.clock < time.Minute {
			l.serve(missed, func(peer chain.ID, most int) int {
				if asked[peer == faulty]++; peer == faulty {
					return stint
				}
				return most
			})
		}
		if l.clock > 5*time.Second || asked[true] == 0 || asked[true] > 3 {
			t.Errorf("beside a peer that %s, catching up took %s, and it had %d requests to the others' %d", name, l.clock, asked[true], asked[false])
		}
	}
}

func TestASpanOfAnySizeIsTakenIfTheLedgerWaitsForIt(t *testing.T) {
	l, missed := behind(t, 300, 100_000)
	for range 100 {
		l.serve(missed, func(chain.ID, int) int { return 200 })
	}
	if l.core.Height() != 300 {
		t.Errorf("it is at height %d", l.core.Height())
	}
}

func TestOnlyWhatHoldsUpTheRestIsAskedForTwiceAndTheRestIsBounded(t *testing.T) {
	l, missed := behind(t, 5000, 10_000)
	l.pass(l.TickInterval())
	l.serve(missed, func(_ chain.ID, most int) int { return most })
	withheld, times := l.core.Height()+1, map[uint64]int{}
	for range 200 {
		l.sent = slices.DeleteFunc(l.sent, func(s sent) bool {
			m, is := s.Message.(*message.FetchSpan)
			if is {
				times[m.From]++
			}
			return is && m.From == withheld
		})
		l.serve(missed, func(_ chain.ID, most int) int { return most })
	}
	copies := times[withheld]
	if delete(times, withheld); copies < 3 || len(times) < 6 || len(times) > 24 || slices.Max(slices.Collect(maps.Values(times))) > 1 {
		t.Errorf("the first span was asked for %d times, and the others %v", copies, times)
	}
}

func TestAnAnswerThatComesLateIsNotTakenForAnotherRequest(t *testing.T) {
	for wait := 100 * time.Millisecond; wait < 1300*time.Millisecond; wait += 25 * time.Millisecond {
		l := newLone(t, 4, 1)
		missed := l.chainOf(3, 10)
		l.Receive(3, &message.Standing{Epoch: 2})
		l.pass(l.TickInterval())
		l.link.Up = false // Its hint is forgotten, and the request runs out.
		l.pass(l.TickInterval())
		l.link.Up = true
		l.pass(2800 * time.Millisecond)
		named := chain.NewBlock(l.core.Blocks.Root(), 0, []chain.Entry{chain.NewEntry([]byte("withheld"))})
		l.sync.TakeTip(named.Ref(), message.Body{Outline: named.Outline(func(chain.Hash) bool { return true })})
		l.pass(wait)

		// All of this happens while the span is being verified.
		l.Receive(3, &message.Span{Height: 3, Chain: missed, Certificate: l.certificate(missed[2].Ref())})
		l.clock += l.TickInterval()
		l.Tick()
		l.Receive(3, &message.Entries{})
		l.finish()
		if requests, _ := sentOf[*message.FetchEntries](l); slices.ContainsFunc(requests, func(m *message.FetchEntries) bool { return len(m.Entries) == 0 }) {
			t.Fatalf("after %s it asked for no entries", wait)
		}
	}
}

func TestTheOnlyPeerThatHasAnsweredCannotStretchTheWait(t *testing.T) {
	l := newLone(t, 4, 1)
	first := l.chainOf(1, 200)
	for position := range l.core.Epoch().Others {
		l.Receive(chain.ID(position), &message.Standing{Epoch: 2})
	}
	l.pass(time.Second)
	_, to := sentOf[*message.FetchSpan](l)
	l.Receive(to[0], &message.Span{Height: 1000, Chain: first, Certificate: l.certificate(first[0].Ref())})
	l.pass(9 * time.Second)
	if _, next := sentOf[*message.FetchSpan](l); !slices.ContainsFunc(next, func(id chain.ID) bool { return id != to[0] }) {
		t.Errorf("replica %d gave one block slowly and then nothing, and the requests went to %v", to[0], next)
	}
}

func TestAnObserverThatHearsNothingAsksEveryValidatorInTurn(t *testing.T) {
	l := newLone(t, 7, observer)
	l.pass(75 * time.Second)
	if _, to := sentOf[*message.FetchSpan](l); len(slices.Compact(slices.Sorted(slices.Values(to)))) != 7 {
		t.Errorf("it asked %v", to)
	}
}

func TestAMissingBlockIsAskedOfTheLeaderIfNoOtherSignerIsConnected(t *testing.T) {
	l := newLone(t, 4, 1)
	leader, missed := l.core.View().Leader, l.chainOf(1, 10)[0].Ref()
	l.only = &leader
	certified := l.certificate(missed)
	certified.Ladder = chain.Ladder{missed, l.core.Blocks.Root()}
	l.core.Adopt(certified)
	l.pass(time.Second)
	if _, to := sentOf[*message.FetchBlocks](l); !slices.Contains(to, leader) {
		t.Errorf("it asked %v", to)
	}
}
