package bench

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/lab/cluster"
)

// A Report is a Result, and what else the target lets the benchmark see.
type Report struct {
	Result
	ViewChanges *uint64 `json:"view_changes,omitempty"`
	*Usage
}

// Usage is that of the benchmark's own replicas.
type Usage struct {
	// Memory is the most that any replica held, before the load and in all.
	IdleMemoryMB float64 `json:"idle_memory_mb"`
	PeakMemoryMB float64 `json:"peak_memory_mb"`
	// These two are the mean for a replica. Disk includes logs not yet reused.
	CPUMicroseconds float64 `json:"cpu_us_per_transaction"`
	DiskBytes       float64 `json:"disk_bytes_per_transaction"`
	// RestartSeconds runs from starting all replicas, after kill -9, until all are ready.
	RestartSeconds float64 `json:"restart_seconds,omitempty"`
}

// Start starts the benchmark's own replicas, and waits until they are ready.
func Start(ctx context.Context, own *cluster.Cluster) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	return own.Start(ctx)
}

// Measure is Run, with a look at the replicas before and after. own is nil
// unless the benchmark started them.
func Measure(ctx context.Context, target Target, load Load, own *cluster.Cluster, restart bool) (report Report, err error) {
	kauri, isKauri := target.(Kauri)
	if payments, ok := target.(*Payments); ok {
		kauri, isKauri = payments.Kauri, true
	}
	var first status
	if isKauri {
		if first, err = kauri.status(ctx); err != nil {
			return report, err
		}
	}
	idle := usageOf(own)
	if report.Result, err = Run(ctx, target, load); err != nil {
		return report, err
	}
	if isKauri {
		last, err := kauri.status(ctx)
		if err != nil {
			return report, err
		} else if last.Epoch == first.Epoch {
			report.ViewChanges = new(last.View - first.View)
		}
	}
	if own == nil {
		return report, nil
	}
	used, each := usageOf(own), float64(report.CommittedInAll)*float64(len(own.Replicas))
	report.Usage = &Usage{
		IdleMemoryMB: float64(idle.PeakMemory) / 1e6, PeakMemoryMB: float64(used.PeakMemory) / 1e6,
		CPUMicroseconds: 1e6 * (used.CPUSeconds - idle.CPUSeconds) / each, DiskBytes: float64(used.Disk-idle.Disk) / each,
	}
	if restart {
		own.Kill()
		began := time.Now()
		err = Start(ctx, own)
		report.RestartSeconds = time.Since(began).Seconds()
	}
	return report, err
}

// usageOf gives the highest memory, and the sums of the rest.
func usageOf(own *cluster.Cluster) (total cluster.Usage) {
	if own == nil {
		return total
	}
	for _, r := range own.Replicas {
		u := r.Usage()
		total = cluster.Usage{PeakMemory: max(total.PeakMemory, u.PeakMemory), Disk: total.Disk + u.Disk, CPUSeconds: total.CPUSeconds + u.CPUSeconds}
	}
	return total
}

func (r Report) String() string {
	var text strings.Builder
	line := func(label, format string, args ...any) {
		fmt.Fprintf(&text, "%-13s %s\n", label, fmt.Sprintf(format, args...))
	}
	line("committed", "%.0f a second (%d in %.1f s)", r.OpsPerSecond, r.Committed, r.Seconds)
	if r.LatencyMax > 0 {
		line("latency", "p50 %.1f ms, p90 %.1f ms, p99 %.1f ms, max %.1f ms", r.LatencyP50, r.LatencyP90, r.LatencyP99, r.LatencyMax)
	} else {
		line("latency", "not known: no sampled write committed in the measured time")
	}
	line("not committed", "%d refused as overload, %d failed", r.Refused, r.Failed)
	if r.FirstError != "" {
		line("first error", "%q", r.FirstError)
	}
	line("read back", "%d, all as written", r.ReadBack)
	if r.ViewChanges != nil {
		line("view changes", "%d", *r.ViewChanges)
	}
	if u := r.Usage; u != nil {
		line("a replica", "%.0f MB idle, %.0f MB at peak; %.1f µs of CPU and %.0f bytes of disk a transaction", u.IdleMemoryMB, u.PeakMemoryMB, u.CPUMicroseconds, u.DiskBytes)
		if u.RestartSeconds > 0 {
			line("restart", "%.1f s", u.RestartSeconds)
		}
	}
	return text.String()
}
