package ledger

import (
	"cmp"
	"encoding/binary"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Staff are accounts that belong to another. Their stored rights never exceed their owner's, so nothing that reads an account need know of that.

// maxStaff bounds the accounts that a change to their owner must look at.
const maxStaff = 10_000

// managesStaff reports whether an op is on the sender's own staff. A token may not, since its gateway could add a clerk of its own.
func managesStaff(sender *txn.Account, s *envelope.Submission, op *txn.Op) bool {
	return s.Signed != nil && op.IsOnStaffOf(sender.Name) && sender.MayOwnStaff()
}

func (a *administration) checkStaff(account *txn.Account, exists bool) txn.Failure {
	name := txn.OwnerOf(account.Name)
	if name == "" {
		return 0
	}
	owner := a.x.account(name)
	if owner == nil || !owner.MayOwnStaff() {
		return txn.NoOwner
	}
	if _, within := account.Within(owner); !within {
		return txn.BeyondOwner
	}
	if !exists && a.staffCount(name) >= maxStaff {
		return txn.TooManyStaff
	}
	return 0
}

func (a *administration) staffCount(owner string) int {
	item, _ := a.x.get(effects.StaffPrefix+owner, binary.MaxVarintLen64)
	count, _ := binary.Uvarint(item.Value.Data)
	return int(count)
}

func (a *administration) countStaff(owner string, more int) {
	if count := a.staffCount(owner) + more; count > 0 {
		a.x.put(effects.StaffPrefix+owner, txn.Value{Data: wire.Uvarint(nil, uint64(count))})
	} else {
		a.x.delete(effects.StaffPrefix + owner)
	}
}

// replace puts one account in the place of another, either of which may be nil, and keeps the staff within what it becomes.
func (a *administration) replace(old, account *txn.Account) {
	a.x.replaceAccount(old, account, &a.control)
	name := cmp.Or(old, account).Name
	switch owner := txn.OwnerOf(name); {
	case owner != "" && old == nil:
		a.countStaff(owner, 1)
	case owner != "" && account == nil:
		a.countStaff(owner, -1)
	case owner == "" && old != nil && losesRights(old, account) && a.staffCount(name) > 0:
		a.narrowStaff(name, account)
	}
}

// losesRights is false for any change that an account makes to itself, so only the admins' threshold can have all its staff read.
func losesRights(old, account *txn.Account) bool {
	if account == nil || !account.MayOwnStaff() || old.Admin && !account.Admin || old.Auditor && !account.Auditor {
		return true
	}
	_, kept := old.Within(account)
	return !kept
}

// narrowStaff deletes the staff of an account that can no longer have any, since a lone admin could then act as their owner.
func (a *administration) narrowStaff(name string, owner *txn.Account) {
	for _, name := range accountNames(a.x, name+"/") {
		clerk := a.x.account(name)
		if clerk == nil {
			return // The store has failed.
		}
		if owner == nil || !owner.MayOwnStaff() {
			a.replace(clerk, nil)
		} else if narrowed, whole := clerk.Within(owner); !whole {
			a.replace(clerk, narrowed)
		} else {
			continue
		}
		a.x.put(effects.ChangedPrefix+"account/"+name, txn.Value{})
	}
}
