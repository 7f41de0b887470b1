package api

import (
	"cmp"
	"crypto/ed25519"
	"slices"
	"sync/atomic"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/overlay/transport"
	"github.com/kauri-ledger/kauri/server/software"
)

// membership knows this replica's place among the members, and whom it can reach.
type membership struct {
	keyIn     func(*chain.Validators) ed25519.PrivateKey
	holdsKey  func(chain.Identity) bool
	ledger    *ledger.Ledger
	connected func(chain.ID) bool
	software  func(chain.Member) transport.Software
	suspicion func(chain.ID) *Suspicion
	fresh     *freshness
	// id is nil until the replica has seen itself among the members.
	id atomic.Pointer[chain.ID]
}

func (s *membership) key() ed25519.PrivateKey { return s.keyIn(s.ledger.Validators()) }

func (s *membership) identity() chain.Identity { return chain.Identity(s.key()[ed25519.SeedSize:]) }

// self gives this replica's id, and whether it is a member now. A newcomer has no
// id until it has caught up with the epoch that admits it.
func (s *membership) self() (id *chain.ID, member bool) {
	validators := s.ledger.Validators()
	identity := chain.Identity(s.keyIn(validators)[ed25519.SeedSize:])
	if id = s.id.Load(); id != nil {
		m, _ := validators.Member(*id)
		return id, m.Identity == identity
	}
	if m, found := validators.Identified(identity); found {
		s.id.Store(&m.ID)
		return &m.ID, true
	}
	return nil, false
}

func (s *membership) isSelf(id chain.ID) bool {
	self, _ := s.self()
	return self != nil && *self == id
}

func (s *membership) reaches(id chain.ID) bool { return s.isSelf(id) || s.connected(id) }

func (s *membership) listMembers(c *call) error {
	type member struct {
		proofcore.Member
		Reachable bool `json:"reachable"`
		software.Claim
		Suspected *Suspicion `json:"suspected,omitempty"`
	}
	threshold, counts, err := s.ledger.Threshold()
	if err != nil {
		return err
	}
	validators := s.ledger.Validators()
	var items []member
	for _, listed := range proofcore.MembersOf(validators) {
		m, _ := validators.Member(listed.ID)
		runs := s.software(m)
		items = append(items, member{listed, s.reaches(m.ID), software.Claim{Build: runs.Build, Protocols: software.Protocols(runs)}, s.suspicion(m.ID)})
	}
	return c.replyWith(struct {
		Epoch          uint64           `json:"epoch"`
		Quorum         int              `json:"quorum"`
		AdminThreshold int              `json:"admin_threshold"`
		Counts         string           `json:"admin_threshold_counts"`
		Protocol       protocol.Version `json:"protocol"`
		Upgrade        *upgradeOffer    `json:"upgrade,omitempty"`
		Items          []member         `json:"items"`
	}{validators.Epoch, chain.Quorum(len(validators.Voters)), threshold, counts, validators.Protocol, s.offer(validators), items})
}

// checkQuorumRemains refuses a change of membership that would stop the network,
// since only a working network could undo it. It goes by this replica's links.
func (s *membership) checkQuorumRemains(c *call, ops []txn.Op) error {
	if !s.fresh.catchUp(c) {
		return noQuorum.because("this replica cannot reach a quorum now, so it cannot judge a change of membership; try another")
	}
	voters, reachable := votersAfter(s.ledger.Validators(), ops, s.canServe, s.holdsKey)
	// With no voter left, execution refuses the change by itself.
	if quorum := chain.Quorum(voters); voters > 0 && reachable < quorum {
		return quorumUnreachable.because("the change leaves %d validators, of which %d are reachable now, and a quorum is %d; "+
			"add newcomers as observers and promote them once they run, or force the change", voters, reachable, quorum)
	}
	return nil
}

// votersAfter counts the voters that the ops leave, and those of them who are
// running now under the keys and address that they will have.
func votersAfter(now *chain.Validators, ops []txn.Op, reaches func(chain.ID) bool, holdsKey func(chain.Identity) bool) (voters, reachable int) {
	type standing struct{ votes, reachable bool }
	members := map[chain.ID]standing{}
	for i, m := range slices.Concat(now.Voters, now.Observers) {
		members[m.ID] = standing{i < len(now.Voters), reaches(m.ID)}
	}
	for _, op := range ops {
		if !op.Kind.IsMembership() {
			continue
		}
		change := &op.Admin.Member
		m, exists := members[op.Admin.ID]
		switch {
		case op.Kind == txn.AddMember && change.Role != txn.Observer:
			voters++
		case op.Kind == txn.RemoveMember:
			delete(members, op.Admin.ID)
		case op.Kind == txn.UpdateMember && exists:
			old, _ := now.Member(op.Admin.ID)
			sameKeys := cmp.Or(change.Identity, old.Identity) == old.Identity && cmp.Or(change.VoteKey, old.VoteKey) == old.VoteKey
			inPlace := holdsKey(old.Identity) && change.Identity != old.Identity && holdsKey(change.Identity)
			m.reachable = m.reachable && cmp.Or(change.Address, old.Address) == old.Address && (sameKeys || inPlace)
			m.votes = change.Role == txn.Validator || m.votes && change.Role != txn.Observer
			members[op.Admin.ID] = m
		}
	}
	for _, m := range members {
		if m.votes {
			if voters++; m.reachable {
				reachable++
			}
		}
	}
	return voters, reachable
}
