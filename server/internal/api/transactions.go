package api

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

func (s *submitter) postTransaction(c *call) error {
	if err := s.acceptingWrites(c); err != nil {
		return err
	}
	body, err := s.readToParse(c, transactionLimit)
	if err != nil {
		return err
	}
	request, err := txn.Parse(body)
	if err != nil {
		return err
	}
	switch dry, err := c.flag("dry_run", false); {
	case err != nil:
		return err
	case dry:
		return s.dryRun(c, request)
	}
	return s.submitOne(c, request, http.StatusConflict)
}

// submitOne answers for a lone transaction. The status of a failed condition depends on the route.
func (s *submitter) submitOne(c *call, request txn.Request, conditionStatus int) error {
	if err := c.applyIdempotencyKey(&request.Transaction); err != nil {
		return err
	}
	results, waited, err := s.submit(c, []txn.Request{request})
	if err != nil {
		return err
	}
	r := &results[0]
	if r.submission == nil {
		return r.refusal
	}
	if r.refusal != nil {
		return s.refused(r)
	}
	id := r.submission.ID
	if r.receipt != nil {
		id = r.receipt.ID // It is another if the nonce was used before the chain was refounded.
	}
	location := pathPrefix(c.r) + "/v1/transactions/" + id.String()
	c.w.Header()["Location"] = []string{location}
	switch {
	case r.pending() && !waited:
		return c.reply(http.StatusAccepted, appendPending(nil, r.submission))
	case r.pending():
		p := commitTimeout.because("the transaction has not committed yet, and still may; ask %s, or send it again with the nonce in this reply", location)
		p.ID, p.Nonce = &r.submission.ID, r.submission.Transaction.Nonce
		return p
	case r.receipt.Failure != 0:
		return s.failure(r, conditionStatus)
	case c.r.Method == http.MethodPut:
		c.w.Header().Set("ETag", etag(r.receipt.Version))
	}
	return c.reply(http.StatusOK, append(s.openReceipt(make([]byte, 0, 256), r), '}'))
}

func (s *submitter) refused(r *result) *problem {
	p := s.explain.problemOf(r.refusal)
	if p.Code == nonceReused {
		p.ID = &r.submission.ID
		// The first use has another id if it came before the chain was refounded.
		if first, err := receiptOfNonce(s.store, r.submission.Account, r.submission.Transaction.Nonce); err == nil {
			p.ID = &first.ID
		}
	}
	return &p
}

func (s *submitter) openReceipt(b []byte, r *result) []byte {
	return appendResults(openFullReceipt(b, s.store, r.receipt, &r.submission.Transaction), r.results)
}

func (c *call) applyIdempotencyKey(t *txn.Transaction) error {
	keys := c.r.Header["Idempotency-Key"]
	if len(keys) == 0 {
		return nil
	}
	key := unquote(keys[0])
	switch {
	case len(keys) > 1 || key == "":
		return invalidHeader.because("give one Idempotency-Key, and not an empty one")
	case t.Nonce != "" && t.Nonce != key:
		return invalidHeader.because("the Idempotency-Key and the nonce differ; give one of them")
	}
	t.Nonce = key
	return nil
}

func unquote(text string) string {
	if len(text) >= 2 && strings.HasPrefix(text, `"`) && strings.HasSuffix(text, `"`) {
		return text[1 : len(text)-1]
	}
	return text
}

func (s *submitter) postBatch(c *call) error { return s.submitMany(c, txn.ParseBatch) }

func (s *submitter) postSignedBatch(c *call) error {
	if v := s.ledger.Validators().Protocol; !v.HasOrganisations() {
		return upgradeNeeded.because("a batch under one signature is not in protocol %d, which this chain runs; sign each transaction, or have its admins run `kauri upgrade`", v)
	}
	return s.submitMany(c, txn.ParseSignedBatch)
}

func (s *submitter) submitMany(c *call, parse func([]byte) ([]txn.Request, error)) error {
	if len(c.r.Header["Idempotency-Key"]) > 0 {
		return invalidHeader.because("a batch takes no Idempotency-Key; give each transaction a nonce")
	}
	if err := s.acceptingWrites(c); err != nil {
		return err
	}
	body, err := s.readToParse(c, batchLimit)
	if err != nil {
		return err
	}
	requests, err := parse(body)
	if err != nil {
		return err
	}
	if c.caller.account == nil && !c.caller.open && !slices.ContainsFunc(requests, func(r txn.Request) bool { return r.Signed != nil }) {
		return errNoCredential
	}
	results, _, err := s.submit(c, requests)
	if err != nil {
		return err
	}
	reply := append(make([]byte, 0, 32+200*len(results)), `{"receipts":[`...)
	for i := range results {
		if i > 0 {
			reply = append(reply, ',')
		}
		reply = s.appendResult(reply, &results[i])
	}
	return c.reply(http.StatusOK, append(reply, "]}"...))
}

