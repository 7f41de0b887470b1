package release

import (
	"os"
	"reflect"
	"testing"

	"github.com/kauri-ledger/kauri/ledger"
)

// Of the package ledger, the manual shows only ParseGenesis, so this test holds it in place of apidiff.
func TestAProgramThatParsesAGenesisStillWorks(t *testing.T) {
	const signature = "func([]uint8) (*ledger.Genesis, error)"
	if now := reflect.TypeOf(ledger.ParseGenesis).String(); now != signature {
		t.Errorf("ParseGenesis was released as %s, and is now %s", signature, now)
	}
	file, err := os.ReadFile("../../cmd/kauri/testdata/released/format-1/net/genesis.json")
	if err != nil {
		t.Fatal(err)
	}
	g, err := ledger.ParseGenesis(file)
	if err != nil {
		t.Fatal(err)
	}
	got := []any{
		g.Format, g.Name, g.Time.Year(), g.Phases, g.Fanout, g.Open, g.ClockBoundSeconds, g.AdminThreshold,
		g.Members[1].Address, g.Accounts[0].Name, g.ChainID().String(),
	}
	want := []any{1, "", 2026, 2, 0, false, 60, 1, "127.0.0.1:9081", "admin", "a3131e9dcc2c2594acc09d86dd3f71316300e2f02c085410b3bbccd69b377e5a"}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}
