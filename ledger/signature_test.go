package ledger

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha512"
	"slices"
	"testing"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// orderTwo is the point whose y is −1.
var orderTwo = [32]byte(slices.Concat([]byte{0xec}, bytes.Repeat([]byte{0xff}, 30), []byte{0x7f}))

// Replicas group their checks differently, so a verdict that depended on its batch would split them.
func TestASignatureHasOneVerdictInAnyBatch(t *testing.T) {
	message, private := []byte("m"), ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	honest := ed25519.Sign(private, message)
	// The base point is the key of the scalar 1, so the challenge itself is the second half of a signature whose R has small order.
	base := [32]byte(*curve.ED25519_BASEPOINT_COMPRESSED)
	withR := func(r [32]byte) []byte {
		digest := sha512.Sum512(slices.Concat(r[:], base[:], message))
		challenge, _ := scalar.NewFromBytesModOrderWide(digest[:])
		s, _ := challenge.MarshalBinary()
		return append(r[:], s...)
	}
	unreduced, _ := scalar.BASEPOINT_ORDER.MarshalBinary()
	overflowing := orderTwo
	overflowing[0] += 2 // Its y is the field's order plus 1, which is another spelling of the neutral point.
	type check struct {
		name      string
		key       [32]byte
		signature []byte
		holds     bool
	}
	checks := []check{
		{"an honest signature", [32]byte(private[32:]), honest, true},
		{"an R of small order", base, withR(orderTwo), true},
		{"an R that is not reduced", base, withR(overflowing), true},
		{"an S of zero, by a key of small order", orderTwo, append(orderTwo[:], make([]byte, 32)...), true},
		{"an S that is not reduced", orderTwo, append(orderTwo[:], unreduced...), false},
		{"another key's signature", base, honest, false},
		{"a key that is no point", [32]byte{2}, honest, false},
	}
	var batch signatureBatch
	verify := func(group ...check) {
		forged := make([]bool, len(group))
		for i, c := range group {
			batch.add(c.key, message, c.signature, &forged[i])
		}
		batch.flush()
		for i, c := range group {
			if forged[i] == c.holds {
				t.Errorf("%s, in a batch of %d that ends with %s: forged is %t", c.name, len(group), group[len(group)-1].name, forged[i])
			}
		}
	}
	for _, first := range checks {
		verify(first)
		for _, second := range checks {
			verify(first, second)
		}
	}
}

func TestAKeyPlusAPointOfSmallOrderIsUnusable(t *testing.T) {
	small, err := curve.NewEdwardsPoint().SetCompressedY(new(curve.CompressedEdwardsY(orderTwo)))
	if err != nil {
		t.Fatal(err)
	}
	twin := curve.NewCompressedEdwardsY().SetEdwardsPoint(small.Add(small, curve.ED25519_BASEPOINT_POINT))
	if unusableKey(txn.Ed25519Key(*curve.ED25519_BASEPOINT_COMPRESSED)) || !unusableKey(txn.Ed25519Key(*twin)) {
		t.Error("one holder could pass for two approvers, or for none")
	}
}
