package faults

import (
	"flag"
	"strconv"
	"strings"
	"testing"
)

var (
	searchTrials = flag.Int("search.trials", 3, "how many strategies to try in each arena")
	searchSizes  = flag.String("search.sizes", "4,7", "the numbers of validators to attack")
	searchSeed   = flag.Uint64("search.seed", 1, "what the search draws from")
)

// mostHarm is 1 where the bound is met. The threat model has the causes of the rest.
func mostHarm(ar arena) float64 {
	switch {
	case !ar.Wide || ar.Heavy && ar.Voters >= leastLarge:
		return 1.5
	case ar.Voters >= leastLarge:
		return 2
	case ar.Heavy:
		return 1.1 // For reads. A stricter stopwatch replaces correct leaders on full links.
	}
	return 1
}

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
			t.Run(ar.String(), func(t *testing.T) {
				t.Parallel()
				worst, err := (&search{ar, map[string]figures{}}).worst(*searchSeed+uint64(10*voters+i), *searchTrials)
				if t.Log(worst); err != nil || worst.harm() > mostHarm(ar) {
					t.Errorf("the bound does not hold (%v)", err)
				}
			})
		}
	}
}

// These get none of the search's allowances.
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
		"leaves flood entries for relays":      {true, strategy{Seats: "leaves", JunkMS: 140, JunkBytes: 2600, JunkWay: "others"}},
	} {
		for _, voters := range attackedSizes(t) {
			ar := arena{Voters: voters, Wide: c.full, Heavy: c.full}
			t.Run(name+"/"+ar.String(), func(t *testing.T) {
				t.Parallel()
				o, err := (&search{ar, map[string]figures{}}).judge(c.strategy)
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
		most float64
	}{
		"a leader is slow to half of the gateways":          {arena{Voters: 4, Wide: true}, strategy{Seats: "leaders", Some: true, IntakeMS: 23_000, JunkMS: 150, JunkBytes: 14_000, JunkWay: "spread"}, 1},
		"leaders throttle a full network":                   {arena{Voters: 7, Wide: true, Heavy: true}, strategy{Seats: "leaders", IntakeMS: 3800, Load: 800_000}, 1},
		"gateways withhold from two replicas":               {arena{Voters: 7, Wide: true, Heavy: true}, strategy{Seats: "inner", JunkMS: 290, JunkBytes: 4200, JunkWay: "spread"}, 1},
		"replicas flood the others with entries to relay":   {arena{Voters: 16, Wide: true, Heavy: true}, strategy{Seats: "leaves", JunkMS: 140, JunkBytes: 2600, JunkWay: "others"}, 1},
		"withholders are also slow to answer":               {arena{Voters: 7, Wide: true, Heavy: true}, strategy{Seats: "leaves", Hold: slowAnswers, JunkMS: 150, JunkBytes: 12_000, JunkWay: "spread"}, 1},
		"they are so where there is room":                   {arena{Voters: 7, Wide: true}, strategy{Seats: "leaves", Hold: slowAnswers, JunkMS: 150, JunkBytes: 40_000, JunkWay: "spread"}, 1},
		"leaders favour each other's entries":               {arena{Voters: 7, Wide: true, Heavy: true}, strategy{Seats: "leaders", IntakeMS: 3000, Favour: true, JunkMS: 120, JunkBytes: 15_000, JunkWay: "spread"}, 1},
		"replicas give the leader large entries to carry":   {arena{Voters: 7, Wide: true, Heavy: true}, strategy{Seats: "leaves", JunkMS: 300, JunkBytes: 95_000, JunkWay: "leader"}, 0.8},
		"they have others time what they have buried":       {arena{Voters: 7, Wide: true}, strategy{Seats: "leaves", JunkMS: 100, JunkBytes: 60_000, JunkWay: "everyone"}, 1},
		"inner nodes make the leader look slow":             {arena{Voters: 7}, strategy{Seats: "inner", Hold: map[string]treatment{"heartbeats": {DropPercent: 90}, "rounds": {DelayMS: 169}}}, 1},
		"inner nodes hold rounds back":                      {arena{Voters: 7}, strategy{Seats: "inner", Hold: map[string]treatment{"rounds": {DelayMS: 160}}}, 1},
		"they hold them back a little":                      {arena{Voters: 7}, strategy{Seats: "inner", Hold: map[string]treatment{"rounds": {DelayMS: 62}, "votes": {DelayMS: 8}}, Also: []string{"claim what it lacks"}}, 1},
		"they hold back the news of commits":                {arena{Voters: 7}, strategy{Seats: "inner", Hold: map[string]treatment{"heartbeats": {DelayMS: 200}}}, 1},
		"leaves keep their parents waiting":                 {arena{Voters: 7}, strategy{Seats: "leaves", Hold: map[string]treatment{"votes": {DelayMS: 90}}}, 1},
		"a near leader stays inside the audit":              {arena{Voters: 4}, strategy{Seats: "leaders", IntakeMS: 150}, 1},
		"a far one does":                                    {arena{Voters: 4, Wide: true}, strategy{Seats: "leaders", IntakeMS: 890}, 1},
		"one keeps reads waiting in a full network":         {arena{Voters: 4, Wide: true, Heavy: true}, strategy{Seats: "leaders", Hold: map[string]treatment{"rounds": {DelayMS: 1400}}}, 1},
		"accomplices send entries to explain a leader":      {arena{Voters: leastLarge, Terms: 1}, strategy{Seats: "leaders", IntakeMS: 2100, Favour: true, JunkMS: 1500, JunkBytes: 50_000, JunkWay: "leader"}, 1},
		"a leader takes the tree's time, and goes straight": {arena{Voters: leastLarge, Wide: true, Terms: 3}, strategy{Seats: "leaders", IntakeMS: 1100}, 0.6},
		"one throttles a large network that is full":        {arena{Voters: leastLarge, Wide: true, Heavy: true, Terms: 3}, strategy{Seats: "leaders", IntakeMS: 4000}, 0.5},
		"many relays drop their shards, and their votes":    {arena{Voters: 100, Wide: true, Heavy: true}, strategy{Seats: "leaves", Hold: map[string]treatment{"shards": {DropPercent: 100}, "votes": {DropPercent: 100}}}, 1},
		"inner nodes have accomplices to stand in for them": {arena{Voters: 64}, strategy{Seats: "inner", Hold: map[string]treatment{"rounds": {DelayMS: 160}}}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o, err := (&search{c.arena, map[string]figures{}}).judge(c.strategy)
			if t.Log(o); err != nil || o.harm() > c.most || !c.Heavy && o.attacked.deposed > 0 {
				t.Errorf("the bound does not hold (%v)", err)
			}
		})
	}
}
