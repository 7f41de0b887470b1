package envelope

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func leafOf(t testing.TB, account, payload string) *Submission {
	body, err := txn.SignBatch(chain.Hash{}, account, ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), [][]byte{[]byte(payload)})
	if err != nil {
		t.Fatal(err)
	}
	requests, err := txn.ParseSignedBatch(body)
	if err != nil || requests[0].Err != nil {
		t.Fatal(payload, err, requests[0].Err)
	}
	s, err := NewSubmission(chain.Hash{}, requests[0], Bearer{})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// Blocks hold these bytes, so they change only with a new protocol.
func TestShorthandIsPinned(t *testing.T) {
	const payment = `{"nonce":"n","memo":"oak","ops":[{"op":"add","key":"balance/alder","amount":"-12.5","min":"0"},{"op":"add","key":"balance/birch","amount":"12.5"}]}`
	const want = "\x05\x05alder\x01n\x02oak\x08balance/\x1f\x1812.5\x19\x11balance/birch\x1712.5\x1c"
	if got := leafOf(t, "alder", payment).Encoded; string(got) != want {
		t.Errorf("a payment is %q", got)
	}
	if got := fmt.Sprintf("%.8x", sha256.Sum256([]byte(strings.Join(phrases[:], "\x00")))); got != "6c5d394ba8aea34e" {
		t.Errorf("the phrases have the digest %s", got)
	}
}

func TestALeafMeansAndWeighsTheSameInShorthand(t *testing.T) {
	random, shortened := rand.New(rand.NewPCG(1, 2)), 0
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	for range 2000 {
		account, ops := pick("a", "alder", "op", "nonce", "add"), []string{}
		for range 1 + random.IntN(24) {
			ops = append(ops, fmt.Sprintf(pick(`{"op":"add","key":%q,"amount":"-1","min":"0.5"}`, `{"op":"put","key":%q,"value":{"op":"add","key":"é"}}`, `{"op":"delete",`+"\t\r\n"+`"key":%q}`), pick(account, "k")))
		}
		payload := `{"nonce":"` + account + pick(`",`, `","if":[{"key":"k","exists":false}],`, `","memo":"\u001f",`) + `"ops":[` + strings.Join(ops, ",") + "]}"
		s := leafOf(t, account, payload)
		got, err := DecodeSubmission(chain.Hash{}, s.Encoded)
		if err != nil || string(got.Signed.Payload) != payload || got.Content != s.Content || SenderOf(s.Encoded) != account {
			t.Fatalf("%s comes back as %+v, %v", payload, got, err)
		}
		plain := append(wire.Bytes([]byte{KindLeaf}, account), payload...)
		if short, long := weighItem(s.Encoded, false, protocol.Newest), weighItem(plain, false, protocol.Newest); short.Own != long.Own || short.Allowance < long.Allowance {
			t.Fatalf("%s weighs %+v, and spelled out %+v", payload, short, long)
		}
		if len(s.Encoded) < len(plain) {
			shortened++
		}
	}
	if shortened < 1000 || shortened == 2000 {
		t.Errorf("%d were shortened", shortened)
	}
}

func TestShorthandThatStandsForTooMuchIsMalformed(t *testing.T) {
	for nonce, wellFormed := range map[string]bool{strings.Repeat("\x1f", 50): true, strings.Repeat("\x1f", 300): false, "\x00": false, "\x1e": false} {
		item := "\x05\x05alder\x01n" + nonce + "\x0ck\x1c"
		if _, err := DecodeSubmission(chain.Hash{}, []byte(item)); (err == nil) != wellFormed {
			t.Errorf("%q: %v", item, err)
		}
	}
	for size, wellFormed := range map[int]bool{maxShorthandBytes: true, maxShorthandBytes + 1: false} {
		item := "\x05\x05alder\x01n\x0bk\x1b" + strings.Repeat("x", size-len(`{"nonce":"n","ops":[{"op":"put","key":"k","value":""}]}`)) + "\x1c"
		if _, err := DecodeSubmission(chain.Hash{}, []byte(item)); (err == nil) != wellFormed {
			t.Errorf("a payload of %d bytes: %v", size, err)
		}
	}
}
