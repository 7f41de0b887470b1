package message

import (
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/golden"
)

func TestGoldenBytes(t *testing.T) {
	all, chainID := samples(), chain.Hash{7}
	encodings := map[string][]byte{
		"signed-wave":         all["round"].(*Wave).Signed(chainID),
		"signed-striped-wave": all["striped-round"].(*Wave).Signed(chainID),
		"signed-heartbeat":    all["heartbeat"].(*Wave).Signed(chainID),
		"signed-vote":         all["standing"].(*Standing).High.Signed(chainID),
		"signed-new-view":     NewViewSigned(chainID, 4, all["standing"].(*Standing).High.Rank()),
	}
	var sampled [256]bool
	for name, m := range all {
		encodings[name], sampled[m.Frame()[0]] = m.Frame(), true
	}
	golden.Check(t, encodings)
	later := map[string][]byte{"signed-roll-call": laterSamples()["roll-call"].(*Wave).Call.Answer.Signed(chainID), "signed-token-seed": TokenSeed(chainID, 1e18, 7)}
	for name, m := range laterSamples() {
		later[name], sampled[m.Frame()[0]] = m.Frame(), true
	}
	golden.CheckVersion(t, 2, later)

	// The decoder says which kinds exist, the overlay's too. The zeros are a stamp.
	for kind := range sampled {
		_, err := Decode([]byte{byte(kind), 0, 0, 0})
		if known := err == nil || !strings.Contains(err.Error(), "unknown kind"); known != sampled[kind] {
			t.Errorf("kind %d: known is %t, but having golden bytes is %t", kind, known, sampled[kind])
		}
	}
}
