package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/statetree"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// ErrNoAncestralState stops a replica of a refounded chain that is asked to build on the empty state that it began with.
var ErrNoAncestralState = errors.New("this chain was refounded, and too few of its validators hold the old chain's state: " +
	"empty the data folder and run `kauri refound --dir` with the old chain's backup")

// Refound runs the first block of a chain on the last state of an old one, and sets the Ancestry of its genesis. The genesis
// must have the old chain's protocol. It commits the block to the state tree, and leaves the caller to store it.
func Refound(g, old *Genesis, at effects.Position, past effects.Reader, tree *statetree.Tree) (*effects.Executed, error) {
	switch {
	case g.protocol() != at.Validators.Protocol:
		return nil, fmt.Errorf("the old chain had reached protocol %d, so the new one must start there, and not at %d", at.Validators.Protocol, g.protocol())
	case g.Time.UnixMicro() < at.Header.Time:
		return nil, fmt.Errorf("the old chain's last block is dated %s, which is after the new genesis; check this machine's clock",
			time.UnixMicro(at.Header.Time).UTC().Format(time.RFC3339))
	}
	g.Ancestry = &Ancestry{Chains: append(old.Ancestors(), old.ChainID()), Last: at.Checkpoint}
	x := Resume(old, readOnly{past}, at, tree).newExecution(g.Header(), at.LastVersion()+1, 0)
	x.validators = at.Validators

	// A proposal holds signatures for the old chain, so it could never commit.
	for _, prefix := range []string{effects.ProposalPrefix, effects.ApprovalsPrefix, effects.AskedPrefix, inboxesPrefix} {
		keys, err := past.Keys(prefix, math.MaxInt)
		x.fail(err)
		for _, key := range keys {
			x.delete(key)
		}
	}
	handOverAccounts(x, g)
	install(x, g)

	if err := cmp.Or(x.err, x.seal(&at)); err != nil {
		return nil, err
	}
	g.Ancestry.First = x.Checkpoint
	return x.Executed, cmp.Or(g.Validate(), tree.Commit(x.version))
}

// handOverAccounts takes the power from the old admins, whose keys may be lost or stolen. It also clears each list of
// gateways, since the same ids now mean other members.
func handOverAccounts(x *execution, g *Genesis) {
	a := &administration{x: x}
	for _, name := range accountNames(x, "") {
		old := x.account(name)
		if old == nil {
			continue // It was staff, and went with its owner's rights.
		}
		account, named := *old, slices.ContainsFunc(g.Accounts, func(given txn.Account) bool { return given.Name == name })
		if named {
			a.narrowStaff(name, nil) // Whoever held its old keys could have made them.
		}
		account.Gateways = nil
		if old.Admin && !named {
			// No lone admin could change it before, and none can now.
			account.Admin, account.Protected = false, g.protocol().HasOrganisations()
		}
		if len(old.Gateways) > 0 || old.Admin != account.Admin {
			a.replace(old, &account)
		}
	}
}

// succeed gives an account of the genesis what it needs from the old one of its name. It has none of that one's keys or
// tokens, and keeps the recipients, so that it can go on reading sealed values.
func succeed(given txn.Account, old *txn.Account) *txn.Account {
	if old != nil && len(given.Recipients) == 0 {
		given.Recipients = old.Recipients
	}
	return &given
}

// IDs gives each id that an account's nonce can have a receipt under: first this chain's, and then those of its ancestors.
func (l *Ledger) IDs(account, nonce string) []chain.Hash {
	ids := []chain.Hash{txn.ID(l.chain, account, nonce)}
	for _, ancestor := range l.ancestors {
		ids = append(ids, txn.ID(ancestor, account, nonce))
	}
	return ids
}

// firstReceipt finds what has used a submission's nonce. It looks at the ancestors too, so that a
// payment which its sender signs again, not knowing that the old chain had it, is not made twice.
func firstReceipt(x *execution, id chain.Hash, account, nonce string) (txn.Receipt, bool) {
	receipt, found := x.receipt(id)
	for i := 0; !found && i < len(x.ledger.ancestors); i++ {
		receipt, found = x.receipt(txn.ID(x.ledger.ancestors[i], account, nonce))
	}
	return receipt, found
}
