package api

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/internal/fair"
	"github.com/kauri-ledger/kauri/storage"
)

// dryRun answers as submitOne would now, and orders nothing. It is a read, within the limits on those.
func (s *submitter) dryRun(c *call, request txn.Request) error {
	if err := c.applyIdempotencyKey(&request.Transaction); err != nil {
		return err
	}
	if request.Signed != nil {
		request.Signed.DryRun = true
	}
	results := []result{s.attribute(c, request)}
	r := &results[0]
	if r.submission == nil {
		return r.refusal
	}
	c.endTurn()
	reading := c.hold(c.limits.reads, 1)
	if reading == nil {
		return errTooManyReads
	}
	defer reading.Release()
	if s.fresh.barrier(c.ctx) != nil {
		return noQuorum.because("this replica could not confirm with a quorum in time that it is up to date; try another")
	}
	if err := requireRules(s.store, "dry runs"); err != nil {
		return err
	}
	if err := s.allowAssumptions(c, request.Signed); err != nil {
		return err
	}
	if err := s.admit(c, results); err != nil {
		return err
	}
	if r.pending() {
		if err := s.rehearse(c, r); err != nil {
			return err
		}
	}
	if r.refusal != nil && s.couldBeOrdered(request.Signed) {
		return invalidTransaction.because("a dry run is signed under the tag kauri/dry-run/v1, so update the client; " +
			"this one has a real signature, with which whoever has seen it can have it ordered")
	} else if r.refusal != nil {
		return s.refused(r)
	}
	s.addResults(c, results)
	receipt := append(appendNumber(append(s.openReceipt(nil, r), `,"dry_run":true`...), "rule_cost", uint64(r.ruleCost)), '}')
	if r.receipt.Failure != 0 {
		p := s.failure(r, http.StatusConflict)
		p.Receipt = receipt
		return p
	}
	return c.reply(http.StatusOK, receipt)
}

// allowAssumptions lets only a caller from whom no key is hidden try a transaction in others' names.
func (s *submitter) allowAssumptions(c *call, signed *txn.Signed) error {
	if signed == nil || !signed.AssumesAny() {
		return nil
	}
	// The token may have been revoked in the blocks that the dry run waited for.
	if err := s.callers.identify(c); err != nil || c.caller.readsAll() {
		return err
	}
	return forbidden.because("a dry run that assumes others' signatures needs the credential of an account that may read every key, such as an admin")
}

// couldBeOrdered reports whether a dry run came with a signature that was made for ordering.
func (s *submitter) couldBeOrdered(trial *txn.Signed) bool {
	if trial == nil {
		return false
	}
	ordered := txn.Signed{Account: trial.Account, Payload: trial.Payload}
	return slices.ContainsFunc(trial.Signatures, func(sig txn.Signature) bool { return ordered.Holds(s.chain, sig) })
}

func (s *submitter) rehearse(c *call, r *result) error {
	// It has been admitted, so the account is really its own, unless a signature was assumed.
	if account, signed := r.submission.Account, r.submission.Signed; account != "" && (signed == nil || !signed.AssumesAny()) {
		if c.client = fair.Account(account); c.limits.accounts.limited() {
			if err := c.limits.accounts.charge(bill{account: 1}); err != nil {
				return err
			}
		}
	}
	if !c.takeTurn(c.limits.readTurns) {
		return errTooManyReads
	}
	defer c.endTurn()
	outcome, err := s.store.Rehearse(r.submission, *s.members.id.Load(), time.Now().UnixMicro())
	if errors.As(err, new(*storage.PrunedError)) {
		return unavailable.because("this replica pruned the state that the dry run was reading; try again")
	}
	r.settle(&outcome)
	return err
}
