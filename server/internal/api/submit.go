package api

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/internal/fair"
	"github.com/kauri-ledger/kauri/server/internal/gateway"
	"github.com/kauri-ledger/kauri/storage"
)

// A submitter takes writes from their request to the gateway, and answers with their outcome.
type submitter struct {
	chain     chain.Hash
	refounded bool
	gateway   *gateway.Gateway
	ledger    *ledger.Ledger
	store     *storage.DB
	diskFull  func() bool
	draining  context.Context
	members   *membership
	callers   *identifier
	fresh     *freshness
	explain   *explainer
}

// A result is what became of one posted transaction. With neither receipt nor
// refusal, it is pending.
type result struct {
	// submission is nil if the transaction was refused before it had an id.
	submission *envelope.Submission
	// mayRepeat is set if the client chose the nonce.
	mayRepeat bool
	receipt   *txn.Receipt
	refusal   error
	// ruleCost, fault and changes are known only if this request had the transaction executed.
	ruleCost int
	fault    string
	changes  []effects.Change
	results  txn.Results
}

// settle leaves the result as it is if there is no outcome.
func (r *result) settle(outcome *effects.Outcome) {
	switch {
	case outcome == nil:
	case outcome.Rejected != nil:
		r.refusal = outcome.Rejected
	default:
		r.receipt, r.ruleCost, r.fault, r.changes = &outcome.Receipt, outcome.RuleCost, outcome.Fault, outcome.Changes
	}
}

func (r *result) pending() bool { return r.receipt == nil && r.refusal == nil }

// acceptingWrites refuses early, before any work goes into a body. After it, the replica has an id.
func (s *submitter) acceptingWrites(c *call) error {
	switch _, member := s.members.self(); {
	case s.draining.Err() != nil:
		return errStopping
	case !member:
		return unavailable.because("this replica is not a member of the network, or has not caught up with its admission; try another")
	case s.gateway.Full(c.client, 0):
		return errOverloaded
	case s.diskFull():
		return diskFull.because("this replica's disk is full; nothing was submitted, so try another")
	}
	return nil
}

// readToParse returns a large body with a turn to parse it, which lasts until it is submitted.
func (s *submitter) readToParse(c *call, limit bodyLimit) ([]byte, error) {
	body, err := c.readBody(limit)
	if err != nil || len(body) <= smallBody {
		return body, err
	}
	// Others may have filled the gateway meanwhile.
	if !c.takeTurn(c.limits.parseTurns) || s.gateway.Full(c.client, len(body)/2) {
		return nil, errOverloaded
	}
	return body, nil
}

// submit takes requests through admission and the gateway and, unless the client
// said otherwise, waits for their commit. An error means that none was submitted.
func (s *submitter) submit(c *call, requests []txn.Request) (results []result, waited bool, err error) {
	if waited, err = c.flag("wait", true); err != nil {
		return nil, false, err
	}
	results = make([]result, len(requests))
	for i, request := range requests {
		results[i] = s.attribute(c, request)
	}
	if err := s.admit(c, results); err != nil {
		return nil, false, err
	}
	submissions, owners := stillPending(results)
	tickets, err := s.enqueue(c, submissions)
	if c.endTurn(); err != nil {
		return nil, false, err
	}
	if !waited {
		c.cancel()
	}
	for i, r := range owners {
		outcome := tickets[i].Wait(c.ctx)
		// Without waiting, the reply is 202 however quick the commit was.
		if outcome == nil || !waited && outcome.Rejected == nil {
			continue
		}
		// A block checks the sender before the nonce, so it may turn away a copy of what has been
		// ordered. If that cannot be ruled out, the outcome is open.
		if outcome.Rejected == nil || s.recall(r) == nil && r.pending() {
			r.settle(outcome)
		}
	}
	s.addResults(c, results)
	return results, waited, nil
}

// enqueue takes admitted submissions, so the accounts that they name are really theirs.
func (s *submitter) enqueue(c *call, submissions []*envelope.Submission) ([]gateway.Ticket, error) {
	var owed bill
	if accounts := c.limits.accounts; accounts.limited() {
		owed = s.billFor(submissions)
		if err := accounts.charge(owed); err != nil {
			return nil, err
		}
	}
	tickets, err := s.gateway.Submit(c.senderOf(submissions), submissions)
	if err == nil {
		return tickets, nil
	}
	if c.limits.accounts.refund(owed); errors.Is(err, gateway.ErrFull) {
		return nil, errOverloaded
	}
	return nil, errStopping
}

// billFor leaves out what is pending already, or anyone could spend an account's allowance by repeating what it signed.
func (s *submitter) billFor(submissions []*envelope.Submission) bill {
	owed, seen := bill{}, map[[2]chain.Hash]bool{}
	for _, t := range submissions {
		if same := [2]chain.Hash{t.ID, t.Content}; t.Account != "" && !seen[same] && !s.gateway.Holds(t) {
			owed[t.Account], seen[same] = owed[t.Account]+1, true
		}
	}
	return owed
}

// senderOf is the account of the submissions, if they have just one, and otherwise whoever brought them.
func (c *call) senderOf(submissions []*envelope.Submission) fair.Client {
	if len(submissions) == 0 || submissions[0].Account == "" ||
		slices.ContainsFunc(submissions, func(s *envelope.Submission) bool { return s.Account != submissions[0].Account }) {
		return c.client
	}
	return fair.Account(submissions[0].Account)
}

