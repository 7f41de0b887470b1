package txn

import (
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

const (
	maxID           = math.MaxInt32
	possessionBytes = 96
)

// Admin holds the arguments of an op on accounts, membership, rules or the protocol.
type Admin struct {
	Account Account
	// Version, if set, is the version that the account must have; 0 means absent.
	Version *uint64
	// Previous, if set, is the Digest that the account must have. An admin who edits
	// an account names what a replica showed, so that a replica which lied gains nothing.
	Previous  *chain.Hash
	Threshold int
	ID        chain.ID
	Member    Member
	Protocol  protocol.Version
	Rule      Rule
	// Adopt, if set, is what the keys under the prefix of a rule that conserves must come to.
	Adopt *Adoption
	// Proposal is the id of one that the ledger holds, and Payload is that of a new one. Signature is on it, by the key that signs this transaction.
	Proposal  chain.Hash
	Payload   []byte
	Signature [SignatureBytes]byte
}

// MajorityOf is the threshold that follows a number of admins, or of their keys.
func MajorityOf(approvers int) int { return min(approvers/2+1, MaxSignatures) }

// AdminKeys counts the distinct keys of the admins among some accounts.
func AdminKeys(accounts []Account) int {
	keys := map[Key]bool{}
	for _, a := range accounts {
		for _, key := range a.Keys {
			if a.Admin {
				keys[key] = true
			}
		}
	}
	return len(keys)
}

// A Role says whether a member votes.
type Role uint8

// The roles. A new member with none is a validator.
const (
	Validator Role = iota + 1
	Observer
)

var roleNames = []string{"validator", "observer"}

// A Member is the public descriptor of a replica. In an update, zero fields stay
// as they are.
type Member struct {
	Name string
	// Address is the host and port at which peers reach it.
	Address  string
	Identity chain.Identity
	VoteKey  chain.VoteKey
	// Possession is the proof of possession of VoteKey.
	Possession []byte
	Role       Role
}

// Check gives an *Error unless the descriptor is whole and well formed. It does
// not verify the proof of possession.
func (m *Member) Check() error { return m.check(true).orNil() }

func (m *Member) check(whole bool) *Error {
	badText := func(text string) bool {
		control := func(r rune) bool { return r < ' ' || r >= 0x7f && r < 0xa0 }
		return whole && text == "" || len(text) > chain.MaxTextBytes || !utf8.ValidString(text) || strings.ContainsFunc(text, control)
	}
	hasVoteKey := m.VoteKey != chain.VoteKey{}
	switch {
	case badText(m.Name):
		return invalid("a name is 1 to %d bytes of UTF-8, with no control character", chain.MaxTextBytes).in("name")
	case badText(m.Address) || m.Address != "" && !isHostAndPort(m.Address):
		return invalid("an address is a host and a port, such as replica.example.org:7000").in("address")
	case whole && m.Identity == chain.Identity{}:
		return invalid("the key is missing").in("identity")
	case whole && !hasVoteKey:
		return invalid("the key is missing").in("vote_key")
	case hasVoteKey && len(m.Possession) != possessionBytes || !hasVoteKey && len(m.Possession) > 0:
		return invalid("a vote key and its %d-byte proof of possession go together", possessionBytes).in("possession")
	case m.Role > Observer:
		return invalid("the role is unknown").in("role")
	}
	return nil
}

func (a *Admin) check(kind Kind) *Error {
	switch {
	case a == nil:
		return invalid("%s has no arguments", kind)
	case a.ID > maxID || slices.ContainsFunc(a.Account.Gateways, func(id chain.ID) bool { return id > maxID }):
		return invalid("a replica's id is at most %d", maxID)
	case kind == PutAccount:
		return a.Account.check().in("account")
	case kind == DeleteAccount:
		return checkName(a.Account.Name).in("name")
	case kind == PutRule && a.Adopt != nil && (!a.Rule.Conserve || !a.Adopt.wellFormed()):
		return invalid("it is for a rule that conserves, and gives up to %d keys and their total", MaxAdoptedKeys).in("adopt")
	case kind == PutRule:
		return a.Rule.check().in("rule")
	case kind == DeleteRule:
		return checkRuleName(a.Rule.Name).in("name")
	case kind == SetThreshold && (a.Threshold < 1 || a.Threshold > MaxSignatures):
		return invalid("the threshold is 1 to %d", MaxSignatures).in("threshold")
	case kind == Upgrade && (a.Protocol < protocol.First || a.Protocol > protocol.Max):
		return invalid("a protocol is %d to %d", protocol.First, protocol.Max).in("protocol")
	case kind == AddMember || kind == UpdateMember:
		return a.Member.check(kind == AddMember).in("member")
	}
	return nil
}

func (a *Admin) append(b []byte, kind Kind) []byte {
	switch kind {
	case PutAccount:
		if b = wire.Bool(a.Account.Append(b), a.Version != nil); a.Version != nil {
			b = wire.Uvarint(b, *a.Version)
		}
		if b = wire.Bool(b, a.Previous != nil); a.Previous != nil {
			b = append(b, a.Previous[:]...)
		}
		return b
	case DeleteAccount:
		return wire.Bytes(b, a.Account.Name)
	case SetThreshold:
		return wire.Uvarint(b, uint64(a.Threshold))
	case FollowMajority:
		return b
	case Upgrade:
		return wire.Uvarint(b, uint64(a.Protocol))
	case PutRule:
		return a.Rule.Append(a.Adopt.append(b))
	case DeleteRule:
		return wire.Bytes(b, a.Rule.Name)
	case AskProposal:
		return append(wire.Bytes(b, a.Payload), a.Signature[:]...)
	case ApproveProposal:
		return append(chain.AppendHash(b, a.Proposal), a.Signature[:]...)
	case WithdrawProposal:
		return chain.AppendHash(b, a.Proposal)
	case AddMember:
		return a.Member.append(b)
	case UpdateMember:
		return a.Member.append(wire.Uvarint(b, uint64(a.ID)))
	default:
		return wire.Uvarint(b, uint64(a.ID))
	}
}

func readAdmin(r *wire.Reader, kind Kind) *Admin {
	a := new(Admin)
	switch kind {
	case PutAccount:
		if a.Account = ReadAccount(r); r.Bool() {
			a.Version = new(r.Uvarint())
		}
		if r.Bool() {
			a.Previous = new(chain.ReadHash(r))
		}
	case DeleteAccount:
		a.Account.Name = string(r.Bytes(MaxNameBytes))
	case SetThreshold:
		a.Threshold = r.Int(MaxSignatures)
	case FollowMajority:
	case AskProposal:
		a.Payload = r.Bytes(MaxProposalBytes)
		r.Fill(a.Signature[:])
	case ApproveProposal:
		a.Proposal = chain.ReadHash(r)
		r.Fill(a.Signature[:])
	case WithdrawProposal:
		a.Proposal = chain.ReadHash(r)
	case AddMember:
		a.Member = readMember(r)
	case UpdateMember:
		a.ID, a.Member = readID(r), readMember(r)
	case RemoveMember:
		a.ID = readID(r)
	case Upgrade:
		a.Protocol = protocol.Version(r.Int(int(protocol.Max)))
	case PutRule:
		a.Adopt, a.Rule = readAdoptedRule(r)
	case DeleteRule:
		a.Rule.Name = string(r.Bytes(MaxNameBytes))
	default:
		r.Fail("%s is unknown", kind)
	}
	return a
}

func (m *Member) append(b []byte) []byte {
	b = append(append(wire.Bytes(wire.Bytes(b, m.Name), m.Address), m.Identity[:]...), m.VoteKey[:]...)
	return append(wire.Bytes(b, m.Possession), byte(m.Role))
}

func readMember(r *wire.Reader) Member {
	m := Member{Name: string(r.Bytes(chain.MaxTextBytes)), Address: string(r.Bytes(chain.MaxTextBytes))}
	r.Fill(m.Identity[:])
	r.Fill(m.VoteKey[:])
	m.Possession, m.Role = r.Bytes(possessionBytes), Role(r.Byte())
	return m
}

func readID(r *wire.Reader) chain.ID { return chain.ID(r.Int(maxID)) }
