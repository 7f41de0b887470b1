package ledger

import (
	"cmp"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// An administration is the admin ops of one transaction. What must hold of the
// admins and the validators is checked once all have run, so that one transaction
// can replace the last of either.
type administration struct {
	x *execution
	*envelope.Submission
	control governance
	// follows is set while the threshold is to stay a majority.
	follows bool
	// jointly is set if the transaction needed the approval of more than one key.
	jointly bool
	// rules is x.rules until an op changes them.
	rules *rules.Set
	// next is a private copy of the membership, once an op has touched it.
	next *chain.Validators
	// lastAccountOp and lastMemberOp take the blame if the result does not hold.
	lastAccountOp, lastMemberOp int
}

func (x *execution) administer(s *envelope.Submission, sender *txn.Account) *administration {
	// Finding the admins reads every account, so only one of them may cause it. Nobody else can change them.
	find := x.governance
	if sender.Admin {
		find = x.namedGovernance
	}
	a := &administration{x: x, Submission: s, control: find(), rules: x.rules}
	a.jointly = a.control.threshold > 1
	// Nothing records who chose a threshold from before protocol 3. One that is a majority is taken to be meant as one.
	a.follows = x.running().KeepsMajority() && a.control.threshold == a.control.majority() && !x.has(effects.FixedThresholdKey)
	return a
}

func (a *administration) run(index int, op *txn.Op) txn.Failure {
	if failure := a.checkUnchanged(op); failure != 0 {
		return failure
	}
	if op.Kind.IsMembership() {
		a.lastMemberOp = index
		return a.changeMember(op.Kind, op.Admin)
	}
	if op.Kind.IsRule() {
		return a.changeRule(op.Kind, op.Admin.Rule)
	}
	a.lastAccountOp = index
	switch op.Kind {
	case txn.Upgrade:
		a.upgrade(op.Admin.Protocol)
	case txn.PutAccount:
		return a.putAccount(op.Admin)
	case txn.DeleteAccount:
		old := a.x.account(op.Admin.Account.Name)
		if old == nil {
			return txn.AccountNotFound
		}
		a.replace(old, nil)
	case txn.FollowMajority:
		a.follows, a.control.byAccount = true, a.control.named
	default:
		a.control.threshold, a.follows, a.control.byAccount = op.Admin.Threshold, false, a.control.named
	}
	return 0
}

func (a *administration) check() (failure txn.Failure, culprit int) {
	if a.follows {
		a.control.threshold = a.control.majority()
	}
	switch {
	case a.control.sharesKey():
		return txn.KeyInUse, a.lastAccountOp
	case !a.control.attainable():
		return txn.LastAdmin, a.lastAccountOp
	case a.next != nil && len(a.next.Voters) == 0:
		return txn.LastValidator, a.lastMemberOp
	}
	return a.checkAdoptions()
}

// finish comes once nothing can fail the transaction, since undo takes back only its writes.
func (a *administration) finish() {
	a.x.put(effects.GovernanceKey, txn.Value{Data: a.control.append(nil)})
	if a.rules != a.x.rules {
		a.x.put(effects.RulesKey, txn.Value{Data: a.rules.Encode()})
	}
	if a.x.running().KeepsMajority() {
		a.recordWhetherFixed()
	}
	a.recordChanges()
	if a.x.running().SaltsState() {
		a.salt()
	}
	a.x.AccountsChanged, a.x.Next, a.x.rules = true, cmp.Or(a.next, a.x.Next), a.rules
}

func (a *administration) recordWhetherFixed() {
	if a.follows {
		a.x.delete(effects.FixedThresholdKey)
	} else if !a.x.has(effects.FixedThresholdKey) {
		a.x.put(effects.FixedThresholdKey, txn.Value{})
	}
}

// salt makes the state root depend on the transaction's signatures. Any account is shown the root that ends an epoch,
// and could otherwise test a guess at the one value that it lacks. The last salt goes in too, so that the sender of
// one transaction does not know the result.
func (a *administration) salt() {
	last, _ := a.x.get(effects.SaltKey, len(chain.Hash{}))
	signed := a.Encoded
	if signed[0] == envelope.KindLeaf {
		signed = a.Signed.Append(nil)
	}
	salt := chain.Sum("kauri/salt/v1", append(wire.Bytes(nil, last.Value.Data), signed...))
	a.x.put(effects.SaltKey, txn.Value{Data: salt[:]})
}

func (a *administration) putAccount(args *txn.Admin) txn.Failure {
	account, version, old := &args.Account, args.Version, a.x.account(args.Account.Name)
	stored, exists := a.x.get(effects.AccountPrefix+account.Name, 0)
	switch {
	case version != nil && (exists && *version != effects.AccountVersion(stored) || !exists && *version != 0),
		args.Previous != nil && (old == nil || old.Digest() != *args.Previous):
		return txn.AccountChanged
	case hasUnusableKey(account):
		return txn.InvalidKey
	}
	for _, token := range account.Tokens {
		if holder, taken := a.x.get(effects.TokenPrefix+token.String(), txn.MaxNameBytes); taken && string(holder.Value.Data) != account.Name {
			return txn.TokenInUse
		}
	}
	if failure := a.checkStaff(account, exists); failure != 0 {
		return failure
	}
	a.replace(old, account)
	return 0
}

// replaceAccount writes an account and its tokens. Either account may be nil.
func (x *execution) replaceAccount(old, account *txn.Account, control *governance) {
	if old != nil {
		x.delete(effects.AccountPrefix + old.Name)
		for _, token := range old.Tokens {
			x.delete(effects.TokenPrefix + token.String())
		}
		if old.Admin {
			control.remove(old)
		}
	}
	if account != nil {
		x.put(effects.AccountPrefix+account.Name, txn.Value{Data: account.Append(nil)})
		for _, token := range account.Tokens {
			x.put(effects.TokenPrefix+token.String(), txn.Value{Data: []byte(account.Name)})
		}
		if account.Admin {
			control.add(account)
		}
	}
}

// draftNext starts the next epoch's membership, unless an earlier op has.
func (a *administration) draftNext() {
	if a.next == nil {
		// All the changes in a block make one new epoch.
		from := cmp.Or(a.x.Next, a.x.validators)
		a.next = &chain.Validators{
			Epoch: a.x.validators.Epoch + 1, Fanout: from.Fanout, Protocol: from.Protocol,
			Voters: slices.Clone(from.Voters), Observers: slices.Clone(from.Observers),
		}
	}
}

func (a *administration) changeMember(kind txn.Kind, args *txn.Admin) txn.Failure {
	a.draftNext()
	old, role := chain.Member{ID: a.control.nextID}, txn.Validator
	if kind == txn.AddMember {
		a.control.nextID++
	} else if old, role = a.takeMember(args.ID); role == 0 {
		return txn.MemberNotFound
	}
	if kind == txn.RemoveMember {
		return 0
	}
	m := &args.Member
	if checkMemberKeys(m) != nil {
		return txn.InvalidKey
	}
	return a.placeMember(cmp.Or(m.Role, role), chain.Member{
		ID: old.ID, Name: cmp.Or(m.Name, old.Name), Address: cmp.Or(m.Address, old.Address),
		Identity: cmp.Or(m.Identity, old.Identity), VoteKey: cmp.Or(m.VoteKey, old.VoteKey),
	})
}

func (a *administration) members(role txn.Role) *[]chain.Member {
	if role == txn.Observer {
		return &a.next.Observers
	}
	return &a.next.Voters
}

func byID(m chain.Member, id chain.ID) int { return cmp.Compare(m.ID, id) }

// takeMember removes a member. The role is zero if there is none.
func (a *administration) takeMember(id chain.ID) (chain.Member, txn.Role) {
	for _, role := range []txn.Role{txn.Validator, txn.Observer} {
		members := a.members(role)
		if i, found := slices.BinarySearchFunc(*members, id, byID); found {
			member := (*members)[i]
			*members = slices.Delete(*members, i, i+1)
			return member, role
		}
	}
	return chain.Member{}, 0
}

func (a *administration) placeMember(role txn.Role, member chain.Member) txn.Failure {
	others := slices.Concat(a.next.Voters, a.next.Observers)
	if _, shared := clash(member, others); shared != "" || len(others) >= chain.MaxMembers {
		return txn.MemberConflict
	}
	members := a.members(role)
	i, _ := slices.BinarySearchFunc(*members, member.ID, byID)
	*members = slices.Insert(*members, i, member)
	return 0
}
