package sim

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/overlay/multisig"
)

// FakeCrypto stands in for Ed25519 and BLS at a thousandth of the cost. Its
// signatures have the real sizes and add up as BLS ones do, errors that cancel
// included. Anyone could forge them; the simulator's adversaries do not.
type FakeCrypto struct{ Member chain.Member }

// FakeMember makes a member with keys for FakeCrypto.
func FakeMember(id chain.ID) chain.Member {
	m := chain.Member{ID: id, Identity: chain.Identity(IdentityKey(id)[ed25519.SeedSize:])}
	copy(m.VoteKey[:], m.Identity[8:])
	return m
}

// IdentityKey is a member's real key, which it needs as a gateway.
func IdentityKey(id chain.ID) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(binary.BigEndian.AppendUint32(make([]byte, ed25519.SeedSize-4), uint32(id)))
}

func digest(message []byte) uint64 {
	sum := sha256.Sum256(message)
	return binary.LittleEndian.Uint64(sum[:])
}

// share mixes a key and a digest, so that no sum of other shares gives it but by chance.
func share(key []byte, digest uint64) uint64 {
	x := binary.LittleEndian.Uint64(key[8:]) ^ digest
	x = (x ^ x>>31) * 0x9e3779b97f4a7c15
	return (x ^ x>>29) * 0xd6e8feb86659fd93
}

func fakeSignature(value uint64, size int) []byte {
	signature := make([]byte, size)
	binary.LittleEndian.PutUint64(signature, value)
	return signature
}

// Identity implements consensus.Crypto.
func (c FakeCrypto) Identity() chain.Identity { return c.Member.Identity }

// SignWave implements consensus.Crypto.
func (c FakeCrypto) SignWave(message []byte) []byte {
	return fakeSignature(share(c.Member.Identity[:], digest(message)), ed25519.SignatureSize)
}

// SignVote implements consensus.Crypto.
func (c FakeCrypto) SignVote(message []byte) []byte {
	return fakeSignature(share(c.Member.VoteKey[:], digest(message)), bls.SignatureSize)
}

// Keys implements consensus.Crypto.
func (FakeCrypto) Keys(validators *chain.Validators) (contract.Keys, error) {
	return FakeKeys(validators.Voters), nil
}

// FakeKeys checks the signatures of FakeCrypto.
type FakeKeys []chain.Member

// Verify implements overlay.Scheme.
func (k FakeKeys) Verify(message []byte, signers bitmap.Set, signature []byte) bool {
	if len(signers) == 0 || !signers.Below(len(k)) {
		return false
	}
	d, sum := digest(message), uint64(0)
	for position := range signers.All() {
		sum += share(k[position].VoteKey[:], d)
	}
	return bytes.Equal(signature, fakeSignature(sum, bls.SignatureSize))
}

// Sum implements overlay.Scheme.
func (FakeKeys) Sum(votes multisig.Collection) ([]byte, error) {
	if len(votes) == 0 || slices.ContainsFunc(votes, func(a multisig.Aggregate) bool { return len(a.Signature) != bls.SignatureSize }) {
		return nil, errors.New("not a signature")
	}
	var sum uint64
	for _, a := range votes {
		sum += binary.LittleEndian.Uint64(a.Signature)
	}
	return fakeSignature(sum, bls.SignatureSize), nil
}

// VerifyWave implements consensus.Keys.
func (k FakeKeys) VerifyWave(position int, message, signature []byte) bool {
	return bytes.Equal(signature, FakeCrypto{k[position]}.SignWave(message))
}
