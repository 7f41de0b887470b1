package proofcore

import (
	"errors"
	"fmt"
	"sync"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/ledger"
)

// maxRemembered bounds the certificates whose signatures need no second check.
const maxRemembered = 4096

// A Verifier checks the proofs of one chain. It remembers the epochs that it has
// seen end, and believes their validators nothing new from that height on. It is
// safe for concurrent use.
type Verifier struct {
	chain     chain.Hash
	ancestors []chain.Hash
	phases    int
	genesis   chain.Checkpoint

	mu sync.Mutex
	// epochs holds epoch 1 and each one since.
	epochs     []*epoch
	remembered map[chain.Hash]bool
}

type epoch struct {
	validators *chain.Validators
	// hash is that of the validators.
	hash chain.Hash
	// start is the handover that began it, or zero for the first.
	start Handover
	// end is the epoch's last checkpoint, once that has been proved.
	end  *chain.Checkpoint
	keys func() (*bls.KeySet, error)
}

func newEpoch(validators *chain.Validators) *epoch {
	keys := sync.OnceValues(func() (*bls.KeySet, error) { return bls.NewKeySet(validators.Voters) })
	return &epoch{validators: validators, hash: validators.Hash(), keys: keys}
}

// NewVerifier trusts a genesis that has been validated, as ParseGenesis does.
func NewVerifier(g *ledger.Genesis) *Verifier {
	v := &Verifier{chain: g.ChainID(), ancestors: g.Ancestors(), phases: g.Phases, genesis: g.Checkpoint(), remembered: map[chain.Hash]bool{}}
	v.epochs = []*epoch{newEpoch(g.Validators())}
	return v
}

// VerifyFinality checks that a checkpoint is committed, and gives the validators
// who certified it.
func (v *Verifier) VerifyFinality(f *Finality) (*chain.Validators, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if err := v.followAll(f.Epochs); err != nil {
		return nil, err
	}
	signers := v.epochs[len(f.Epochs)].validators
	if f.Certificate == nil && len(f.Epochs) == 0 && f.Checkpoint == v.genesis {
		return signers, nil
	}
	return signers, v.certified(len(f.Epochs), f.Checkpoint, f.Certificate)
}

// verifyLater is VerifyFinality for a proof that may leave out the epochs which this verifier has checked.
func (v *Verifier) verifyLater(f Finality) (err error) {
	if f.Certificate != nil && uint64(len(f.Epochs))+1 < f.Certificate.Epoch {
		v.mu.Lock()
		f.Epochs, err = v.leadTo(f.Certificate.Epoch, f.Epochs)
		v.mu.Unlock()
	}
	if err == nil {
		_, err = v.VerifyFinality(&f)
	}
	return err
}

// Ancestors gives the ids of the chains that this one was refounded from.
func (v *Verifier) Ancestors() []chain.Hash { return v.ancestors }

// Epoch is the last that the verifier has checked. A replica that is told it sends only the later ones.
func (v *Verifier) Epoch() uint64 {
	v.mu.Lock()
	defer v.mu.Unlock()
	return uint64(len(v.epochs))
}

// Validators gives the members of an epoch up to Epoch.
func (v *Verifier) Validators(epoch uint64) *chain.Validators {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.epochs[epoch-1].validators
}

// leadTo puts the handovers that are remembered before those that lead on to an epoch.
func (v *Verifier) leadTo(epoch uint64, later []Handover) (all []Handover, err error) {
	if given := uint64(len(later)); epoch <= given || epoch-given > uint64(len(v.epochs)) {
		return nil, fmt.Errorf("its %d epochs do not lead from the genesis to epoch %d; a proof to save is asked for without ?epoch=", given, epoch)
	}
	for _, e := range v.epochs[1 : epoch-uint64(len(later))] {
		all = append(all, e.start)
	}
	return append(all, later...), nil
}

func (v *Verifier) followAll(handovers []Handover) error {
	for i, h := range handovers {
		if i+1 < len(v.epochs) && h == v.epochs[i+1].start {
			continue
		}
		if err := v.follow(i, h); err != nil {
			return fmt.Errorf("the end of epoch %d: %w", i+1, err)
		}
	}
	return nil
}

// follow checks the handover that ends epochs[i], and learns the next epoch.
func (v *Verifier) follow(i int, h Handover) error {
	if err := v.certified(i, h.Checkpoint, h.Certificate); err != nil {
		return err
	}
	if h.Validators == nil || h.Validators.Hash() != h.Checkpoint.Validators || h.Validators.Epoch != uint64(i+2) {
		return errors.New("the next validators are not those that the checkpoint names")
	}
	if i+1 == len(v.epochs) {
		next := newEpoch(h.Validators)
		next.start, v.epochs = h, append(v.epochs, next)
	}
	return nil
}

func (v *Verifier) certified(i int, checkpoint chain.Checkpoint, c *chain.Certificate) error {
	e := v.epochs[i]
	ends := checkpoint.Validators != e.hash
	switch {
	case c == nil:
		return errors.New("the checkpoint has no certificate")
	case len(c.Ladder) != v.phases:
		return fmt.Errorf("the certificate has %d rungs, and only one with %d commits", len(c.Ladder), v.phases)
	case c.LastRung() != chain.Ref{Height: checkpoint.Height, Hash: checkpoint.Block} || c.Checkpoint != checkpoint.Digest():
		return errors.New("the certificate is not for this checkpoint")
	case c.Epoch != uint64(i+1):
		return fmt.Errorf("the certificate is of epoch %d, not %d", c.Epoch, i+1)
	case e.end != nil && checkpoint.Height > e.end.Height:
		return fmt.Errorf("epoch %d ended at height %d, so it cannot certify height %d", i+1, e.end.Height, checkpoint.Height)
	case e.end != nil && (ends || checkpoint.Height == e.end.Height) && checkpoint != *e.end:
		return fmt.Errorf("the checkpoint conflicts with the end of epoch %d that was proved before", i+1)
	}
	if err := v.signed(e, c); err != nil {
		return err
	}
	if ends {
		e.end = &checkpoint
	}
	return nil
}

func (v *Verifier) signed(e *epoch, c *chain.Certificate) error {
	id := certificateID(c)
	if v.remembered[id] {
		return nil
	}
	keys, err := e.keys()
	if err == nil {
		err = c.Verify(v.chain, v.phases, e.validators, keys)
	}
	if err == nil {
		v.remember(id)
	}
	return err
}

func certificateID(c *chain.Certificate) chain.Hash {
	return chain.Sum("kauri/remembered/v1", c.Append(nil))
}

func (v *Verifier) remember(id chain.Hash) {
	if len(v.remembered) == maxRemembered {
		clear(v.remembered)
	}
	v.remembered[id] = true
}
