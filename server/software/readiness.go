package software

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/overlay/transport"
)

// A Validator is what one replica knows of another.
type Validator struct {
	ID   chain.ID
	Name string
	// Protocols is empty without a connection. What a peer last said is not kept: it
	// may be away just to go back to an older binary.
	Protocols []protocol.Version
}

// Survey gives the voters with the protocols that each says it runs.
func Survey(set *chain.Validators, runs func(chain.Member) transport.Software) (validators []Validator) {
	for _, m := range set.Voters {
		validators = append(validators, Validator{m.ID, m.Name, Protocols(runs(m))})
	}
	return validators
}

// Unready gives the validators that are not known to run a protocol.
func Unready(validators []Validator, to protocol.Version) []Validator {
	return slices.DeleteFunc(slices.Clone(validators), func(v Validator) bool { return slices.Contains(v.Protocols, to) })
}

// CheckUpgrade names the validators that stand in the way of an upgrade.
//
// Force leaves up to f behind, and no more. Each of those stops at the block that
// upgrades, so the rest must still make a quorum. If some of the rest have lied, the worst
// that force can do is to stall the chain until those left behind have the new binary.
func CheckUpgrade(validators []Validator, to protocol.Version, force bool) error {
	unready, spare := Unready(validators, to), chain.Faults(len(validators))
	if len(unready) == 0 || force && len(unready) <= spare {
		return nil
	}
	var names []string
	for _, v := range unready {
		why := "runs an older binary"
		if len(v.Protocols) == 0 {
			why = "is not connected"
		}
		names = append(names, fmt.Sprintf("validator %d (%q) %s", v.ID, v.Name, why))
	}
	advice := "or force the upgrade, which stops each older one until it has the new binary"
	if len(unready) > spare {
		advice = fmt.Sprintf("since even a forced upgrade can leave only %d of %d behind", spare, len(validators))
	}
	return fmt.Errorf("not every validator is known to run protocol %d: %s; start each on the new binary, %s", to, strings.Join(names, ", "), advice)
}
