package ledger

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/internal/files/textfile"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// GenesisFormat is the format of a genesis that founds a chain at protocol 1.
const GenesisFormat = 1

// Genesis founds a chain. It must not change once it is in use.
type Genesis struct {
	// Format is the version of the file, and the protocol that the chain starts at.
	Format int `json:"format"`
	// Name is free text. It tells apart chains that are otherwise alike.
	Name string `json:"name,omitempty"`
	// Time is that of the chain's first block.
	Time   time.Time `json:"time"`
	Phases int       `json:"phases"`
	// Fanout is that of the tree; 0 picks the default for the number of validators.
	Fanout int `json:"fanout"`
	// Open lets anyone read and write keys, with no account.
	Open bool `json:"open"`
	// ClockBoundSeconds is how far a new block's time may be from a voter's clock.
	ClockBoundSeconds int `json:"clock_bound_seconds"`
	// Members get the ids 0, 1, … in this order.
	Members  []txn.Member  `json:"members"`
	Accounts []txn.Account `json:"accounts,omitempty"`
	// AdminThreshold is how many admins must approve a change to the members,
	// the admins or the threshold itself.
	AdminThreshold int `json:"admin_threshold"`
	// ThresholdFixed keeps that number as admins come and go. Otherwise, from protocol 3 on, a threshold that is a majority stays one.
	ThresholdFixed bool `json:"threshold_fixed,omitempty"`
	// Ancestry is nil unless the chain was refounded.
	Ancestry *Ancestry `json:"ancestry,omitempty"`
}

var genesisFields = []string{
	"format", "name", "time", "phases", "fanout", "open", "clock_bound_seconds", "members", "accounts", "admin_threshold", "threshold_fixed", "ancestry",
}

// NewGenesis gives a closed chain at protocol 1 with the defaults. The caller adds to
// it, and then calls Validate.
func NewGenesis(founded time.Time, members []txn.Member, accounts ...txn.Account) *Genesis {
	return &Genesis{
		Format: GenesisFormat, Time: founded.UTC().Truncate(time.Second), Phases: 2, ClockBoundSeconds: 60,
		Members: members, Accounts: accounts, AdminThreshold: 1,
	}
}

// ParseGenesis reads and validates a genesis file, however an editor saved it.
func ParseGenesis(file []byte) (*Genesis, error) {
	text, err := textfile.Decode(file)
	if err != nil {
		return nil, err
	}
	var version struct{ Format int }
	if json.Unmarshal(text, &version) == nil && version.Format > protocol.Newest.Format() {
		return nil, fmt.Errorf("the genesis has format %d, and this version reads only up to %d: upgrade kauri", version.Format, protocol.Newest.Format())
	}
	g := new(Genesis)
	if err := txn.CheckFields(text, genesisFields); err != nil {
		return nil, err
	}
	if err := json.Unmarshal(text, g); err != nil {
		if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return nil, fmt.Errorf("%s cannot be a %s", mismatch.Field, mismatch.Value)
		}
		return nil, err
	}
	if err := g.Validate(); err != nil {
		return nil, err
	}
	return g, nil
}

// File is the genesis as it is saved.
func (g *Genesis) File() ([]byte, error) {
	var file bytes.Buffer
	encoder := json.NewEncoder(&file)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(g)
	return file.Bytes(), err
}

// Validate checks every field, and every proof of possession.
func (g *Genesis) Validate() error {
	switch {
	case g.protocol().Check() != nil:
		return fmt.Errorf("format is %d, not %d to %d: is this a genesis file?", g.Format, GenesisFormat, protocol.Newest.Format())
	case len(g.Name) > chain.MaxTextBytes || strings.ToValidUTF8(g.Name, "") != g.Name:
		return fmt.Errorf("name must be at most %d bytes of UTF-8", chain.MaxTextBytes)
	case g.Time.Unix() < 0 || g.Time.Year() > 9999:
		return errors.New("time must be set, in the years 1970 to 9999")
	case g.Phases < 2 || g.Phases > chain.MaxPhases:
		return fmt.Errorf("phases must be 2 or 3, not %d", g.Phases)
	case g.Fanout < 0 || g.Fanout > chain.MaxMembers:
		return fmt.Errorf("fanout must be 0 (the default) to %d, not %d", chain.MaxMembers, g.Fanout)
	case g.ClockBoundSeconds < 1 || g.ClockBoundSeconds > 86400:
		return fmt.Errorf("clock_bound_seconds must be 1 to 86400, not %d", g.ClockBoundSeconds)
	case g.ThresholdFixed && !g.protocol().KeepsMajority():
		return fmt.Errorf("threshold_fixed is not in protocol %d, under which every threshold is fixed", g.protocol())
	case len(g.Members) > chain.MaxMembers:
		return fmt.Errorf("there are %d members, and the limit is %d", len(g.Members), chain.MaxMembers)
	}
	if err := g.validateMembers(); err != nil {
		return err
	}
	return cmp.Or(g.validateAccounts(), g.validateAncestry())
}

func (g *Genesis) validateMembers() error {
	admitted := make([]chain.Member, 0, len(g.Members))
	for i, m := range g.Members {
		err := m.Check()
		if err == nil {
			err = checkMemberKeys(&m)
		}
		member := memberOf(chain.ID(i), &m)
		if other, shared := clash(member, admitted); err == nil && shared != "" {
			err = fmt.Errorf("it has the same %s as member %d", shared, other)
		}
		if err != nil {
			return fmt.Errorf("member %d (%.64q): %w", i, m.Name, err)
		}
		admitted = append(admitted, member)
	}
	if len(g.Validators().Voters) == 0 {
		return errors.New("members must hold at least one validator")
	}
	return nil
}

