package scenarios

import (
	"encoding/json"
	"flag"
	"os"
	"reflect"
	"testing"

	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

const vectorsFile = "vectors.json"

var update = flag.Bool("update", false, "make "+vectorsFile+" anew, on a new chain")

// vectors are what a verifier in any language must agree with.
type vectors struct {
	Genesis string `json:"genesis"`
	Chain   string `json:"chain"`
	// Contents gives the hash of each transaction's JSON.
	Contents map[string]string `json:"contents"`
	Proofs   []vector          `json:"proofs"`
}

type vector struct {
	Name string `json:"name"`
	// After is a true proof that the verifier has seen before.
	After string `json:"after,omitempty"`
	Proof string `json:"proof"`
	// Claim is what `kauri verify --json` prints, or empty if the proof is forged.
	Claim string `json:"claim,omitempty"`
	// OddlySpelt lets a verifier refuse the proof, though it may give no other claim.
	OddlySpelt bool `json:"oddly_spelt,omitempty"`
}

func (v vector) allows(claim string) bool {
	return sameClaim(claim, v.Claim) || v.OddlySpelt && sameClaim(claim, "")
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func readVectors() (v vectors) {
	if err := json.Unmarshal(must(os.ReadFile(vectorsFile)), &v); err != nil {
		panic(err)
	}
	return v
}

// claimOf gives what the Go verifier makes of a proof, or nothing if it refuses it.
func claimOf(genesis *ledger.Genesis, v vector) string {
	verifier := proofcore.NewVerifier(genesis)
	if v.After != "" {
		must(verifier.VerifyFile([]byte(v.After)))
	}
	pages, err := verifier.VerifyFile([]byte(v.Proof))
	if err != nil {
		return ""
	}
	return string(must(txn.Marshal(proofcore.Summarize(pages))))
}

func contentOf(payload string) string {
	request := must(txn.Parse([]byte(payload)))
	return txn.Content(request.Transaction.Append(nil)).String()
}

// sameClaim passes over how JSON is spelt, and over fields that say nothing.
func sameClaim(a, b string) bool {
	var x, y any
	_, _ = json.Unmarshal([]byte(a), &x), json.Unmarshal([]byte(b), &y) // What is not JSON is no claim.
	return reflect.DeepEqual(withoutZeros(x), withoutZeros(y))
}

func withoutZeros(node any) any {
	switch node := node.(type) {
	case map[string]any:
		for name, field := range node {
			if list, isList := withoutZeros(field).([]any); name != "value" && (field == nil || reflect.ValueOf(field).IsZero() || isList && len(list) == 0) {
				delete(node, name)
			}
		}
	case []any:
		for _, item := range node {
			withoutZeros(item)
		}
	}
	return node
}

func TestGoAgreesWithTheVectors(t *testing.T) {
	if *update {
		writeVectors(t)
	}
	v := readVectors()
	genesis := must(ledger.ParseGenesis([]byte(v.Genesis)))
	if genesis.ChainID().String() != v.Chain {
		t.Errorf("the chain is %s", genesis.ChainID())
	}
	for payload, want := range v.Contents {
		if got := contentOf(payload); got != want {
			t.Errorf("%s has content %s", payload, got)
		}
	}
	for _, proof := range v.Proofs {
		if got := claimOf(genesis, proof); !proof.allows(got) {
			t.Errorf("%s: got %q", proof.Name, got)
		}
	}
}