func (s *submitter) appendResult(b []byte, r *result) []byte {
	switch {
	case r.pending():
		return appendPending(b, r.submission)
	case r.refusal != nil:
		p := s.refused(r)
		return appendRejected(b, p.ID, p)
	case r.receipt.Failure != 0:
		return append(appendText(s.openReceipt(b, r), "detail", s.failure(r, 0).Detail), '}')
	}
	return append(s.openReceipt(b, r), '}')
}

var failureReasons = map[txn.Failure]string{
	txn.ConditionFailed:  "the condition does not hold; read the key again",
	txn.Expired:          "its block is later than the time in expires",
	txn.OutOfRange:       "the result would pass its min or max, or be over 78 digits, or the number is too long to add to without the right to read it",
	txn.NotANumber:       "the key holds something that is not a decimal",
	txn.AccountChanged:   "the account exists already, or has changed; read it again",
	txn.AccountNotFound:  "there is no such account",
	txn.TokenInUse:       "another account has the token",
	txn.InvalidKey:       "a public key is unusable, or its proof of possession is wrong",
	txn.LastAdmin:        "fewer admins than the threshold would remain; add an admin first",
	txn.KeyInUse:         "two admins would have the same key, which counts for one only; take it from one of them",
	txn.NoOwner:          "staff must belong to an account that exists, and is protected or an admin",
	txn.BeyondOwner:      "staff may have no right that their owner lacks",
	txn.InvalidProposal:  "the payload is malformed, seals a value, or does not expire within 90 days, or the signature on it does not hold",
	txn.ProposalNotFound: "there is no such proposal that this account is party to",
	txn.ProposalClosed:   "the proposal has been ordered or withdrawn, or has expired",
	txn.TooManyProposals: "the account has as many open proposals as it may, or the proposal as many signatures; withdraw one first",
	txn.Withdrawn:        "the proposal has been withdrawn, and can never commit",
	txn.TooManyStaff:     "the owner has as many staff as it may; delete some first",
	txn.MemberNotFound:   "there is no such member",
	txn.MemberConflict:   "another member has that name, address or key, or the network is full",
	txn.LastValidator:    "no validator would remain",
	txn.RuleViolated:     "a rule refuses it",
	txn.RuleChanged:      "the rule has changed since the version in as_of, which a change that several admins approve must give; propose it again",
	txn.MemberChanged:    "the member has changed since the version in as_of; propose it again",
	txn.ThresholdChanged: "the threshold has been set since the version in as_of; propose it again",
	txn.NotAdopted:       "the keys under the prefix would become money, so adopt must give their number and total as they are now, and under conserve_by none may have changed since as_of; `kauri rule put` counts them",
	txn.NotSealed:        "the key has no sealed value to keep, or not the one that the op names, or the clear value is too large beside it",
	txn.Erased:           "the body that it would keep has been erased",
	txn.RuleNotFound:     "there is no such rule",
	txn.TooManyRules:     fmt.Sprintf("a chain has at most %d rules; delete one, or join two", txn.MaxRules),
}

// failure explains why an ordered transaction did not apply.
func (s *submitter) failure(r *result, conditionStatus int) *problem {
	receipt, t := r.receipt, &r.submission.Transaction
	p := &problem{Status: http.StatusConflict, Code: code(receipt.Failure.String()), ID: &receipt.ID, Receipt: append(s.openReceipt(nil, r), '}')}
	key := ""
	switch at := receipt.Culprit; {
	case receipt.Failure == txn.Expired:
	case receipt.Failure == txn.ConditionFailed && at < len(t.If):
		p.Status, p.Index, p.Path, key = conditionStatus, &at, fmt.Sprintf("if[%d]", at), t.If[at].Key
	case at < len(t.Ops):
		p.Index, p.Path, key = &at, fmt.Sprintf("ops[%d]", at), t.Ops[at].Key
	}
	why := failureReasons[receipt.Failure]
	if b := breachOf(s.store, receipt, t); b != nil {
		p.Reason, p.Rule, p.Key, p.Message, why = b.reason.String(), b.rule.Name, b.key, b.rule.Message, b.explain(r.fault)
	}
	if p.Detail = why + "; nothing was applied"; key != "" {
		p.Detail = fmt.Sprintf("%s on %.100q: %s", p.Path, key, p.Detail)
	} else if p.Path != "" {
		p.Detail = p.Path + ": " + p.Detail
	}
	return p
}
