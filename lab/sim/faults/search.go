package faults

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// An arena is a network in which strategies are tried.
type arena struct {
	Voters int
	// Wide puts the replicas in five regions, and Heavy has clients fill the links.
	Wide, Heavy bool
	// Terms is how many a trial lasts, if that is less than a rotation. The first third of them are the faulty leaders'.
	Terms int
	// Waiting is how many writes fill the links, or usualWaiting if it is 0.
	Waiting int
	// log, if set, gets the story of each trial.
	log io.Writer
}

func (ar arena) String() string {
	switch {
	case ar.Heavy:
		return fmt.Sprint(ar.Voters, "-full")
	case ar.Wide:
		return fmt.Sprint(ar.Voters, "-wide")
	}
	return fmt.Sprint(ar.Voters, "-near")
}

// figures is what correct clients get: median waits, and commits a second.
type figures struct {
	write, read, longest time.Duration
	rate                 float64
	// deposed counts the correct leaders that lost their view for a fault, and handovers the views that ended after their term.
	deposed, handovers int
	// repelled is set if a faulty leader has lost the lead, or a correct one has changed its tree.
	repelled bool
}

const (
	// arenaLink is slow, so that filling it takes few bytes to simulate.
	arenaLink, heavyWrite = 400 << 10, 8000
	usualWaiting          = 96
)

// term is as the manual gives it.
func term(voters int) time.Duration {
	if voters >= leastLarge {
		return time.Minute
	}
	return 30 * time.Second
}

// longestWrite is the manual's bound on any write at a correct replica.
func longestWrite(voters int) time.Duration {
	return time.Duration(chain.Faults(voters)+2) * (term(voters) + 3*time.Second)
}

// try runs a strategy for a whole rotation, or has its replicas crash instead.
func (ar arena) try(s strategy, crashed bool) (figures, error) {
	c := newCluster(setup{voters: ar.Voters, regions: ar.Wide, log: ar.log})
	c.network.overhear = nil
	if ar.Heavy {
		c.network.rates = slices.Repeat([]int{arenaLink}, ar.Voters)
		c.network.pooled = ar.Voters >= leastLarge
	}
	c.shareBlocks()
	terms := len(slices.Concat(c.shape().Bins()...))
	terms = min(terms, cmp.Or(ar.Terms, terms))
	for _, id := range s.faulty(c.shape(), terms) {
		if a := c.takeOver(c.replicas[id]); !crashed {
			s.adopt(a)
		}
	}
	c.start(slices.DeleteFunc(slices.Clone(c.replicas), func(r *replica) bool { return crashed && !r.correct() })...)
	clients, length := ar.startClients(c), time.Duration(terms)*term(ar.Voters)
	c.Run(length)
	f := clients.figures(length)
	f.repelled = c.seen["revised to repaired"]+c.seen["revised to star"] > 0
	if s.Seats == "leaders" {
		f.repelled = c.status().View > 1
	}
	return f, c.Err
}

func (c *cluster) status() report.Status { return c.running()[0].Replica.Status() }

// shareBlocks keeps one copy of each striped block for all replicas, where each would decode its own.
func (c *cluster) shareBlocks() {
	var shared message.TipReader = sharingCoder{read: map[chain.Ref]reading{}}
	for _, r := range c.replicas {
		r.Config.Coder = shared
	}
}

type sharingCoder struct {
	waves.ReedSolomon
	read map[chain.Ref]reading
}

type reading struct {
	bulk []byte
	body message.Body
}

func (c sharingCoder) ReadTip(round *message.Round, bulk []byte) (message.Body, error) {
	if known, is := c.read[round.Tip]; is && !round.Outlined && bytes.Equal(known.bulk, bulk) {
		return known.body, nil
	}
	body, err := round.ReadTip(bulk)
	if err == nil && !round.Outlined {
		c.read[round.Tip] = reading{bulk, body}
	}
	return body, err
}

// timedClients write and read at correct replicas, and note each wait.
type timedClients struct {
	*cluster
	writes, reads []time.Duration
	waiting       map[*write]time.Duration
}

func (ar arena) startClients(c *cluster) *timedClients {
	t := &timedClients{cluster: c, waiting: map[*write]time.Duration{}}
	correct, turn, readTurn := c.running(), 0, 0
	send := func(padding int) {
		turn++
		t.waiting[c.write(correct[turn%len(correct)], padding)] = c.Now()
	}
	c.onAnswer = func(w *write) {
		t.writes = append(t.writes, c.Now()-t.waiting[w])
		if delete(t.waiting, w); ar.Heavy {
			c.After(0, func() { send(heavyWrite) })
		}
	}
	for i := 0; ar.Heavy && i < cmp.Or(ar.Waiting, usualWaiting); i++ {
		send(heavyWrite)
	}
	var tick func()
	tick = func() {
		if c.After(310*time.Millisecond, tick); !ar.Heavy {
			send(0)
		}
		// Drawn at random, a few replicas that lag would at times get most of the reads, and so the median.
		began := c.Now()
		readTurn++
		correct[readTurn%len(correct)].Replica.Barrier(func() { t.reads = append(t.reads, c.Now()-began) })
	}
	tick()
	return t
}

// figures counts what is still unanswered as if it were answered now.
func (t *timedClients) figures(measured time.Duration) figures {
	rate := float64(len(t.writes)) / measured.Seconds()
	for _, since := range t.waiting {
		t.writes = append(t.writes, t.Now()-since)
	}
	median := func(waits []time.Duration) time.Duration {
		if slices.Sort(waits); len(waits) == 0 {
			return measured
		}
		return waits[len(waits)/2]
	}
	return figures{write: median(t.writes), read: median(t.reads), longest: slices.Max(t.writes), rate: rate, deposed: t.checks.deposed, handovers: t.checks.handovers}
}

