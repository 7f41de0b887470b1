package consensus

import (
	"slices"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/topology"
)

const term, late = 30 * time.Second, 200 * time.Millisecond

// write has an entry commit after some time, and then waits for the rest of a second.
func (l *lone) write(takes time.Duration) {
	entry := l.submit(100)
	l.pass(takes)
	l.commit(entry)
	l.pass(time.Second - takes)
}

// busily lets time pass while the leader commits the entries of others.
func (l *lone) busily(d time.Duration) {
	for range d / time.Second {
		l.commit(chain.NewEntry([]byte("junk")))
		l.pass(time.Second)
	}
}

// read waits so long for the commit of a block that is certified.
func (l *lone) read(takes time.Duration) {
	block := l.chainOf(1, 10)[0]
	l.core.Blocks.Offer(block)
	certified := l.certificate(block.Ref())
	certified.Ladder = certified.Ladder[:1]
	l.core.Adopt(certified)
	l.Barrier(func() {})
	queries, to := sentOf[*message.Query](l)
	for i, query := range queries {
		l.Receive(to[i], &message.Standing{Epoch: 1, View: 1, Nonce: query.Nonce})
	}
	l.pass(takes)
	l.commit(block.Entries...)
}

func TestWhatMakesAValidatorAskForAHandover(t *testing.T) {
	repeat := func(pattern ...time.Duration) func(*lone) {
		return func(l *lone) {
			for i := range 60 {
				l.write(pattern[i%len(pattern)])
			}
		}
	}
	for name, c := range map[string]struct {
		play func(*lone)
		asks bool
	}{
		"nothing happens":          {func(l *lone) { l.pass(2 * term) }, false},
		"writes are prompt":        {repeat(0), false},
		"one in three is late":     {repeat(0, 0, late), false},
		"two in three are late":    {repeat(0, late, late), true},
		"the term is not over":     {func(l *lone) { l.submit(100); l.busily(term - time.Second) }, false},
		"one is left out":          {func(l *lone) { l.pass(term); l.submit(100); l.busily(term/2 + 3*time.Second) }, true},
		"one waits for less":       {func(l *lone) { l.pass(term); l.submit(100); l.busily(term/2 - time.Second) }, false},
		"one was late, long since": {func(l *lone) { l.write(late); l.pass(2 * term) }, false},
		"bursts hide long stalls": {func(l *lone) {
			for range 6 {
				stalled := l.submit(100)
				l.busily(10 * time.Second)
				l.commit(stalled)
				for range 20 {
					l.commit(l.submit(100))
				}
			}
		}, true},
		"reads are late and writes are not": {func(l *lone) {
			for range 40 {
				l.read(late)
				l.write(0)
				l.commit(l.submit(100))
			}
		}, true},
	} {
		l := newLone(t, 4, 2)
		c.play(l)
		if asked, _ := sentOf[*message.Handover](l); (len(asked) > 0) != c.asks {
			t.Errorf("when %s, it sent %d requests", name, len(asked))
		}
		if i := slices.IndexFunc(l.events, func(e report.Event) bool { _, is := e.(report.Suspected); return is }); i >= 0 {
			t.Errorf("when %s, it told of %+v", name, l.events[i])
		}
	}
}

func TestWhoseRequestEndsAView(t *testing.T) {
	const validator, observer, stranger = 0, 4, 9
	for name, c := range map[string]struct {
		after time.Duration
		from  chain.ID
		message.Handover
		ends bool
	}{
		"a validator's":           {term, validator, message.Handover{Epoch: 1, View: 1}, true},
		"an observer's":           {term, observer, message.Handover{Epoch: 1, View: 1}, true},
		"a stranger's":            {term, stranger, message.Handover{Epoch: 1, View: 1}, false},
		"one of another epoch":    {term, validator, message.Handover{Epoch: 2, View: 1}, false},
		"one of an earlier view":  {term, validator, message.Handover{Epoch: 1}, false},
		"one just within a term":  {term - time.Second, validator, message.Handover{Epoch: 1, View: 1}, true},
		"one that comes too soon": {term / 2, validator, message.Handover{Epoch: 1, View: 1}, false},
	} {
		l := newLone(t, 4, 2)
		l.pass(c.after)
		l.Receive(c.from, &c.Handover)
		l.pass(term - c.after - 100*time.Millisecond)
		early, _ := sentOf[*message.Complaint](l)
		l.pass(time.Second)
		if complaints, _ := sentOf[*message.Complaint](l); (len(early)+len(complaints) > 0) != c.ends || c.after < term && len(early) > 0 {
			t.Errorf("for %s it made %d complaints within the term, and %d after it", name, len(early), len(complaints))
		}
	}
}

func TestOnlyAViewThatFailsGrowsTheTimers(t *testing.T) {
	for lasted, handover := range map[time.Duration]bool{term: true, term / 2: false} {
		l := newLone(t, 4, 2)
		l.pass(lasted)
		// The second view is only passed through.
		for view := uint64(2); view <= 3; view++ {
			l.endView()
			changed, _ := l.events[len(l.events)-1].(report.ViewChanged)
			if changed.View != view || changed.Handover != handover || (l.Status().Timeout == time.Second) != handover {
				t.Errorf("after %s it told of %+v, and the timeout is %s", lasted, changed, l.Status().Timeout)
			}
		}
	}
}

func TestTheMapMovesTheLeadOnceInARotation(t *testing.T) {
	const voters = 7
	l := newLone(t, voters, 6)
	l.link.MinRoundTrip, l.link.RoundTrip = 50*time.Millisecond, 50*time.Millisecond
	var moves []time.Duration
	for len(moves) < 3 && l.clock < time.Hour {
		// The others say of each leader in turn that it is far away.
		for _, peer := range l.core.Epoch().Others {
			survey := &message.Survey{Epoch: 1, RoundTrips: slices.Repeat([]topology.Distance{topology.DistanceOf(50 * time.Millisecond)}, voters)}
			if peer == l.core.View().Leader {
				survey.RoundTrips = slices.Repeat([]topology.Distance{topology.DistanceOf(400 * time.Millisecond)}, voters)
			}
			survey.RoundTrips[l.core.View().Root] = topology.DistanceOf(400 * time.Millisecond)
			l.Receive(peer, survey)
		}
		l.pass(time.Second)
		if preferences, _ := sentOf[*message.Preference](l); len(preferences) > 0 {
			moves = append(moves, l.clock)
			l.endView()
		}
	}
	// The first, in an epoch's first view, does not count.
	if len(moves) != 3 || moves[1] > 2*term || moves[2]-moves[1] < voters*term {
		t.Errorf("it asked for moves at %v", moves)
	}
}
