package evaluation

import (
	"fmt"
	"time"

	"github.com/kauri-ledger/kauri/lab/sim/measure"
)

// These are the paper's experiments.

const largeScale = "large-scale"

var networks = []string{largeScale, "regional", "national"}

// authors holds the op/s that the paper's authors published with their code, for N = 100, 200 and 400.
var authors = map[[2]string][3]float64{
	{largeScale, "kauri-tree"}: {8979, 6415, 4584}, {largeScale, "hotstuff-bls"}: {867, 456, 253}, {largeScale, "hotstuff-secp"}: {727, 363, 163},
	{"regional", "kauri-tree"}: {35381, 25722, 18092}, {"regional", "hotstuff-bls"}: {2765, 1712, 1007}, {"regional", "hotstuff-secp"}: {2537, 1383, 676},
}

func throughput(l *lab) string {
	t, plots := newTable(2, "Network", "System", "N", "op/s", "The authors'", "Share of the link", "Median commit, ms"), ""
	for _, network := range networks {
		p := &plot{title: "Simulated throughput, " + network, x: "replicas", y: "op/s", logY: true}
		for _, system := range []string{"kauri", "kauri-tree", "kauri-serial", "hotstuff-bls", "hotstuff-secp"} {
			for i, n := range []int{100, 200, 400} {
				r := l.run(system, network, n)
				var theirs any = ""
				if published, ok := authors[[2]string{network, system}]; ok {
					theirs = published[i]
				}
				t.row(network, "`"+system+"`", n, r.OpsPerSecond, theirs, percent(r.LinkShare), r.LatencyP50)
				p.add(system, float64(n), r.OpsPerSecond)
			}
		}
		plots += l.draw("throughput-"+network, p)
	}
	return t.String() + plots
}

func fanout(m int) option { return func(e *measure.Experiment) { e.Fanout = m } }

func fixed(stretch int) option {
	return func(e *measure.Experiment) { e.Stretch, e.BlockOps = stretch, measure.PaperBlockOps }
}

// stretchTable is the paper's estimate, idle time over busy time, with our costs, beside what the pipeline finds.
func stretchTable(l *lab) string {
	t := newTable(1, "System", "N", "Fanout", "Idle, ms", "φ, ms", "The paper's φ", "mB/b, ms", "Idle ÷ busy", "The paper's stretch", "Automatic stretch")
	network, c := measure.Networks[largeScale], measure.DefaultCosts
	for _, row := range []struct {
		n, m, stretch int
		phi           float64
	}{{100, 99, 1, 10.58}, {200, 199, 1, 19.66}, {400, 399, 1, 36.91}, {100, 10, 6, 31.98}, {100, 20, 4, 32.83}, {200, 20, 4, 37.33}, {400, 20, 4, 37.90}} {
		system, idle, phi := "kauri-tree", 2*network.RoundTrip, c.SignBLS+c.VerifyBLS+time.Duration(row.m)*c.AddSignature
		options := []option{fixed(0), fanout(row.m)}
		if row.m == row.n-1 {
			system, idle, phi, options = "hotstuff-secp", network.RoundTrip, c.SignSecp+time.Duration(row.n-(row.n-1)/3)*c.VerifySecp, nil
		}
		sending := float64(row.m*measure.PaperBlockOps) / measure.Experiment{Network: network}.OpsPerSecond()
		t.row("`"+system+"`", row.n, row.m, idle.Milliseconds(), fmt.Sprintf("%.1f", 1000*phi.Seconds()), fmt.Sprintf("%.1f", row.phi), 1000*sending,
			fmt.Sprintf("%.1f", idle.Seconds()/(sending+phi.Seconds())), row.stretch, l.run(system, largeScale, row.n, options...).Stretch)
	}
	return t.String()
}

var stretches = []int{1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 32}

func stretch(l *lab) string {
	rate := &plot{title: "Simulated throughput against stretch, N = 100", x: "rounds in flight", y: "op/s"}
	latency := &plot{title: "Simulated latency against stretch, N = 100", x: "rounds in flight", y: "median commit, ms"}
	t := newTable(0, "Stretch", "Fanout 10, op/s", "Median commit, ms", "Fanout 20, op/s", "Median commit, ms")
	for _, k := range stretches {
		cells := []any{k}
		for _, m := range []int{0, 20} {
			r := l.run("kauri-tree", largeScale, 100, fixed(k), fanout(m))
			rate.add(fmt.Sprint("fanout ", r.Fanout), float64(k), r.OpsPerSecond)
			latency.add(fmt.Sprint("fanout ", r.Fanout), float64(k), r.LatencyP50)
			cells = append(cells, r.OpsPerSecond, r.LatencyP50)
		}
		if k&(k-1) == 0 || k == 12 {
			t.row(cells...)
		}
	}
	return t.String() + l.draw("stretch", rate) + l.draw("stretch-latency", latency)
}

func recovery(l *lab) string {
	t, plots := newTable(1, "System", "Leaders crashed", "op/s before", "op/s after", "Back at 80%, s", "The paper, s"), ""
	for _, c := range []struct{ leaders, paper int }{{1, 5}, {3, 8}} {
		p := &plot{x: "seconds", y: "share of the rate before, %"}
		for _, system := range []string{"kauri-tree", "hotstuff-bls", "kauri"} {
			r := l.run(system, largeScale, 100, func(e *measure.Experiment) { e.CrashLeaders = c.leaders })
			var paper any = c.paper
			if system == "kauri" {
				paper = ""
			}
			t.row("`"+system+"`", c.leaders, r.OpsPerSecond, value(r.OpsPerSecondAfter), fmt.Sprintf("%.1f", value(r.RecoverySeconds)), paper)
			const before, after = 3, 14
			for second := max(0, r.FaultAt-before); second < min(len(r.Timeline), r.FaultAt+after); second++ {
				p.add(system, float64(second-r.FaultAt+before+1), 100*float64(r.Timeline[second])/r.OpsPerSecond)
			}
			p.title = fmt.Sprintf("Simulated: %d of the leaders crash at %d s, N = 100", c.leaders, before)
		}
		plots += l.draw(fmt.Sprint("leader-crashes-", c.leaders), p)
	}
	return t.String() + plots
}

func cryptoCosts(l *lab) string {
	committee, err := measure.NewCommittee(400)
	if l.err = err; err != nil {
		return ""
	}
	t := newTable(0, "Signatures", "BLS: add them, ms", "BLS: check the sum, ms", "secp256k1: check each, ms")
	p := &plot{title: "Measured cost of checking votes, one core", x: "signatures", y: "µs", logY: true}
	for _, n := range []int{1, 5, 10, 20, 55, 100, 200, 400} {
		sum, verify, secp := committee.CertificateCosts(n)
		ms := func(d time.Duration) string { return fmt.Sprintf("%.2f", 1000*d.Seconds()) }
		t.row(n, ms(sum), ms(verify), ms(secp))
		p.add("secp256k1", float64(n), float64(secp.Microseconds()))
		p.add("BLS, add and check", float64(n), float64((sum + verify).Microseconds()))
		p.add("BLS, check a certificate", float64(n), float64(verify.Microseconds()))
	}
	return t.String() + l.draw("crypto", p)
}
