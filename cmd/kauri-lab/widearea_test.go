package main

import (
	"io"
	"reflect"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/lab/bench/widearea"
)

func TestWideAreaFlagsVaryOnlyWhatTheyName(t *testing.T) {
	choose := func(line string) []widearea.Case {
		cmd := newWideAreaCommand()
		if err := cmd.ParseFlags(strings.Fields(line)); err != nil {
			t.Fatal(err)
		}
		cases, err := chooseCases(cmd.Flags().Args(), cmd.Flags())
		if err != nil {
			t.Fatal(err)
		}
		return cases
	}
	named := widearea.Cases()
	clean, loss, four := named[0], named[2], named[5]
	clean.Cut = "tokyo"
	loss.Mbps, loss.Regions = []float64{10, 0.5}, []string{"tokyo", "oregon"}
	four.Mbps, four.Regions, four.RoundTrip = loss.Mbps, loss.Regions, 0
	for line, want := range map[string][]widearea.Case{
		"--json":      named,
		"--cut tokyo": {clean},
		"loss-1 lone-4 --mbps 10,0.5 --regions tokyo,oregon": {loss, four},
	} {
		if got := choose(line); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", line, got)
		}
	}
}

func TestWideAreaNamesAWrongFlag(t *testing.T) {
	for line, cause := range map[string]string{
		"windy":                                "the cases are",
		"--regions mars":                       "--regions",
		"--rtt 1s --regions tokyo":             "rtt",
		"--mbps 25,NaN":                        "--mbps",
		"--loss 1":                             "--loss",
		"lone-4 --gateway 4":                   "from 0 to 3",
		"lone-4 --cut tokyo":                   "--cut",
		"--halve 0 --at 25s":                   "--at",
		"--duration 1500ms":                    "--duration",
		"--tcp-inbound":                        "--tcp-flow",
		"--binary /no/such/file":               "--binary",
		"--binary go --cometbft /no/such/file": "--cometbft",
	} {
		root := newRootCommand()
		root.SetArgs(strings.Fields("wide-area " + line))
		root.SetErr(io.Discard)
		if err := root.ExecuteContext(t.Context()); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, and want a word on %s", line, err, cause)
		}
	}
}
