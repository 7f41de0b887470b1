package ledger_test

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func TestTheChainIDFollowsTheMeaningAndNotTheLayout(t *testing.T) {
	g := closedGenesis(2)
	file, _ := g.File()
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+strings.ReplaceAll(string(file), "\n", "\r\n"))))
	for _, saved := range []string{string(file), string(wide), "\ufeff" + strings.ReplaceAll(string(file), `"name"`, `"Name"`)} {
		if parsed, err := ledger.ParseGenesis([]byte(saved)); err != nil || parsed.ChainID() != g.ChainID() {
			t.Errorf("%.20q: %v", saved, err)
		}
	}
	for _, edit := range [][2]string{
		{`"phases": 2`, `"phases": 3`}, {`"fanout": 0`, `"fanout": 2`}, {`"open": false`, `"open": true`}, {`: 60`, `: 61`}, {`2030`, `2031`},
		{`threshold": 2`, `threshold": 1`}, {`:7000`, `:7001`}, {`drop/`, `drip/`}, {`"format": 1,`, `"format": 1, "name": "x",`},
	} {
		if parsed, err := ledger.ParseGenesis([]byte(strings.Replace(string(file), edit[0], edit[1], 1))); err != nil || parsed.ChainID() == g.ChainID() {
			t.Errorf("%s does not change the chain id: %v", edit[1], err)
		}
	}
}

func TestABadGenesisSaysWhy(t *testing.T) {
	for want, spoil := range map[string]func(*ledger.Genesis){
		"upgrade kauri":                 func(g *ledger.Genesis) { g.Format = 99 },
		"phases must be":                func(g *ledger.Genesis) { g.Phases = 1 },
		"at least one validator":        func(g *ledger.Genesis) { g.Members = nil },
		"proof of possession":           func(g *ledger.Genesis) { g.Members[1].Possession = g.Members[0].Possession },
		"same identity as member 0":     func(g *ledger.Genesis) { g.Members[1].Identity = g.Members[0].Identity },
		"same address as member 1":      func(g *ledger.Genesis) { g.Members[3].Address = g.Members[1].Address },
		"needs an admin":                func(g *ledger.Genesis) { g.Accounts = nil },
		"name is used twice":            func(g *ledger.Genesis) { g.Accounts[1].Name = "admin" },
		"not a usable Ed25519":          func(g *ledger.Genesis) { g.Accounts[1].Keys = []txn.Key{{Point: [32]byte{1}}} },
		"but there are 2 admin keys":    func(g *ledger.Genesis) { g.Accounts[1].Keys = []txn.Key{ledgertest.Public("admin")} },
		"another account has the same ": func(g *ledger.Genesis) { g.Accounts[2].Tokens = g.Accounts[1].Tokens },
	} {
		g := closedGenesis(3)
		spoil(g)
		file, _ := g.File()
		if _, err := ledger.ParseGenesis(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for text, want := range map[string]string{
		`{"fanuot":1}`: `did you mean "fanout"?`, `{"open":true,"open":false}`: "twice", `{"phases":"2"}`: "phases cannot be a string",
		`{"members":[{"addr3ss":""}]}`: `did you mean "address"?`, `{"novelty":1,"phases":"x","format":99}`: "format 99, and this version reads only up to 3",
	} {
		if _, err := ledger.ParseGenesis([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzGenesis(f *testing.F) {
	file, _ := ledgertest.Genesis(1).File()
	f.Add(file)
	f.Fuzz(func(t *testing.T, data []byte) {
		g, err := ledger.ParseGenesis(data)
		if err != nil {
			return
		}
		saved, _ := g.File()
		if again, err := ledger.ParseGenesis(saved); err != nil || again.Checkpoint() != g.Checkpoint() {
			t.Fatalf("saving it changes it: %v", err)
		}
	})
}
