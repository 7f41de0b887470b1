package measure

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bitmap"
	"github.com/kauri-ledger/kauri/overlay/multisig"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// Costs is the processor time of each kind of work, on one core.
type Costs struct {
	// SignBLS is a vote. VerifyBLS is a pairing check, after AddKey for each key
	// that is added or taken away, and AddSignature for each aggregate in a sum.
	SignBLS, VerifyBLS, AddKey, AddSignature time.Duration
	SignSecp, VerifySecp                     time.Duration
	SignWave, VerifyWave                     time.Duration
	// These are for a mebibyte.
	Hash, Encode, Decode time.Duration
	// Execute is all that one write costs the ledger and its store.
	Execute time.Duration
	// Packet is that of sending or receiving one, and Sync the wait for a synced write.
	Packet, Sync time.Duration
}

// DefaultCosts is from MeasureCosts on the machine that docs/evaluation.md
// names. Fixed costs let a run give the same result anywhere.
var DefaultCosts = Costs{
	SignBLS: 330 * time.Microsecond, VerifyBLS: 1100 * time.Microsecond, AddKey: 500 * time.Nanosecond, AddSignature: 27 * time.Microsecond,
	SignSecp: 31 * time.Microsecond, VerifySecp: 120 * time.Microsecond,
	SignWave: 20 * time.Microsecond, VerifyWave: 45 * time.Microsecond,
	Hash: 620 * time.Microsecond, Encode: 1100 * time.Microsecond, Decode: 1400 * time.Microsecond,
	Execute: 16 * time.Microsecond, Packet: 5 * time.Microsecond, Sync: 900 * time.Microsecond,
}

// A meter adds up the cost of the work that the simulator is doing for some node.
type meter struct {
	Costs
	// spent is processor time, and waited the rest.
	spent, waited time.Duration
	// spread is processor time that can use every core.
	spread time.Duration
}

func perMebibyte(cost time.Duration, bytes int) time.Duration {
	return cost * time.Duration(bytes) >> 20
}

// meteredCrypto charges for BLS while it uses the fake.
type meteredCrypto struct {
	contract.Crypto
	*meter
}

func (c meteredCrypto) SignVote(message []byte) []byte {
	c.spent += c.SignBLS
	return c.Crypto.SignVote(message)
}

func (c meteredCrypto) SignWave(message []byte) []byte {
	c.spent += c.Costs.SignWave
	return c.Crypto.SignWave(message)
}

func (c meteredCrypto) Keys(validators *chain.Validators) (contract.Keys, error) {
	keys, err := c.Crypto.Keys(validators)
	return meteredKeys{keys, c.meter, len(validators.Voters)}, err
}

type meteredKeys struct {
	contract.Keys
	meter  *meter
	voters int
}

func (k meteredKeys) Verify(message []byte, signers bitmap.Set, signature []byte) bool {
	k.meter.spent += k.meter.VerifyBLS + k.meter.AddKey*time.Duration(min(signers.Count(), k.voters-signers.Count()))
	return k.Keys.Verify(message, signers, signature)
}

func (k meteredKeys) Sum(votes multisig.Collection) ([]byte, error) {
	k.meter.spent += k.meter.AddSignature * time.Duration(len(votes))
	return k.Keys.Sum(votes)
}

// meteredCoder charges every replica for decoding a stripe and hashing its block, but does
// that only for the first. The leader here is correct, so any shards give the same bytes.
type meteredCoder struct {
	*meter
	decoded latest[[]byte]
	bodies  latest[message.Body]
}

var _ message.TipReader = (*meteredCoder)(nil)

// latest remembers more blocks than a pipeline holds, and forgets older ones.
type latest[T any] struct{ young, old map[chain.Hash]T }

func (l *latest[T]) get(key chain.Hash, compute func() (T, error)) (T, error) {
	if value, ok := l.young[key]; ok {
		return value, nil
	} else if value, ok := l.old[key]; ok {
		return value, nil
	}
	value, err := compute()
	if err == nil {
		if l.young == nil || len(l.young) == maxStretch {
			l.young, l.old = map[chain.Hash]T{}, l.young
		}
		l.young[key] = value
	}
	return value, err
}

func (c *meteredCoder) Encode(s waves.Stripe, bulk []byte) ([][]byte, error) {
	c.spent += perMebibyte(c.Costs.Encode, len(bulk)) + perMebibyte(c.Hash, len(bulk)*s.Shards/s.Needed)
	return waves.ReedSolomon{}.Encode(s, bulk)
}

func (c *meteredCoder) Decode(s waves.Stripe, shards [][]byte, size int) ([]byte, error) {
	c.spent += perMebibyte(c.Costs.Decode, size)
	return c.decoded.get(s.Root, func() ([]byte, error) { return waves.ReedSolomon{}.Decode(s, shards, size) })
}

func (c *meteredCoder) ReadTip(r *message.Round, bulk []byte) (message.Body, error) {
	c.spent += perMebibyte(c.Hash, len(bulk))
	if r.Outlined {
		return r.ReadTip(bulk)
	}
	return c.bodies.get(r.Tip.Hash, func() (message.Body, error) { return r.ReadTip(bulk) })
}
