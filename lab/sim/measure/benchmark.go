package measure

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"runtime"
	"slices"
	"time"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// fastest times one call. Whatever else the machine does can only add time, so it
// takes the best of several short batches.
func fastest(call func()) time.Duration {
	best := time.Hour
	for range 15 {
		start, calls := time.Now(), time.Duration(0)
		for ; time.Since(start) < 3*time.Millisecond; calls++ {
			call()
		}
		best = min(best, time.Since(start)/calls)
	}
	return best
}

// A Committee is real keys and their votes for one ballot, to time.
type Committee struct {
	message []byte
	keys    *bls.KeySet
	votes   [][]byte

	secpKeys  []*secp256k1.PublicKey
	secpVotes [][]byte
}

// NewCommittee signs with n keys of each kind.
func NewCommittee(n int) (*Committee, error) {
	ballot := chain.Ballot{Epoch: 1, View: 1, Ladder: make(chain.Ladder, 2)}
	c, voters := &Committee{message: ballot.Signed(chain.Hash{})}, make([]chain.Member, n)
	for i := range voters {
		seed := [32]byte{1, byte(i), byte(i >> 8)}
		key, secp := bls.DeriveKey(seed), secp256k1.PrivKeyFromBytes(seed[:])
		voters[i].VoteKey, c.votes = key.Public(), append(c.votes, key.Sign(c.message))
		c.secpKeys, c.secpVotes = append(c.secpKeys, secp.PubKey()), append(c.secpVotes, signSecp(secp, c.message))
	}
	var err error
	c.keys, err = bls.NewKeySet(voters)
	return c, err
}

// CertificateCosts is the time to add up the first n BLS votes, to check the sum,
// and to check as many secp256k1 votes.
func (c *Committee) CertificateCosts(n int) (sum, verify, secp time.Duration) {
	var signers bitmap.Set
	for position := range n {
		signers.Add(position)
	}
	var signature []byte
	// blst would spread a sum over every core.
	cores := runtime.GOMAXPROCS(1)
	sum = fastest(func() { signature, _ = bls.Sum(c.votes[:n]) })
	runtime.GOMAXPROCS(cores)
	verify = fastest(func() { mustVerify(c.keys.Verify(c.message, signers, signature)) })
	return sum, verify, fastest(func() {
		digest := sha256.Sum256(c.message)
		for i := range n {
			mustVerify(verifySecp(c.secpKeys[i], digest, c.secpVotes[i]))
		}
	})
}

func mustVerify(valid bool) {
	if !valid {
		panic("the benchmark's own signature does not verify")
	}
}

// MeasureCosts times this machine, but for Execute, Packet and Sync, which it leaves as they are by default.
func MeasureCosts() (Costs, error) {
	const n = 400
	c, err := NewCommittee(n)
	if err != nil {
		return Costs{}, err
	}
	costs := DefaultCosts
	_, costs.VerifyBLS, costs.VerifySecp = c.CertificateCosts(1)
	sum, verify, _ := c.CertificateCosts(n / 2)
	costs.AddSignature, costs.AddKey = sum/(n/2), max(0, verify-costs.VerifyBLS)/(n/2)

	key, secp, identity := bls.DeriveKey([32]byte{}), secp256k1.PrivKeyFromBytes([]byte{1}), ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	wave := make([]byte, 400)
	signature := ed25519.Sign(identity, wave)
	// Signing hashes a ballot to the curve, which spares the checks of it that follow.
	var ballots uint64
	costs.SignBLS = fastest(func() {
		ballots++
		key.Sign(binary.AppendUvarint(slices.Clip(c.message), ballots))
	})
	costs.SignSecp = fastest(func() { signSecp(secp, c.message) })
	costs.SignWave = fastest(func() { ed25519.Sign(identity, wave) })
	costs.VerifyWave = fastest(func() { mustVerify(ed25519.Verify(identity.Public().(ed25519.PublicKey), wave, signature)) })

	// A block of an eighth of a mebibyte is typical, and the worst case lacks a fifth of its data shards.
	block, stripe, coder := make([]byte, 128<<10), waves.Stripe{Shards: 64, Needed: 51}, waves.ReedSolomon{}
	var shards [][]byte
	costs.Hash = 8 * fastest(func() { chain.NewEntry(block) })
	costs.Encode = 8 * fastest(func() { shards, err = coder.Encode(stripe, block) })
	if err != nil {
		return costs, err
	}
	clear(shards[:stripe.Shards-stripe.Needed])
	costs.Decode = 8 * fastest(func() { _, err = coder.Decode(stripe, slices.Clone(shards), len(block)) })
	return costs, err
}
