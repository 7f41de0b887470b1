package faults

import (
	"cmp"
	"flag"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var (
	searchTrials = flag.Int("search.trials", 3, "how many strategies to try in each arena")
	searchSizes  = flag.String("search.sizes", "4,7", "the numbers of validators to attack")
	searchTerms  = flag.Int("search.terms", 3, "the most terms that a trial lasts, or 0 for a whole rotation")
	searchSeed   = flag.Uint64("search.seed", 1, "what the search draws from")
)

func attackedSizes(t *testing.T) (sizes []int) {
	for size := range strings.SplitSeq(*searchSizes, ",") {
		voters, err := strconv.Atoi(size)
		if err != nil {
			t.Fatal(err)
		}
		sizes = append(sizes, voters)
	}
	return sizes
}

func TestSearchForTheWorstStrategy(t *testing.T) {
	t.Parallel()
	for _, voters := range attackedSizes(t) {
		for i, ar := range []arena{{Voters: voters}, {Voters: voters, Wide: true}, {Voters: voters, Wide: true, Heavy: true}} {
			ar.Terms = *searchTerms
			t.Run(ar.String(), func(t *testing.T) {
				t.Parallel()
				worst, err := ar.worst(*searchSeed+uint64(10*voters+i), *searchTrials)
				if t.Log(worst); err != nil || worst.harm() > 1 {
					t.Errorf("the bound does not hold (%v)", err)
				}
			})
		}
	}
}

func TestPlainAttacksStayWithinTheBoundAtEachSize(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		full bool
		strategy
	}{
		"leaders censor and reconnect":         {false, strategy{Seats: "leaders", Also: []string{"censor and reconnect"}}},
		"leaders claim a great load":           {false, strategy{Seats: "leaders", IntakeMS: 25_000, Load: 8 << 20}},
		"leaders stay inside the timers":       {false, strategy{Seats: "leaders", IntakeMS: 2100}},
		"inner nodes hold votes":               {false, strategy{Seats: "inner", Hold: map[string]treatment{"votes": {DelayMS: 450}}}},
		"inner nodes drop rounds":              {true, strategy{Seats: "inner", Hold: map[string]treatment{"rounds": {DropPercent: 100}}}},
		"leaves drop their shards":             {true, strategy{Seats: "leaves", Hold: map[string]treatment{"shards": {DropPercent: 100}}}},
		"leaves drop shards and votes":         {true, strategy{Seats: "leaves", Hold: map[string]treatment{"shards": {DropPercent: 100}, "votes": {DropPercent: 100}}}},
		"leaves pass shards on late":           {true, strategy{Seats: "leaves", Hold: map[string]treatment{"shards": {DelayMS: 1000}}}},
		"inner nodes hold votes on full links": {true, strategy{Seats: "inner", Hold: map[string]treatment{"votes": {DelayMS: 900}}}},
	} {
		for _, voters := range attackedSizes(t) {
			ar := arena{Voters: voters, Wide: c.full, Heavy: c.full, Terms: *searchTerms}
			t.Run(name+"/"+ar.String(), func(t *testing.T) {
				t.Parallel()
				o, err := ar.judge(c.strategy)
				if t.Log(o); err != nil || o.harm() > 1 || o.attacked.deposed > 0 || c.Seats == "leaders" && !o.attacked.repelled {
					t.Errorf("the bound does not hold (%v)", err)
				}
			})
		}
	}
}