// An outcome sets a strategy's figures beside those of the same replicas crashed.
type outcome struct {
	strategy
	attacked, crashed figures
}

// slack is what a wait may grow by in any case: one tick of a replica's timers.
const slack = 25 * time.Millisecond

// harm is above 1 if a wait has grown over three times and the slack, or the rate has fallen below half.
func (o outcome) harm() float64 {
	wait := func(attacked, crashed time.Duration) float64 { return float64(attacked) / float64(3*crashed+slack) }
	waits := max(wait(o.attacked.write, o.crashed.write), wait(o.attacked.read, o.crashed.read))
	if o.attacked.rate > o.crashed.rate*0.9 {
		return waits // The rate is the clients' own, and would only hide the waits.
	}
	return max(waits, o.crashed.rate/2/max(o.attacked.rate, 0.01))
}

func (o outcome) String() string {
	a, c, round := o.attacked, o.crashed, time.Millisecond
	return fmt.Sprintf("harm %.2f: writes %s (%s crashed), reads %s (%s), %.1f a second (%.1f), the longest write %s, %d handovers and %d correct leaders deposed: %s",
		o.harm(), a.write.Round(round), c.write.Round(round), a.read.Round(round), c.read.Round(round), a.rate, c.rate,
		a.longest.Round(round), a.handovers, a.deposed, o.strategy)
}

// baselines holds the figures with the faulty replicas crashed, by arena and seats, since many strategies share them.
var baselines sync.Map

func (ar arena) judge(st strategy) (o outcome, err error) {
	baseline, _ := baselines.LoadOrStore([2]any{ar, st.Seats}, sync.OnceValues(func() (figures, error) { return ar.try(st, true) }))
	o.strategy = st
	if o.crashed, err = baseline.(func() (figures, error))(); err != nil {
		return o, err
	}
	if o.attacked, err = ar.try(st, false); err != nil {
		err = fmt.Errorf("%s: %w", st, err)
	} else if o.attacked.longest > longestWrite(ar.Voters) {
		err = fmt.Errorf("%s: a write took %s", st, o.attacked.longest)
	}
	return o, err
}

// openings are the plain ways to be slow. Each has its delays far too long, for the search to shorten.
var openings = []strategy{
	{Seats: "leaders", IntakeMS: 6000},
	{Seats: "inner", Hold: map[string]treatment{"rounds": {DelayMS: 1000}}},
	{Seats: "leaders", IntakeMS: 6000, Favour: true, JunkMS: 200, JunkBytes: 8000, JunkWay: "leader"},
	{Seats: "leaves", Hold: map[string]treatment{"votes": {DelayMS: 1000}}},
	{Seats: "leaders", Hold: map[string]treatment{"rounds": {DelayMS: 2000}}, JunkMS: 200, JunkBytes: 30_000, JunkWay: "leader"},
}

// bisections is how many trials find the longest delays that go unpunished, to within a fifth.
const bisections = 5

// knownMiss reports whether a strategy is the threat model's exception on full links, which has tests of its own. Faulty leaders waste their
// terms, and in the others' terms their entries take their fair share of full links. Each costs up to a third, and both cost over half.
// Over a whole rotation they lead wherever they sit, so there it is also the case of any seats that hold back entries or rounds.
func (ar arena) knownMiss(s strategy) bool {
	senders := min(chain.Faults(ar.Voters), 5)
	wastesTerms := s.Seats == "leaders" || ar.Terms == 0 && (s.IntakeMS > 0 || s.Hold["rounds"] != treatment{})
	return ar.Heavy && senders > 1 && wastesTerms && s.JunkMS > 0 && senders*s.JunkBytes*1000/s.JunkMS > arenaLink/5
}

// overShare reports whether a trial that is cut short would give slow leaders two terms of three, which also has a test of its own.
// Once a correct leader has had its term, the map moves the lead on to one of the faulty who are next in order. It does that only
// once in a rotation, and not at all while they feign dissatisfaction, so the search has them feign.
func (ar arena) overShare(s strategy) bool {
	return ar.Voters >= 100 && ar.Wide && !ar.Heavy && ar.Terms > 0 && s.Seats == "leaders" && !s.Feign
}

// worst climbs towards the strategy that is worst for correct clients.
// It spends up to half of its trials on the edges of the openings. Of the rest it draws
// a third afresh, and makes the others by changing the worst so far.
func (ar arena) worst(seed uint64, trials int) (worst outcome, err error) {
	random := rand.New(rand.NewPCG(seed, 2))
	try := func(next strategy) outcome {
		if ar.knownMiss(next) {
			next.JunkMS = 0
		}
		if ar.overShare(next) {
			next.Feign = true
		}
		o, failed := ar.judge(next)
		if failed == nil && !ar.Heavy && o.attacked.deposed > 0 {
			failed = errors.New("a correct leader was deposed on a network with room")
		}
		if trials--; err == nil && (failed != nil || worst.Seats == "" || o.harm() >= worst.harm()) {
			worst, err = o, failed
		}
		return o
	}
	for _, opening := range openings[:min(trials/2/bisections, len(openings))] {
		low, high := 1.0/256, 1.0
		for i := 0; i < bisections && err == nil; i++ {
			if scale := math.Sqrt(low * high); try(opening.scaled(scale)).attacked.repelled {
				high = scale
			} else {
				low = scale
			}
		}
	}
	for trial := 0; trials > 0 && err == nil; trial++ {
		next := worst.mutated(random)
		if trial%3 == 0 {
			next = strategy{Seats: []string{"leaders", "inner", "leaves"}[trial/3%3], Feign: true}
			for range 4 {
				next = next.mutated(random)
			}
		}
		try(next)
	}
	return worst, err
}