func (g *Genesis) validateAccounts() error {
	names, tokens := map[string]bool{}, map[chain.Hash]bool{}
	control := governance{threshold: g.AdminThreshold, named: true, byAccount: g.protocol().HasOrganisations()}
	for i, a := range g.Accounts {
		err := a.Check()
		beyond := (&txn.Op{Kind: txn.PutAccount, Admin: &txn.Admin{Account: a}}).Beyond(g.protocol())
		switch {
		case err != nil:
		case beyond != "":
			err = fmt.Errorf("%s is not in protocol %d", beyond, g.protocol())
		case txn.OwnerOf(a.Name) != "":
			err = errors.New("staff cannot be in a genesis; their owner adds them afterwards")
		case names[a.Name]:
			err = errors.New("the name is used twice")
		case slices.ContainsFunc(a.Tokens, func(h chain.Hash) bool { return tokens[h] }):
			err = errors.New("another account has the same token")
		case hasUnusableKey(&a):
			err = errors.New("a key is not a usable Ed25519 or P-256 public key")
		}
		if err != nil {
			return fmt.Errorf("account %d (%.64q): %w", i, a.Name, err)
		}
		if names[a.Name] = true; a.Admin {
			control.add(&g.Accounts[i])
		}
		for _, token := range a.Tokens {
			tokens[token] = true
		}
	}
	switch {
	case len(control.admins) == 0 && !g.Open:
		return errors.New("a closed network needs an admin account")
	case control.sharesKey():
		return errors.New("two admins have the same key")
	case g.AdminThreshold < 1 || g.AdminThreshold > txn.MaxSignatures || !control.attainable() && (len(control.admins) > 0 || g.AdminThreshold > 1):
		return fmt.Errorf("admin_threshold is %d, but there are %d %s, and a transaction has at most %d signatures", g.AdminThreshold, control.electorate(), control.unit(), txn.MaxSignatures)
	}
	return nil
}

// ChainID hashes the meaning of the genesis, so the file's layout does not matter.
func (g *Genesis) ChainID() chain.Hash {
	b := wire.Uint64(wire.Bytes(wire.Uvarint(nil, uint64(g.Format)), g.Name), uint64(g.Time.UnixMicro()))
	b = wire.Bool(wire.Uvarint(b, uint64(g.Phases)), g.Open)
	b = wire.Uvarint(wire.Uvarint(b, uint64(g.ClockBoundSeconds)), uint64(g.AdminThreshold))
	b = wire.Uvarint(g.Validators().Append(b), uint64(len(g.Accounts)))
	for i := range g.Accounts {
		b = g.Accounts[i].Append(b)
	}
	if g.ThresholdFixed {
		b = wire.Bool(b, true)
	}
	if g.Ancestry != nil {
		b = g.Ancestry.append(b)
	}
	return chain.Sum("kauri/genesis/v1", b)
}

// Header is that of the chain's first block.
func (g *Genesis) Header() chain.Header {
	if a := g.Ancestry; a != nil {
		// The chain id covers this block's checkpoint, so the block cannot name it.
		return chain.Header{Height: a.Last.Height + 1, Parent: a.Last.Block, Time: g.Time.UnixMicro(), Body: a.Last.Digest()}
	}
	return chain.Header{Time: g.Time.UnixMicro(), Body: g.ChainID()}
}

// ClockBound is ClockBoundSeconds as a duration.
func (g *Genesis) ClockBound() time.Duration { return time.Duration(g.ClockBoundSeconds) * time.Second }

func (g *Genesis) protocol() protocol.Version { return protocol.Version(g.Format) }

// Validators is the membership of epoch 1.
func (g *Genesis) Validators() *chain.Validators {
	v := &chain.Validators{Epoch: 1, Fanout: g.Fanout, Protocol: g.protocol()}
	for i := range g.Members {
		if m := &g.Members[i]; m.Role == txn.Observer {
			v.Observers = append(v.Observers, memberOf(chain.ID(i), m))
		} else {
			v.Voters = append(v.Voters, memberOf(chain.ID(i), m))
		}
	}
	return v
}

func memberOf(id chain.ID, m *txn.Member) chain.Member {
	return chain.Member{ID: id, Name: m.Name, Address: m.Address, Identity: m.Identity, VoteKey: m.VoteKey}
}

// checkMemberKeys checks whichever keys the descriptor has.
func checkMemberKeys(m *txn.Member) error {
	if m.Identity != (chain.Identity{}) && unusableKey(txn.Ed25519Key(m.Identity)) {
		return errors.New("its identity is not a usable Ed25519 public key")
	}
	if m.VoteKey != (chain.VoteKey{}) {
		return bls.CheckPossession(m.VoteKey, m.Possession)
	}
	return nil
}

// clash finds another member that has something which must be m's alone.
func clash(m chain.Member, members []chain.Member) (other chain.ID, shared string) {
	for i := range members {
		switch o := &members[i]; {
		case o.ID == m.ID:
		case o.Identity == m.Identity:
			return o.ID, "identity"
		case o.VoteKey == m.VoteKey:
			return o.ID, "vote key"
		case o.Name == m.Name:
			return o.ID, "name"
		case o.Address == m.Address:
			return o.ID, "address"
		}
	}
	return 0, ""
}
