package evaluation

import (
	"fmt"
	"reflect"

	"github.com/kauri-ledger/kauri/lab/sim/measure"
)

// These experiments go beyond the paper.

// bestFixed is the least stretch that comes within 1% of the highest rate, which so has the lowest latency too.
func bestFixed(l *lab, network string, options ...option) (best measure.Result) {
	var results []measure.Result
	var highest float64
	for _, k := range stretches {
		r := l.run("kauri-tree", network, 100, append(options, fixed(k))...)
		if r.OpsPerSecond < 1.005*highest {
			break // The link is full.
		}
		results, highest = append(results, r), r.OpsPerSecond
	}
	for _, best = range results {
		if best.OpsPerSecond >= 0.99*highest {
			break
		}
	}
	return best
}

func automatic(l *lab) string {
	t := newTable(2, "Network", "Link", "Best fixed stretch", "op/s", "Median commit, ms", "Automatic: op/s", "Median commit, ms", "Rate ratio", "Latency ratio")
	for _, network := range networks {
		auto := l.run("kauri-tree", network, 100, func(e *measure.Experiment) { e.SlowDown = 2 })
		row := func(link string, best measure.Result, rate, latency float64) {
			t.row(network, link, best.Stretch, best.OpsPerSecond, best.LatencyP50, rate, latency, percent(rate/best.OpsPerSecond), fmt.Sprintf("%.2f", latency/best.LatencyP50))
		}
		row("whole", bestFixed(l, network), auto.OpsPerSecond, auto.LatencyP50)
		row("halved mid-run", bestFixed(l, network, func(e *measure.Experiment) { e.BitsPerSecond /= 2 }), value(auto.OpsPerSecondAfter), value(auto.LatencyP50After))
	}
	return t.String()
}

func crashes(l *lab) string {
	t := newTable(1, "System", "Crashed, of 100", "op/s before", "op/s after", "Back at 80%, s", "Views", "Mode after")
	for _, system := range []string{"kauri", "kauri-tree"} {
		for _, count := range []int{10, 20, 33} {
			r := l.run(system, largeScale, 100, func(e *measure.Experiment) { e.CrashRandom = count })
			t.row("`"+system+"`", count, r.OpsPerSecond, value(r.OpsPerSecondAfter), fmt.Sprintf("%.1f", value(r.RecoverySeconds)), r.Views, r.ModeAfter)
		}
	}
	return t.String()
}

func load(l *lab) string {
	t := newTable(1, "System", "Offered, op/s", "Committed, op/s", "Median, ms", "99th percentile, ms")
	p := &plot{title: "Simulated latency against load, N = 100", x: "committed op/s", y: "median commit, ms"}
	for _, c := range []struct {
		system string
		loads  []float64
	}{{"kauri", []float64{1000, 5000, 10000, 20000, 30000, 40000, 50000}}, {"kauri-tree", []float64{1000, 5000, 8000}}} {
		for _, offered := range c.loads {
			r := l.run(c.system, largeScale, 100, func(e *measure.Experiment) { e.OfferedOps = offered })
			t.row("`"+c.system+"`", offered, r.OpsPerSecond, r.LatencyP50, r.LatencyP99)
			p.add(c.system, r.OpsPerSecond, r.LatencyP50)
		}
	}
	return t.String() + l.draw("load", p)
}

func depth(l *lab) string {
	t := newTable(0, "Fanout", "Depth", "op/s", "Share of the link", "Median commit, ms")
	for _, m := range []int{0, 8, 5, 3} {
		r := l.run("kauri-tree", largeScale, 400, fanout(m))
		t.row(r.Fanout, r.Depth, r.OpsPerSecond, percent(r.LinkShare), r.LatencyP50)
	}
	return t.String()
}

func phases(l *lab) string {
	t := newTable(1, "System", "Phases", "op/s", "Median commit, ms", "At 1,000 op/s, ms")
	for _, system := range []string{"kauri", "kauri-tree"} {
		for _, count := range []int{2, 3} {
			set := func(e *measure.Experiment) { e.Phases = count }
			r, light := l.run(system, largeScale, 100, set), l.run(system, largeScale, 100, set, func(e *measure.Experiment) { e.OfferedOps = 1000 })
			t.row("`"+system+"`", count, r.OpsPerSecond, r.LatencyP50, light.LatencyP50)
		}
	}
	return t.String()
}

func costs(l *lab) string {
	measured, err := measure.MeasureCosts()
	l.err = err
	t := newTable(1, "Cost", "Charged, µs", "Measured, µs")
	charged, timed := reflect.ValueOf(measure.DefaultCosts), reflect.ValueOf(measured)
	for i := range charged.NumField() {
		micros := func(v reflect.Value) string { return fmt.Sprintf("%.1f", float64(v.Field(i).Int())/1000) }
		if name := charged.Type().Field(i).Name; name == "Execute" || name == "Packet" || name == "Sync" {
			t.row(name, micros(charged), "")
		} else {
			t.row(name, micros(charged), micros(timed))
		}
	}
	return t.String()
}