// Each of these was once the worst that a search found.
func TestTheWorstStrategiesFoundStayWithinTheBound(t *testing.T) {
	t.Parallel()
	slowAnswers := map[string]treatment{"answers": {DelayMS: 1500}}
	for name, c := range map[string]struct {
		arena
		strategy
	}{
		"a leader is slow to half of the gateways":          {arena{Voters: 4, Wide: true}, strategy{Seats: "leaders", Some: true, IntakeMS: 23_000, JunkMS: 150, JunkBytes: 14_000, JunkWay: "spread"}},
		"leaders throttle a full network":                   {arena{Voters: 7, Wide: true, Heavy: true}, strategy{Seats: "leaders", IntakeMS: 3800, Load: 800_000}},
		"gateways withhold from two replicas":               {arena{Voters: 7, Wide: true, Heavy: true}, strategy{Seats: "inner", JunkMS: 290, JunkBytes: 4200, JunkWay: "spread"}},
		"withholders are also slow to answer":               {arena{Voters: 7, Wide: true, Heavy: true}, strategy{Seats: "leaves", Hold: slowAnswers, JunkMS: 150, JunkBytes: 12_000, JunkWay: "spread"}},
		"they are so where there is room":                   {arena{Voters: 7, Wide: true}, strategy{Seats: "leaves", Hold: slowAnswers, JunkMS: 150, JunkBytes: 40_000, JunkWay: "spread"}},
		"leaders favour each other's entries":               {arena{Voters: 7, Wide: true, Heavy: true}, strategy{Seats: "leaders", IntakeMS: 3000, Favour: true, JunkMS: 120, JunkBytes: 15_000, JunkWay: "spread"}},
		"replicas give the leader large entries to carry":   {arena{Voters: 7, Wide: true, Heavy: true}, strategy{Seats: "leaves", JunkMS: 300, JunkBytes: 95_000, JunkWay: "leader"}},
		"inner nodes make the leader look slow":             {arena{Voters: 7}, strategy{Seats: "inner", Hold: map[string]treatment{"heartbeats": {DropPercent: 90}, "rounds": {DelayMS: 169}}}},
		"inner nodes hold rounds back":                      {arena{Voters: 7}, strategy{Seats: "inner", Hold: map[string]treatment{"rounds": {DelayMS: 160}}}},
		"they hold them back a little":                      {arena{Voters: 7}, strategy{Seats: "inner", Hold: map[string]treatment{"rounds": {DelayMS: 62}, "votes": {DelayMS: 8}}, Also: []string{"claim what it lacks"}}},
		"they hold back the news of commits":                {arena{Voters: 7}, strategy{Seats: "inner", Hold: map[string]treatment{"heartbeats": {DelayMS: 200}}}},
		"leaves keep their parents waiting":                 {arena{Voters: 7}, strategy{Seats: "leaves", Hold: map[string]treatment{"votes": {DelayMS: 90}}}},
		"a near leader is a little slow":                    {arena{Voters: 4}, strategy{Seats: "leaders", IntakeMS: 150}},
		"a far one does":                                    {arena{Voters: 4, Wide: true}, strategy{Seats: "leaders", IntakeMS: 890}},
		"one keeps reads waiting in a full network":         {arena{Voters: 4, Wide: true, Heavy: true}, strategy{Seats: "leaders", Hold: map[string]treatment{"rounds": {DelayMS: 1400}}}},
		"accomplices send entries to explain a leader":      {arena{Voters: leastLarge, Terms: 3}, strategy{Seats: "leaders", IntakeMS: 2100, Favour: true, JunkMS: 1500, JunkBytes: 50_000, JunkWay: "leader"}},
		"a leader takes the tree's time, and goes straight": {arena{Voters: leastLarge, Wide: true, Terms: 3}, strategy{Seats: "leaders", IntakeMS: 1100}},
		"one throttles a large network that is full":        {arena{Voters: leastLarge, Wide: true, Heavy: true, Terms: 3}, strategy{Seats: "leaders", IntakeMS: 4000}},
		"many relays drop their shards, and their votes":    {arena{Voters: 100, Wide: true, Heavy: true, Terms: 2}, strategy{Seats: "leaves", Hold: map[string]treatment{"shards": {DropPercent: 100}, "votes": {DropPercent: 100}}}},
		"they lead in turn, and hold rounds from a subtree": {arena{Voters: 7, Terms: 6}, strategy{Seats: "leaders", Hold: map[string]treatment{"rounds": {DelayMS: 125}}, Feign: true}},
		"a leader leaves its successor a block to fetch":    {arena{Voters: 31, Wide: true, Heavy: true, Terms: 3}, strategy{Seats: "leaders", Hold: map[string]treatment{"rounds": {DropPercent: 35}}, IntakeMS: 237, JunkMS: 1772, JunkBytes: 4752, JunkConditions: 2, JunkWay: "others", Feign: true}},
		"large entries leave it one":                        {arena{Voters: 7, Wide: true, Heavy: true, Terms: 6}, strategy{Seats: "inner", Hold: map[string]treatment{"answers": {DelayMS: 142}, "rounds": {DelayMS: 2462}}, JunkMS: 257, JunkBytes: 65_912, JunkConditions: 501, JunkWay: "everyone"}},
		"inner nodes have accomplices to stand in for them": {arena{Voters: 64, Terms: 2}, strategy{Seats: "inner", Hold: map[string]treatment{"rounds": {DelayMS: 160}}}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c.Terms = cmp.Or(c.Terms, *searchTerms)
			o, err := c.judge(c.strategy)
			if t.Log(o); err != nil || o.harm() > 1 || !c.Heavy && o.attacked.deposed > 0 {
				t.Errorf("the bound does not hold (%v)", err)
			}
		})
	}
}

