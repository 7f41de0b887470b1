package proofcore

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// savedEpochsTag starts saved epochs, and names their format.
const savedEpochsTag = "kauri/epochs/v1"

// SaveEpochs gives the epochs that the verifier has checked, for ReadSavedEpochs in a later run.
func (v *Verifier) SaveEpochs() []byte {
	v.mu.Lock()
	defer v.mu.Unlock()
	b := append([]byte(savedEpochsTag), v.chain[:]...)
	for _, e := range v.epochs[1:] {
		b = e.start.Append(b)
	}
	sum := chain.Sum(savedEpochsTag, b)
	return append(b, sum[:]...)
}

// ReadSavedEpochs finds damage, and the epochs of another chain. It cannot find a forgery.
func ReadSavedEpochs(id chain.Hash, saved []byte) (handovers []Handover, err error) {
	end := len(saved) - len(id)
	if end < len(savedEpochsTag)+len(id) || !bytes.HasPrefix(saved, []byte(savedEpochsTag)) || chain.Sum(savedEpochsTag, saved[:end]) != chain.Hash(saved[end:]) {
		return nil, errors.New("it is damaged, or is not a file of epochs")
	}
	r := wire.NewReader(saved[len(savedEpochsTag):end])
	if of := chain.Hash(r.Take(len(id))); of != id {
		return nil, fmt.Errorf("it is of chain %s, not %s", of, id)
	}
	for r.Len() > 0 && r.Err() == nil {
		handovers = append(handovers, ReadHandover(r))
	}
	return handovers, r.Finish()
}

// Recall takes handovers whose signatures this client checked in an earlier run, and checks all else again.
// So they must come from a place that is as safe as the genesis.
func (v *Verifier) Recall(handovers []Handover) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	for i, h := range handovers {
		v.remember(certificateID(h.Certificate))
		if err := v.follow(i, h); err != nil {
			return fmt.Errorf("the end of epoch %d: %w", i+1, err)
		}
	}
	return nil
}
