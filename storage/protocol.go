package storage

import (
	"errors"

	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
)

// withProtocol fills in what the record of an epoch leaves to the state.
func (r reader) withProtocol(start proofcore.Handover) (proofcore.Handover, error) {
	v := start.Validators
	for v.Protocol = protocol.First; ; v.Protocol = v.Protocol.Next() {
		item, err := r.item(effects.ProtocolKey(v.Protocol.Next()), newest, whole)
		if errors.Is(err, ErrNotFound) || err == nil && wire.NewReader(item.Value.Data).Uvarint() > v.Epoch {
			return start, nil
		} else if err != nil {
			return start, err
		}
	}
}

// raiseFormat comes before the folder holds anything of a later protocol, so that a
// release which does not know that one refuses the folder untouched.
func (f folder) raiseFormat(current *format, v protocol.Version) error {
	if formatAt(v) <= current.Format {
		return nil
	}
	if err := f.writeFormat(format{formatAt(v), current.Chain, current.Generation}); err != nil {
		return writeFailed(err)
	}
	current.Format = formatAt(v)
	return nil
}
