// Package everyday measures what applications do, on real processes and through the interfaces that users call.
// Each case runs at a size and at ten times that, so that a cost which grows faster than its job shows.
package everyday

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
)

// Options apply to every case.
type Options struct {
	// Binary is the kauri to measure, and Dir is where its networks go.
	Binary, Dir string
	// Postgres is a database for the mirror, or empty.
	Postgres string
	Replicas int
	Scale    float64
	// Progress, if set, is told of each ledger as it starts.
	Progress func(share float64, name string)
}

// A Case is one row of the table.
type Case struct {
	Name string `json:"case"`
	Does string `json:"does"`
	// Through is the interface that it calls.
	Through string `json:"through"`
	// JobGrowth is how many times as much there is to do at the larger size.
	JobGrowth int `json:"job_growth"`

	// measured does the work, and checks its answers.
	measured step
	// Neither before nor after is timed.
	before, after step
}

// A Sample is what a case took at one size.
type Sample struct {
	Size    int     `json:"size"`
	Seconds float64 `json:"seconds"`
	// CPUSeconds is the sum over the replicas. PeakMB is the most that any has held since it started, and DiskMB their mean.
	CPUSeconds float64 `json:"cpu_seconds"`
	PeakMB     float64 `json:"peak_memory_mb"`
	DiskMB     float64 `json:"disk_mb,omitempty"`
	// These are of the kauri commands that the case ran.
	CommandCPUSeconds float64 `json:"command_cpu_seconds,omitempty"`
	CommandPeakMB     float64 `json:"command_peak_memory_mb,omitempty"`
}

// Growth is the ratio of the larger size's cost to the smaller's. CPU counts replicas and commands, and Memory is the worse of the two.
type Growth struct {
	Time   float64 `json:"time"`
	CPU    float64 `json:"cpu"`
	Memory float64 `json:"memory"`
}

// A Row is a case at both sizes.
type Row struct {
	Case
	Small  Sample `json:"small"`
	Large  Sample `json:"large"`
	Growth Growth `json:"growth"`
}

// Cases lists them all, in the table's order.
func Cases() (all []Case) {
	for _, s := range scenarios {
		all = append(all, s.cases...)
	}
	return all
}

// Run runs the cases that are named, or all. It goes on after one fails, and gives the rows of the rest with the error.
func Run(ctx context.Context, options Options, names []string) (rows []Row, failures error) {
	chosen, err := choose(options, names)
	if err != nil {
		return nil, err
	}
	for i, s := range chosen {
		var samples [2][]Sample
		for j, times := range []int{1, 10} {
			if options.Progress != nil {
				options.Progress((float64(i)+0.2*float64(j))/float64(len(chosen)), s.cases[0].Name)
			}
			if samples[j], err = s.run(ctx, options, times*options.scaled(s.size)); err != nil {
				failures = errors.Join(failures, err)
				break
			}
		}
		for j, large := range samples[1] {
			small := samples[0][j]
			rows = append(rows, Row{s.cases[j], small, large, Growth{
				Time:   ratio(large.Seconds, small.Seconds),
				CPU:    ratio(large.CPUSeconds+large.CommandCPUSeconds, small.CPUSeconds+small.CommandCPUSeconds),
				Memory: max(ratio(large.PeakMB, small.PeakMB), ratio(large.CommandPeakMB, small.CommandPeakMB)),
			}})
		}
		if ctx.Err() != nil {
			break
		}
	}
	return rows, failures
}

func (o Options) scaled(amount int) int { return max(int(float64(amount)*o.Scale), 1) }

// ratio is 0 where the smaller figure was too small to measure.
func ratio(large, small float64) float64 {
	if small == 0 {
		return 0
	}
	return large / small
}

// choose gives the scenarios that have any of the cases, with only those.
func choose(options Options, names []string) (chosen []scenario, _ error) {
	var known []string
	for _, c := range Cases() {
		known = append(known, c.Name)
	}
	switch unknown := slices.IndexFunc(names, func(name string) bool { return !slices.Contains(known, name) }); {
	case unknown >= 0:
		return nil, fmt.Errorf("the cases are %s, not %q", strings.Join(known, ", "), names[unknown])
	case !(options.Scale > 0 && options.Scale <= 10) || options.Replicas < 1 || options.Replicas > 100:
		return nil, errors.New("the scale is above 0 and at most 10, and there are from 1 to 100 replicas")
	case options.Postgres == "" && slices.Contains(names, mirrorCase):
		return nil, errors.New("the mirror's case needs --postgres")
	}
	for _, s := range scenarios {
		s.cases = slices.DeleteFunc(slices.Clone(s.cases), func(c Case) bool {
			return len(names) > 0 && !slices.Contains(names, c.Name) || c.Name == mirrorCase && options.Postgres == ""
		})
		if len(s.cases) > 0 {
			chosen = append(chosen, s)
		}
	}
	return chosen, nil
}

// WriteTable gives each figure at the smaller size, and then at the larger.
func WriteTable(w io.Writer, rows []Row) error {
	if len(rows) == 0 {
		return nil
	}
	both := func(format string, small, large float64) string {
		if small+large == 0 {
			return "-"
		}
		return fmt.Sprintf(format+" → "+format, small, large)
	}
	times := func(growth float64) string {
		if growth == 0 {
			return "-"
		}
		return fmt.Sprintf("%.1f", growth)
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "CASE\tTHROUGH\tSIZE\tSECONDS\tREPLICAS' CPU S\tPEAK MB\tCOMMAND'S CPU S\tPEAK MB\tJOB ×\tTIME ×\tCPU ×\tMEMORY ×")
	for _, r := range rows {
		a, b := r.Small, r.Large
		fmt.Fprintln(table, strings.Join([]string{
			r.Name, r.Through, both("%.0f", float64(a.Size), float64(b.Size)), both("%.2f", a.Seconds, b.Seconds),
			both("%.2f", a.CPUSeconds, b.CPUSeconds), both("%.0f", a.PeakMB, b.PeakMB),
			both("%.2f", a.CommandCPUSeconds, b.CommandCPUSeconds), both("%.0f", a.CommandPeakMB, b.CommandPeakMB),
			fmt.Sprint(r.JobGrowth), times(r.Growth.Time), times(r.Growth.CPU), times(r.Growth.Memory),
		}, "\t"))
	}
	return table.Flush()
}
