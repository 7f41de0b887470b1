package records

import (
	"errors"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

// StoreCertificate writes the certificate that committed a block, and the epoch that the block begins, if any.
func StoreCertificate(to sink, x *effects.Executed, certificate *chain.Certificate) {
	if x.Block == nil {
		certificate = chain.Anchor(1, x.Ref())
	} else {
		Set(to, NumberKey(CertificateTable, x.Header.Height), certificate.Append(nil))
	}
	if x.Next != nil {
		StoreEpoch(to, proofcore.Handover{Checkpoint: x.Checkpoint, Certificate: certificate, Validators: x.Next})
	}
}

func StoreEpoch(to sink, start proofcore.Handover) {
	Set(to, NumberKey(EpochTable, start.Validators.Epoch), start.Append(nil))
}

// Epoch gives the handover that began an epoch. That of epoch 1 has no votes.
func (r Reader) Epoch(number uint64) (proofcore.Handover, error) {
	return Decode(r, NumberKey(EpochTable, number), proofcore.ReadHandover)
}

// EpochAfter finds the epoch that orders the block after a height.
func (r Reader) EpochAfter(height uint64) (start proofcore.Handover, err error) {
	number, err := r.LastNumber(EpochTable, math.MaxUint64)
	for ; err == nil; number-- {
		if start, err = r.Epoch(number); err == nil && start.Checkpoint.Height <= height {
			return r.WithProtocol(start)
		}
	}
	return start, Required(err, "the validator set", height)
}

// WithProtocol fills in what the record of an epoch leaves to the state.
func (r Reader) WithProtocol(start proofcore.Handover) (proofcore.Handover, error) {
	v := start.Validators
	for v.Protocol = protocol.First; ; v.Protocol = v.Protocol.Next() {
		item, err := r.Item(effects.ProtocolKey(v.Protocol.Next()), Newest, Whole)
		if errors.Is(err, ErrNotFound) || err == nil && wire.NewReader(item.Value.Data).Uvarint() > v.Epoch {
			return start, nil
		} else if err != nil {
			return start, err
		}
	}
}

func (r Reader) Certificate(height uint64) (*chain.Certificate, error) {
	return Decode(r, NumberKey(CertificateTable, height), chain.ReadCertificate)
}

// Finality shows that a block which was committed with a certificate is final.
func (r Reader) Finality(checkpoint chain.Checkpoint) (f proofcore.Finality, err error) {
	// The genesis vouches for the chain's first block.
	first, err := r.Epoch(1)
	if f.Checkpoint = checkpoint; err != nil || checkpoint == first.Checkpoint {
		return f, err
	}
	if f.Certificate, err = r.Certificate(checkpoint.Height); err != nil {
		return f, err
	}
	f.Epochs, err = r.Handovers(1, f.Certificate.Epoch)
	return f, err
}

// Handovers leads from one epoch to a later one.
func (r Reader) Handovers(from, to uint64) (handovers []proofcore.Handover, err error) {
	for ; from < to; from++ {
		handover, err := r.Epoch(from + 1)
		if errors.Is(err, ErrNotFound) {
			err = diskio.Damaged("epoch %d is missing", from+1)
		}
		if err != nil {
			return nil, err
		}
		handovers = append(handovers, handover)
	}
	return handovers, nil
}

// ForgetConsensus deletes all that only one chain's validators vouch for. The state and the receipts stay.
func ForgetConsensus(batch *pebble.Batch) {
	for _, table := range []byte{CertificateTable, EpochTable, evidenceTable, BlockTable} {
		_ = batch.DeleteRange([]byte{table}, []byte{table + 1}, nil) // A batch that is not indexed cannot fail.
	}
	for _, key := range [][]byte{VotesKey, LatestKey, CertifiedKey} {
		_ = batch.Delete(key, nil)
	}
}
