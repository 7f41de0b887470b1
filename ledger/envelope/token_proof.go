package envelope

import (
	"bytes"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A token proof shows that an entry's gateway was shown a token: the token's key signs the entry,
// once for all the transactions in it.
//
// It has the layout of a signed item with no account, no payload and one signature. So every protocol
// weighs it as a signature, and to those before 3 it is a malformed transaction, which leaves no trace.
var tokenProofStart = [...]byte{KindSigned, 0, 0, 1}

const tokenProofBytes = len(tokenProofStart) + ed25519.PublicKeySize + ed25519.SignatureSize

// TokenMessage is what a token's key signs, given an entry up to its first token proof.
// That holds the gateway's id, so no other replica can use the proof.
func TokenMessage(chainID chain.Hash, unproven []byte) []byte {
	return entryMessage("kauri/token-proof/v1", chainID, unproven)
}

func distinctSeeds(submissions []*Submission) (seeds []txn.TokenSeed) {
	seen := map[txn.TokenSeed]bool{}
	for _, s := range submissions {
		if s.TokenSeed != nil && !seen[*s.TokenSeed] {
			seen[*s.TokenSeed], seeds = true, append(seeds, *s.TokenSeed)
		}
	}
	return seeds
}

func appendTokenProofs(entry []byte, chainID chain.Hash, seeds []txn.TokenSeed) []byte {
	if len(seeds) == 0 {
		return entry
	}
	message := TokenMessage(chainID, entry)
	for _, seed := range seeds {
		key := ed25519.NewKeyFromSeed(seed[:])
		entry = append(wire.Uvarint(entry, uint64(tokenProofBytes)), tokenProofStart[:]...)
		entry = append(append(entry, key[ed25519.SeedSize:]...), ed25519.Sign(key, message)...)
	}
	return entry
}

func isTokenProof(item []byte) bool {
	return len(item) == tokenProofBytes && bytes.HasPrefix(item, tokenProofStart[:])
}

func readTokenProof(item []byte) txn.Signature {
	return txn.ReadSigned(wire.NewReader(item[1:])).Signatures[0]
}