func (s *submitter) buildEntry(submissions ...*envelope.Submission) chain.Entry {
	return envelope.Gateway{Chain: s.chain, ID: *s.members.id.Load(), Key: s.members.key()}.Entry(submissions...)
}

func stillPending(results []result) (submissions []*envelope.Submission, owners []*result) {
	submissions, owners = make([]*envelope.Submission, 0, len(results)), make([]*result, 0, len(results))
	for i := range results {
		if r := &results[i]; r.pending() {
			submissions, owners = append(submissions, r.submission), append(owners, r)
		}
	}
	return submissions, owners
}

// attribute gives a request its sender, and so its id.
func (s *submitter) attribute(c *call, request txn.Request) result {
	switch {
	case request.Err != nil:
		return result{refusal: request.Err}
	case request.Signed != nil:
	case c.caller.selfSigned != nil:
		return result{refusal: forbidden.because("a self-signed token only reads; sign the transaction itself, or use a token that an admin issued")}
	case c.caller.signedOn != nil:
		return result{refusal: forbidden.because("a token from single sign-on only reads; sign the transaction itself, or use a token that an admin issued")}
	case c.caller.account == nil && !c.caller.open:
		return result{refusal: errNoCredential}
	}
	if err := unknownUpgrade(&request.Transaction); err != nil {
		return result{refusal: err}
	}
	submission, err := envelope.NewSubmission(s.chain, request, c.caller.bearer)
	return result{submission: submission, mayRepeat: request.Transaction.Nonce != "", refusal: err}
}

// admit settles what need not go to consensus: what every replica would reject,
// and what has been ordered before.
func (s *submitter) admit(c *call, results []result) error {
	force, err := c.flag("force", false)
	if err != nil {
		return err
	}
	submissions, owners := stillPending(results)
	// Signatures are dear to check, and a false claim to a full account gets only its maker refused.
	if sender := c.senderOf(submissions); sender != c.client && s.gateway.Full(sender, 0) {
		return errOverloaded
	}
	rejections, err := s.ledger.Admit(*s.members.id.Load(), submissions...)
	if err == nil && slices.ContainsFunc(rejections, func(r *effects.Rejection) bool { return r != nil }) {
		// The account may have changed in a block that has not reached this replica.
		if !s.fresh.catchUp(c) {
			return errCannotAuthenticate
		}
		rejections, err = s.ledger.Admit(*s.members.id.Load(), submissions...)
	}
	if err != nil {
		return err
	}
	for i, r := range owners {
		rejection := rejections[i]
		if rejection == nil {
			c.w.account = cmp.Or(c.w.account, r.submission.Account)
		}
		// A retry gets its first outcome even if its sender has lost the right, or the key, since.
		// A signed one may be rejected before its signatures are looked at, and must not then say whether a nonce was used.
		authentic := rejection == nil || r.submission.Signed == nil && rejection.Code != effects.Unauthenticated
		if r.mayRepeat && (authentic || s.wasOrderedAsSigned(r.submission)) {
			if err := s.recall(r); err != nil {
				return err
			}
		}
		switch {
		case !r.pending():
		case rejection != nil:
			r.refusal = rejection
			c.w.noteRefusal(rejection)
		case r.submission.Transaction.Upgrades():
			r.refusal = s.members.checkUpgrade(c, r.submission.Transaction.Ops[0].Admin.Protocol, force)
		case !force && r.submission.Transaction.ChangesMembership():
			r.refusal = s.members.checkQuorumRemains(c, r.submission.Transaction.Ops)
		}
		if r.pending() && r.submission.Signed != nil {
			r.refusal = s.checkRulesUnchanged(&r.submission.Transaction)
		}
	}
	return nil
}

// wasOrderedAsSigned reports whether the ledger holds this very payload with one of these signatures,
// which only someone who had the transaction could show. It is false once the block is pruned.
func (s *submitter) wasOrderedAsSigned(retry *envelope.Submission) bool {
	receipt, err := s.store.Receipt(retry.ID)
	if err != nil || retry.Signed == nil || receipt.Content != retry.Content {
		return false
	}
	first, err := s.store.Transaction(receipt)
	return err == nil && first.Signed != nil && slices.ContainsFunc(retry.Signed.Signatures, func(signature txn.Signature) bool {
		// A leaf is stored apart from its batch's signature.
		return signature != txn.Signature{} && slices.Contains(first.Signed.Signatures, signature)
	})
}

func (s *submitter) recall(r *result) error {
	first, err := s.store.Receipt(r.submission.ID)
	if s.refounded && errors.Is(err, storage.ErrNotFound) {
		first, err = receiptOfNonce(s.store, r.submission.Account, r.submission.Transaction.Nonce)
	}
	switch {
	case errors.Is(err, storage.ErrNotFound):
	case err != nil:
		return err
	case first.Content != r.submission.Content:
		r.refusal = errNonceReused(first.Version)
	default:
		r.receipt = new(first)
	}
	return nil
}

func errNonceReused(firstVersion uint64) *problem {
	return nonceReused.because("the nonce was used at version %d for other content; a retry must repeat it exactly, and a new transaction needs a new nonce", firstVersion)
}
