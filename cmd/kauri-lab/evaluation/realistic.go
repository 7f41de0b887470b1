package evaluation

import (
	"fmt"
	"slices"

	"github.com/kauri-ledger/kauri/lab/sim/measure"
)

const seeds = 3

func everywhere(e *measure.Experiment) { e.Everywhere, e.OpBytes = true, 290 }

// A spread is one experiment's results, by seed.
type spread []measure.Result

func (l *lab) runSeeds(system string, replicas int, options ...option) (s spread) {
	for seed := range uint64(seeds) {
		s = append(s, l.run(system, largeScale, replicas, append(options, func(e *measure.Experiment) { e.Seed = 1 + seed })...))
	}
	return s
}

// of gives the least and the most of a figure, or nothing if that is 0.
func (s spread) of(figure func(measure.Result) float64, format func(float64) string) string {
	var all []float64
	for _, r := range s {
		all = append(all, figure(r))
	}
	switch least, most := format(slices.Min(all)), format(slices.Max(all)); {
	case slices.Max(all) == 0:
		return ""
	case least == most:
		return least
	default:
		return least + " to " + most
	}
}

func (s spread) rate() string {
	return s.of(func(r measure.Result) float64 { return r.OpsPerSecond }, thousands)
}

func (s spread) share() string {
	return s.of(func(r measure.Result) float64 { return r.LinkShare }, percent)
}

func (s spread) latency() string {
	return s.of(func(r measure.Result) float64 { return r.LatencyP50 }, thousands)
}

func realistic(l *lab) string {
	t := newTable(1, "With", "N", "Writes a second", "Share of the link", "Median write, ms", "Median read, ms")
	for _, c := range []struct {
		flags    string
		replicas int
		set      option
	}{
		{"", 100, func(*measure.Experiment) {}},
		{"", 400, func(*measure.Experiment) {}},
		{"`--loss 0.001`", 100, func(e *measure.Experiment) { e.Loss = 0.001 }},
		{"`--regions`", 100, func(e *measure.Experiment) { e.Regions = true }},
		{"`--reads 1`", 400, func(e *measure.Experiment) { e.Reads = 1 }},
		{"`--load 100`", 100, func(e *measure.Experiment) { e.OfferedOps = 100 }},
		{"`--load 5000`", 100, func(e *measure.Experiment) { e.OfferedOps = 5000 }},
	} {
		s := l.runSeeds("kauri", c.replicas, everywhere, c.set)
		t.row(c.flags, c.replicas, s.rate(), s.share(), s.latency(), s.of(func(r measure.Result) float64 { return r.ReadLatencyP50 }, thousands))
	}
	return t.String()
}

func thousand(l *lab) string {
	t := newTable(0, "N", "Writes a second", "Share of the link", "Median write, ms")
	for _, replicas := range []int{700, 1000} {
		s := l.runSeeds("kauri", replicas, everywhere)
		t.row(float64(replicas), s.rate(), s.share(), s.latency())
	}
	return t.String()
}

func paperSeeds(l *lab) string {
	t := newTable(1, "System", "N", "Leaders crashed", "Share of the link", "Median commit, ms", "Back at 80%, s")
	for _, c := range []struct {
		system            string
		replicas, leaders int
	}{{"kauri", 100, 1}, {"kauri", 100, 3}, {"kauri-tree", 400, 0}, {"kauri-tree", 100, 1}, {"kauri-tree", 100, 3}} {
		s := l.runSeeds(c.system, c.replicas, func(e *measure.Experiment) { e.CrashLeaders = c.leaders })
		back := s.of(func(r measure.Result) float64 { return value(r.RecoverySeconds) }, func(seconds float64) string { return fmt.Sprintf("%.1f", seconds) })
		t.row("`"+c.system+"`", c.replicas, c.leaders, s.of(func(r measure.Result) float64 { return r.LinkShare }, func(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }), s.latency(), back)
	}
	return t.String()
}
