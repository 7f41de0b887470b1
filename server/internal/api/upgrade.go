package api

import (
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/software"
)

// An upgradeOffer is the next protocol, and who is not known to run it.
type upgradeOffer struct {
	Protocol   protocol.Version `json:"protocol"`
	Ready      bool             `json:"ready"`
	WaitingFor []chain.ID       `json:"waiting_for"`
}

// offer is nil if this replica knows no later protocol.
func (s *membership) offer(validators *chain.Validators) *upgradeOffer {
	offer := &upgradeOffer{Protocol: validators.Protocol.Next(), WaitingFor: []chain.ID{}}
	if offer.Protocol.Check() != nil {
		return nil
	}
	for _, v := range software.Unready(software.Survey(validators, s.software), offer.Protocol) {
		offer.WaitingFor = append(offer.WaitingFor, v.ID)
	}
	offer.Ready = len(offer.WaitingFor) == 0
	return offer
}

// canServe reports whether a member is connected, and able to run the chain's protocol.
func (s *membership) canServe(id chain.ID) bool {
	validators := s.ledger.Validators()
	m, found := validators.Member(id)
	return found && software.Runs(s.software(m), validators.Protocol)
}

// unknownUpgrade refuses a protocol that this replica would stop at, however it is forced.
func unknownUpgrade(t *txn.Transaction) error {
	if t.Upgrades() {
		if err := t.Ops[0].Admin.Protocol.Check(); err != nil {
			return invalidUpgrade.because("%v", err)
		}
	}
	return nil
}

// checkUpgrade goes by what the validators say over this replica's links.
func (s *membership) checkUpgrade(c *call, to protocol.Version, force bool) error {
	if !s.fresh.catchUp(c) {
		return noQuorum.because("this replica cannot reach a quorum now, so it cannot judge an upgrade; try another")
	}
	if err := software.CheckUpgrade(software.Survey(s.ledger.Validators(), s.software), to, force); err != nil {
		return validatorsNotReady.because("%v", err)
	}
	return nil
}