// This case is known to miss the bound. Its figures are the threat model's.
func TestFaultyLeadersThatAlsoFillTheLinksLeaveUnderHalfOfTheRate(t *testing.T) {
	t.Parallel()
	for voters, least := range map[int]float64{7: 0.45, 10: 0.2, 31: 0.3, 100: 0.4} {
		s := strategy{Seats: "leaders", IntakeMS: 25_000, Favour: true, JunkMS: 120, JunkBytes: 15_000, JunkWay: "spread"}
		ar := arena{Voters: voters, Wide: true, Heavy: true}
		if voters > 10 {
			if !slices.Contains(attackedSizes(t), voters) {
				continue
			}
			ar.Terms = 3
		}
		if voters >= leastLarge {
			s.JunkWay = "leader" // Nothing is spread there.
		}
		t.Run(ar.String(), func(t *testing.T) {
			t.Parallel()
			o, err := ar.judge(s)
			if t.Log(o); err != nil || !ar.knownMiss(s) || o.attacked.rate < least*o.crashed.rate {
				t.Errorf("it leaves under %.2f of the rate (%v)", least, err)
			}
		})
	}
}

// This is the same case with entries so large that each holds up the rounds behind it, so that it is the reads that miss the bound.
func TestFaultyLeadersThatAlsoFillTheLinksWithLargeEntriesSlowTheReads(t *testing.T) {
	t.Parallel()
	ar := arena{Voters: 7, Wide: true, Heavy: true}
	hold := map[string]treatment{"answers": {DelayMS: 142}, "haves": {DelayMS: 37}, "rounds": {DelayMS: 2462}}
	s := strategy{Seats: "inner", Hold: hold, Load: 2_199_947, JunkMS: 244, JunkBytes: 63_126, JunkConditions: 145, JunkWay: "others", Feign: true}
	o, err := ar.judge(s)
	if t.Log(o); err != nil || !ar.knownMiss(s) || o.attacked.read > 4*o.crashed.read || o.attacked.rate < 0.45*o.crashed.rate {
		t.Errorf("a read takes over four times as long, or under 0.45 of the rate is left (%v)", err)
	}
}

// This misses the bound only because the trial is cut short. With -search.terms 0 it lasts a whole rotation, which takes minutes.
// A write takes 1,820 ms over three terms, against 550 ms with the faulty crashed. Over a whole rotation it takes 370 ms.
func TestAShortTrialGivesSlowLeadersTwoTermsOfThreeIfNobodyFeigns(t *testing.T) {
	t.Parallel()
	if !slices.Contains(attackedSizes(t), 100) {
		t.Skip("it needs 100 among -search.sizes")
	}
	ar := arena{Voters: 100, Wide: true, Terms: *searchTerms}
	s := strategy{Seats: "leaders", Hold: map[string]treatment{"heartbeats": {DropPercent: 44}}, IntakeMS: 1500}
	most := 1.0
	if ar.overShare(s) {
		most = 1.15
	}
	o, err := ar.judge(s)
	if t.Log(o); err != nil || o.harm() > most || o.attacked.deposed > 0 {
		t.Errorf("the harm is over %.2f, or a correct leader was deposed (%v)", most, err)
	}
}
