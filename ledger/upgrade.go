package ledger

import (
	"cmp"
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// To the first release an upgrade is malformed, and leaves no trace. So one that does
// not apply must leave none here either: it is rejected, and never fails.

// gate rejects what the protocol in force lacks.
func gate(t *txn.Transaction, v protocol.Version) *effects.Rejection {
	if what := t.Beyond(v); what != "" {
		return needsUpgrade(what, v)
	}
	return nil
}

func needsUpgrade(what string, v protocol.Version) *effects.Rejection {
	return effects.Reject(effects.UpgradeNeeded, "%s is not in protocol %d, which this chain runs; its admins must first run `kauri upgrade`", what, v)
}

// checkUpgrade rejects an upgrade that the chain has no use for.
func checkUpgrade(d directory, to protocol.Version) *effects.Rejection {
	if reached := d.reached(); reached.Includes(to) {
		return effects.Reject(effects.InvalidUpgrade, "the chain is at protocol %d already, so it cannot be upgraded to %d", reached, to)
	}
	return nil
}

var expiredUpgrade = effects.Reject(effects.InvalidUpgrade, "the upgrade has expired; sign a new one")

func (x *execution) reached() protocol.Version { return cmp.Or(x.Next, x.validators).Protocol }

func (d *committed) reached() protocol.Version { return d.ledger.Validators().Protocol }

func (x *execution) running() protocol.Version { return x.validators.Protocol }

func (d *committed) running() protocol.Version { return d.reached() }

// Only a rehearsal has no block.
func (x *execution) guarding() protocol.Version {
	if x.Block == nil {
		return protocol.Newest
	}
	return x.running()
}

func (*committed) guarding() protocol.Version { return protocol.Newest }

// upgrade is the same for every protocol, known or not. So a build that is too old for
// the next one still agrees on the block that ends its own, and stops only then.
func (a *administration) upgrade(to protocol.Version) {
	a.draftNext()
	a.next.Protocol = to
	a.x.recordProtocol(to, a.next.Epoch)
}

func (x *execution) recordProtocol(v protocol.Version, firstEpoch uint64) {
	x.put(effects.ProtocolKey(v), txn.Value{Data: wire.Uvarint(nil, firstEpoch)})
}

// checkRunnable keeps a block that ends an epoch out of the store if this build cannot run the next.
func checkRunnable(next *chain.Validators, height uint64) error {
	if next == nil {
		return nil
	}
	if err := next.Protocol.Check(); err != nil {
		return fmt.Errorf("block %d upgrades the chain, and %w: upgrade kauri, and the replica resumes from its folder", height, err)
	}
	return nil
}
