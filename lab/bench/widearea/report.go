package widearea

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/kauri-ledger/kauri/lab/bench"
)

// A Report covers the measured time.
type Report struct {
	Case   string `json:"case"`
	System string `json:"system"`
	// PerSecond is how fast the longest ledger grew, whether or not clients still waited.
	PerSecond float64 `json:"commits_per_second"`
	// Clients is what they saw.
	Clients  bench.Result `json:"clients"`
	Timeline []Second     `json:"timeline"`
	Replicas []Replica    `json:"replicas"`
	Flow     *Flow        `json:"tcp_flow,omitempty"`
	// LateMilliseconds is the mean by which the links missed a packet's time.
	LateMilliseconds float64 `json:"links_late_ms"`

	lone bool
}

// A Second is one of the measured time, and what happened to the links as it began.
type Second struct {
	Commits int64  `json:"commits"`
	View    *int64 `json:"view,omitempty"`
	Event   string `json:"event,omitempty"`
}

// A Replica's position is its last, and its peak memory includes the warm-up.
type Replica struct {
	Region string `json:"region,omitempty"`
	Position
	PeakMemoryMB   float64 `json:"peak_memory_mb"`
	Cores          float64 `json:"cores"`
	SentMbps       float64 `json:"sent_mbps"`
	ReceivedMbps   float64 `json:"received_mbps"`
	DroppedPackets int64   `json:"dropped_packets"`
}

// A Flow is what the TCP flow delivered, and its share of what the link could carry.
type Flow struct {
	Mbps  float64 `json:"mbps"`
	Share float64 `json:"share"`
}

// report takes the rate from the clients' result if that was counted from one large block to another.
func (t *trial) report(result bench.Result, samples []sample, inBlocks bool) Report {
	samples = samples[t.Warmup/sampleEvery:]
	first, last := samples[0], samples[len(samples)-1]
	seconds := last.at.Sub(first.at).Seconds()
	mbps := func(bytes int64) float64 { return float64(bytes) * 8 / 1e6 / seconds }
	r := Report{Case: t.Name, System: t.system.name(), Clients: result, PerSecond: result.OpsPerSecond, lone: t.Clients == 1}
	if !inBlocks {
		r.PerSecond = float64(last.transactions()-first.transactions()) / seconds
	}
	for i, s := range samples[1:] {
		r.Timeline = append(r.Timeline, Second{Commits: s.transactions() - samples[i].transactions(), View: s.positions[s.furthest].View})
	}
	if t.disturbed() {
		r.Timeline[t.At/sampleEvery].Event = t.event()
	}
	for i, position := range last.positions {
		before, after := first.traffic[i], last.traffic[i]
		r.Replicas = append(r.Replicas, Replica{
			Region: t.region(i), Position: position,
			PeakMemoryMB: float64(last.usage[i].PeakMemory) / 1e6, Cores: (last.usage[i].CPUSeconds - first.usage[i].CPUSeconds) / seconds,
			SentMbps: mbps(after.SentBytes - before.SentBytes), ReceivedMbps: mbps(after.ReceivedBytes - before.ReceivedBytes),
			DroppedPackets: after.DroppedPackets - before.DroppedPackets,
		})
	}
	if t.Flow != Nobody {
		delivered, link := mbps(last.flowBytes-first.flowBytes), t.mbps(t.Flow)
		if t.Halve == t.Flow {
			link *= (1 + t.At.Seconds()/t.Duration.Seconds()) / 2
		}
		r.Flow = &Flow{Mbps: delivered, Share: delivered / link}
	}
	r.LateMilliseconds = 1000 * (last.late.Total - first.late.Total).Seconds() / float64(max(last.late.Packets-first.late.Packets, 1))
	return r
}

func (c Case) event() string {
	var events []string
	if c.Halve != Nobody {
		events = append(events, fmt.Sprintf("link %d halves", c.Halve))
	}
	if c.Cut != "" {
		events = append(events, c.Cut+" is cut off")
	}
	return strings.Join(events, ", ")
}

// Headline is the case's figure: a lone client's median, or else commits a second.
func (r Report) Headline() string {
	switch {
	case !r.lone:
		return fmt.Sprintf("%.0f/s", r.PerSecond)
	case r.Clients.Committed == 0:
		return "no write was answered"
	}
	return fmt.Sprintf("%.0f ms", r.Clients.LatencyP50)
}

func (r Report) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s, %s: %s\n", r.Case, r.System, r.Headline())
	c := r.Clients
	fmt.Fprintf(&text, "  clients    p50 %.0f ms, p99 %.0f ms; %d refused, %d failed, %d read back\n", c.LatencyP50, c.LatencyP99, c.Refused, c.Failed, c.ReadBack)
	if c.FirstError != "" {
		fmt.Fprintf(&text, "  an error   %q\n", c.FirstError)
	}
	if r.Flow != nil {
		fmt.Fprintf(&text, "  TCP flow   %.1f Mbit/s, %.0f%% of the link\n", r.Flow.Mbps, 100*r.Flow.Share)
	}
	fmt.Fprintf(&text, "  links      %.1f ms late on average\n  commits in each second:", r.LateMilliseconds)
	for i, second := range r.Timeline {
		if i%10 == 0 || second.Event != "" {
			if second.Event != "" {
				fmt.Fprintf(&text, "\n         %s", second.Event)
			}
			fmt.Fprintf(&text, "\n  %4d s", i)
		}
		fmt.Fprintf(&text, " %6d", second.Commits)
	}
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\n  REPLICA\tREGION\tHEIGHT\tVIEW\tLEADER\tPEAK MB\tCORES\tMBIT/S OUT\tIN\tDROPPED")
	for i, p := range r.Replicas {
		fmt.Fprintf(table, "  %d\t%s\t%d\t%s\t%s\t%.0f\t%.2f\t%.1f\t%.1f\t%d\n",
			i, cmp.Or(p.Region, "-"), p.Height, orDash(p.View), orDash(p.Leader), p.PeakMemoryMB, p.Cores, p.SentMbps, p.ReceivedMbps, p.DroppedPackets)
	}
	_ = table.Flush() // A strings.Builder never fails.
	return text.String()
}

func orDash(number *int64) string {
	if number == nil {
		return "-"
	}
	return strconv.FormatInt(*number, 10)
}
