package measure

import (
	"crypto/sha256"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/decred/dcrd/dcrec/secp256k1/v4/ecdsa"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/multisig"
)

const secpSignatureSize = 64

// secpCrypto votes as the paper's baseline does: a certificate lists a real
// secp256k1 signature for each signer, in order of position.
type secpCrypto struct {
	contract.Crypto
	key *secp256k1.PrivateKey
	set *secpSet
}

// A secpSet checks each signature once for all replicas, and charges each of them for it.
type secpSet struct {
	meter   *meter
	keys    []*secp256k1.PublicKey
	checked map[secpVote]bool
}

type secpVote struct {
	digest    [32]byte
	signature [secpSignatureSize]byte
	position  int
}

func (s *secpSet) join(member chain.Member, waves contract.Crypto) secpCrypto {
	key := secp256k1.PrivKeyFromBytes(member.Identity[:])
	s.keys = append(s.keys, key.PubKey())
	return secpCrypto{waves, key, s}
}

func (c secpCrypto) SignVote(message []byte) []byte {
	c.set.meter.spent += c.set.meter.SignSecp
	return signSecp(c.key, message)
}

func signSecp(key *secp256k1.PrivateKey, message []byte) []byte {
	digest := sha256.Sum256(message)
	return ecdsa.SignCompact(key, digest[:], true)[1:]
}

func verifySecp(key *secp256k1.PublicKey, digest [32]byte, signature []byte) bool {
	var r, s secp256k1.ModNScalar
	return !r.SetByteSlice(signature[:32]) && !s.SetByteSlice(signature[32:]) && ecdsa.NewSignature(&r, &s).Verify(digest[:], key)
}

func (c secpCrypto) Keys(validators *chain.Validators) (contract.Keys, error) {
	waves, err := c.Crypto.Keys(validators)
	return secpKeys{waves, c.set}, err
}

type secpKeys struct {
	contract.Keys
	set *secpSet
}

func (k secpKeys) Verify(message []byte, signers bitmap.Set, signatures []byte) bool {
	s := k.set
	if !signers.Below(len(s.keys)) || len(signatures) != signers.Count()*secpSignatureSize {
		return false
	}
	s.meter.spread += s.meter.VerifySecp * time.Duration(signers.Count())
	digest := sha256.Sum256(message)
	for position := range signers.All() {
		vote := secpVote{digest, [secpSignatureSize]byte(signatures), position}
		if !s.checked[vote] && !verifySecp(s.keys[position], digest, vote.signature[:]) {
			return false
		}
		s.checked[vote], signatures = true, signatures[secpSignatureSize:]
	}
	return true
}

func (secpKeys) Sum(votes multisig.Collection) (list []byte, err error) {
	byPosition := map[int][]byte{}
	for _, a := range votes {
		if len(a.Signature) != a.Signers.Count()*secpSignatureSize {
			return nil, errors.New("not a list of signatures")
		}
		rest := a.Signature
		for position := range a.Signers.All() {
			byPosition[position], rest = rest[:secpSignatureSize], rest[secpSignatureSize:]
		}
	}
	for _, position := range slices.Sorted(maps.Keys(byPosition)) {
		list = append(list, byPosition[position]...)
	}
	return list, nil
}
