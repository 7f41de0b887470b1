// Package evaluation runs the experiments of docs/evaluation.md, and rewrites its tables and plots.
package evaluation

import (
	"context"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/kauri-ledger/kauri/lab/sim/measure"
)

const page = "docs/evaluation.md"

// A section fills the page between its two markers.
type section struct {
	name string
	run  func(*lab) string
}

var sections = []section{
	{"realistic", realistic}, {"thousand", thousand}, {"throughput", throughput}, {"seeds", paperSeeds}, {"stretch-table", stretchTable}, {"stretch", stretch}, {"automatic", automatic},
	{"recovery", recovery}, {"crashes", crashes}, {"load", load}, {"depth", depth}, {"phases", phases},
	{"crypto", cryptoCosts}, {"costs", costs}, {"reality", reality},
}

// Run rewrites the sections that are named, or all if none is.
func Run(ctx context.Context, only []string) error {
	for _, name := range only {
		if !slices.ContainsFunc(sections, func(s section) bool { return s.name == name }) {
			return fmt.Errorf("there is no section %q", name)
		}
	}
	l := &lab{ctx: ctx, results: map[measure.Experiment]measure.Result{}}
	for _, s := range sections {
		if len(only) > 0 && !slices.Contains(only, s.name) {
			continue
		}
		began, text := time.Now(), s.run(l)
		if l.err != nil {
			return fmt.Errorf("%s: %w", s.name, l.err)
		}
		if err := rewrite(s.name, text); err != nil {
			return err
		}
		fmt.Fprintf(os.Stderr, "%s took %s\n", s.name, time.Since(began).Round(time.Second))
	}
	return nil
}

func rewrite(name, text string) error {
	old, err := os.ReadFile(page)
	if err != nil {
		return err
	}
	begin, end := "<!-- "+name+" -->\n", "<!-- /"+name+" -->"
	before, rest, _ := strings.Cut(string(old), begin)
	_, after, found := strings.Cut(rest, end)
	if !found {
		return fmt.Errorf("%s has no markers for %s", page, name)
	}
	return os.WriteFile(page, []byte(before+begin+text+end+after), 0o644)
}

// A lab runs each experiment once. After an error it runs nothing more.
type lab struct {
	ctx     context.Context
	results map[measure.Experiment]measure.Result
	err     error
}

type option func(*measure.Experiment)

func experiment(system, network string, replicas int, options ...option) measure.Experiment {
	e := measure.Experiment{System: measure.Systems[system], Network: measure.Networks[network], Replicas: replicas, Seed: 1}
	for _, apply := range options {
		apply(&e)
	}
	return e
}

func (l *lab) run(system, network string, replicas int, options ...option) measure.Result {
	e := experiment(system, network, replicas, options...)
	result, done := l.results[e]
	if !done && l.err == nil {
		if result, l.err = measure.Run(l.ctx, e); l.err != nil {
			l.err = fmt.Errorf("%+v: %w", e, l.err)
		}
		l.results[e] = result
	}
	return result
}

// A table is Markdown, with its numbers on the right.
type table struct{ strings.Builder }

func newTable(textColumns int, headings ...string) *table {
	t := &table{}
	t.WriteString("| " + strings.Join(headings, " | ") + " |\n|")
	t.WriteString(strings.Repeat("---|", textColumns) + strings.Repeat("---:|", len(headings)-textColumns) + "\n")
	return t
}

func (t *table) row(cells ...any) {
	for _, cell := range cells {
		if number, ok := cell.(float64); ok {
			cell = thousands(number)
		}
		fmt.Fprintf(t, "| %v ", cell)
	}
	t.WriteString("|\n")
}

func thousands(number float64) string { return humanize.Commaf(math.RoundToEven(number)) }

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func value(p *float64) float64 {
	if p == nil {
		return 0
	}
	return *p
}
