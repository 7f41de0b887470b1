package txn

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"encoding/asn1"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
)

func TestP256AgreesWithWycheproof(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(os.Getenv("KAURI_TEST_VECTORS"), "wycheproof", "ecdsa_secp256r1_sha256_p1363_test.json"))
	if err != nil {
		t.Skip("KAURI_TEST_VECTORS does not have Wycheproof's")
	}
	var file struct {
		TestGroups []struct {
			PublicKey struct{ Uncompressed string }
			Tests     []struct{ Comment, Msg, Sig, Result string }
		}
	}
	if err := json.Unmarshal(text, &file); err != nil || len(file.TestGroups) == 0 {
		t.Fatal("there are no vectors: ", err)
	}
	checked := 0
	for _, group := range file.TestGroups {
		point, _ := hex.DecodeString(group.PublicKey.Uncompressed)
		key := Key{2 + point[64]&1, [32]byte(point[1:])}
		for _, test := range group.Tests {
			message, _ := hex.DecodeString(test.Msg)
			signature, _ := hex.DecodeString(test.Sig)
			if checked++; (len(signature) == SignatureBytes && key.Verifies(message, [SignatureBytes]byte(signature))) != (test.Result == "valid") {
				t.Errorf("%s should be %s", test.Comment, test.Result)
			}
		}
	}
	t.Log(checked, "vectors")
}

// Whether a signature holds is a consensus rule, so one is pinned with each way of altering it.
func TestAPinnedP256SignatureHoldsWithEitherSAndNoOther(t *testing.T) {
	private, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), bytes.Repeat([]byte{1}, 32))
	if err != nil {
		t.Fatal(err)
	}
	key, _ := KeyOf(private.Public())
	signed := &Signed{Account: "bank", Payload: []byte(`{"nonce":"1","ops":[{"op":"delete","key":"k"}]}`)}
	digest := sha256.Sum256(signed.MessageFor(chain.Hash{7}, key))
	var made struct{ R, S *big.Int }
	der, errSign := private.Sign(nil, digest[:], crypto.SHA256) // With no randomness, it signs as RFC 6979 does.
	_, err = asn1.Unmarshal(der, &made)
	manual, errRead := os.ReadFile("../../docs/formats.md")
	if err := errors.Join(errSign, err, errRead); err != nil {
		t.Fatal(err)
	}
	if row := fmt.Sprintf("| key | `%s` |\n| signature | `%064x%064x` |", key, made.R, made.S); !bytes.Contains(manual, []byte(row)) {
		t.Errorf("docs/formats.md lacks\n%s", row)
	}
	order := elliptic.P256().Params().N
	for s, want := range map[*big.Int]bool{made.S: true, new(big.Int).Sub(order, made.S): true, new(big.Int).Add(made.S, big.NewInt(1)): false, new(big.Int): false, order: false} {
		signature := append(made.R.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...)
		if signed.Holds(chain.Hash{7}, Signature{key, [SignatureBytes]byte(signature)}) != want {
			t.Errorf("with s = %x it should be %t", s, want)
		}
	}
}
