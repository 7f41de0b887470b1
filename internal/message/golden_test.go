package message

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/wire"
)

var update = flag.Bool("update", false, "write the golden file of a new wire version")

// Replicas of different releases talk to each other, so these bytes change only with wire.Version.
func TestGoldenBytes(t *testing.T) {
	all, chainID := samples(), chain.Hash{7}
	golden := map[string][]byte{
		"signed-wave":     all["round"].(*Wave).Signed(chainID),
		"signed-vote":     all["standing"].(*Standing).High.Signed(chainID),
		"signed-new-view": NewViewSigned(chainID, 4, all["standing"].(*Standing).High.Rank()),
	}
	for name, m := range all {
		golden[name] = m.Frame()
	}
	var got []string
	for _, name := range slices.Sorted(maps.Keys(golden)) {
		got = append(got, fmt.Sprintf("%s %x\n", name, golden[name]))
	}
	file := fmt.Sprintf("testdata/wire-%d.txt", wire.Version)
	if *update {
		if err := os.WriteFile(file, []byte(strings.Join(got, "")), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(want)) {
		if !slices.Contains(got, line) {
			t.Errorf("the encoding of %s has changed", strings.Fields(line)[0])
		}
	}
	if lines := strings.Count(string(want), "\n"); lines != len(got) {
		t.Errorf("%s pins %d encodings of %d", file, lines, len(got))
	}
}
