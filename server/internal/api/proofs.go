package api

import (
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"unicode/utf8"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/internal/attest"
)

// maxChallengeBytes is more than any random text needs.
const maxChallengeBytes = 128

// A prover answers the routes of proofs.
//
// A Merkle path is made of its neighbours' hashes, against which a guess can be tested, so only a caller that may
// read every key gets one. Any other gets an attestation, as does whoever asks for what a path cannot show.
type prover struct {
	*answerer
	genesis *ledger.Genesis
	callers *identifier
	service *attest.Service
}

func (p *prover) getGenesis(c *call) error {
	file, err := p.genesis.File()
	if err != nil {
		return err
	}
	return c.deliver(http.StatusOK, "application/json", file)
}

// getsPaths is for a question that a Merkle path can answer.
func (c *call) getsPaths() bool {
	return c.caller.mayRead("") && !slices.ContainsFunc([]string{"challenge", "height", "at"}, c.query.Has)
}

func (c *call) replyProof(p *proofcore.Proof, err error) error {
	if err != nil {
		return err
	}
	checked, err := c.number("epoch", 1)
	if err != nil {
		return err
	}
	p.Epochs = p.Epochs[min(max(checked, 1)-1, uint64(len(p.Epochs))):]
	return c.reply(http.StatusOK, p.AppendJSON(nil))
}

func (p *prover) proveTransaction(c *call) error {
	id, err := c.transactionID()
	if err != nil {
		return err
	}
	question, err := c.question(proofcore.Transaction)
	if err != nil {
		return err
	}
	if question.IDs = []chain.Hash{id}; !c.getsPaths() || question.Results {
		return p.attest(c, question)
	}
	receipt, submission, err := p.records.findTransaction(c, id)
	if err != nil {
		return orNoTransaction(err)
	}
	// A receipt's path does not show who approved it.
	if approvers, err := approversOf(p.store, &receipt, nil); err != nil {
		return err
	} else if len(approvers) > 0 {
		return p.attest(c, question)
	}
	return c.replyProof(p.store.ProveTransaction(id, submission != nil))
}

// Every byte of every nonce may be written as an escape of six.
var receiptsLimit = bodyLimit{proofcore.MaxPageItems * (6*txn.MaxNonceBytes + 8), true, "a question names at most 1,000 transactions"}

func (c *call) readReceiptNames() error {
	body, err := c.readBody(receiptsLimit)
	if err != nil {
		return err
	}
	if err := txn.CheckFields(body, []string{"ids", "nonces"}); err != nil {
		return asBadRead(err)
	}
	// The decoder would take a null for a hash of zeros, or for an empty nonce.
	var names struct {
		IDs    []*chain.Hash
		Nonces []string
	}
	if json.Unmarshal(body, &names) != nil || slices.Contains(names.IDs, nil) || slices.Contains(names.Nonces, "") {
		return invalidParameter.because("ids is a list of 64 hex digits each, and nonces a list of strings that are not empty")
	}
	c.receipts.Nonces = names.Nonces
	for _, id := range names.IDs {
		c.receipts.IDs = append(c.receipts.IDs, *id)
	}
	if len(c.receipts.IDs)+len(c.receipts.Nonces) > proofcore.MaxPageItems || slices.ContainsFunc(c.receipts.Nonces, func(n string) bool { return len(n) > txn.MaxNonceBytes }) {
		return tooLarge.because("a question names at most 1,000 transactions, and a nonce has at most %d bytes", txn.MaxNonceBytes)
	}
	return c.startClock(read)
}

func (p *prover) proveReceipts(c *call) error {
	q, err := c.question(proofcore.Receipts)
	if err != nil {
		return err
	}
	q.IDs, q.Nonces = c.receipts.IDs, c.receipts.Nonces
	return p.attest(c, q)
}

func (p *prover) proveKeyOrList(c *call) error {
	if !c.query.Has("key") && slices.ContainsFunc(listParameters, c.query.Has) {
		return p.ask(c, proofcore.List)
	}
	if err := c.refuseListParameters("key", listParameters...); err != nil {
		return err
	}
	key, err := c.readableKey("/v1/proofs")
	switch {
	case err != nil:
		return err
	case c.getsPaths():
		return c.replyProof(p.store.ProveKey(key))
	}
	return p.ask(c, proofcore.Value, key)
}

func (p *prover) proveKeys(c *call) error { return p.ask(c, proofcore.Reads, c.keys...) }

func (p *prover) proveHistory(c *call) error {
	key, err := c.readableKey("/v1/proofs/history")
	if err != nil {
		return err
	}
	return p.ask(c, proofcore.History, key)
}

func (p *prover) proveChanges(c *call) error {
	q, err := c.question(proofcore.Changes)
	if err != nil {
		return err
	}
	if c.query.Has("challenge") && c.query.Has("after_block") {
		p.streams.awaitChange(c, &q)
	}
	return p.attest(c, q)
}

func (p *prover) proveMembers(c *call) error { return p.ask(c, proofcore.Members) }

func (p *prover) proveRecipients(c *call) error { return p.ask(c, proofcore.Recipients) }

func (p *prover) proveAccounts(c *call) error {
	if c.query.Has("name") {
		return p.ask(c, proofcore.Accounts, c.query.Get("name"))
	}
	return p.ask(c, proofcore.Accounts)
}

func (p *prover) proveBlocks(c *call) error {
	if !c.query.Has("block") {
		return p.ask(c, proofcore.Blocks)
	}
	if err := c.refuseListParameters("block", "from", "limit"); err != nil {
		return err
	}
	return p.ask(c, proofcore.Block)
}

func (p *prover) proveRules(c *call) error {
	switch err := requireRules(p.store, "rules"); {
	case err != nil:
		return err
	case c.getsPaths():
		return c.replyProof(p.store.ProveRules())
	}
	return p.ask(c, proofcore.Rules)
}

// proveExtension attests the earlier block's header, which shows as well that the chain has it.
func (p *prover) proveExtension(c *call) error {
	from, err := c.number("from", 0)
	switch latest := p.fresh.height(); {
	case err != nil:
		return err
	case c.query.Get("from") == "":
		return invalidParameter.because("give ?from=, the height of the earlier checkpoint")
	case !c.getsPaths() && (from <= latest || c.query.Has("challenge")):
		return p.attest(c, proofcore.Question{Kind: proofcore.Blocks, From: from, Limit: 1})
	case from > latest:
		return futureHeight.because("the latest height is %d", latest)
	}
	return c.replyProof(p.store.ProveExtension(from))
}

// ask attests the question that the request's parameters put.
func (p *prover) ask(c *call, kind proofcore.Kind, keys ...string) error {
	q, err := c.question(kind, keys...)
	if err != nil {
		return err
	}
	return p.attest(c, q)
}

func (p *prover) attest(c *call, q proofcore.Question) error {
	checked, err := c.number("epoch", 0)
	if err != nil {
		return err
	}
	challenge := c.query.Get("challenge")
	for _, text := range append([]string{challenge, q.Prefix, q.Start, q.End, q.After}, q.Keys...) {
		if !utf8.ValidString(text) || len(text) > txn.MaxKeyBytes || len(challenge) > maxChallengeBytes {
			return invalidParameter.because("in a proof, a key, a name or a bound is at most %d bytes of UTF-8, and a challenge at most %d", txn.MaxKeyBytes, maxChallengeBytes)
		}
	}
	c.endTurn()
	fresh, err := p.standpoint(c, &q, challenge)
	if err == nil {
		err = p.callers.identify(c) // The token may have been revoked meanwhile.
	}
	if err != nil {
		return orCannotAttest(err)
	}
	subject := &proofcore.Subject{Epoch: fresh.Validators.Epoch, Height: fresh.Height, Question: q}
	if account := c.caller.account; account != nil {
		if subject.Account = account.Name; c.caller.hasIssuedToken() {
			subject.Credential = proofcore.CredentialOf(txn.TokenHash(c.token))
		}
	}
	a, err := p.service.Gather(c.ctx, fresh.Validators, subject, signersFor(fresh.Validators, challenge != "" && checked > 0), func() (*proofcore.Statement, error) {
		if !c.takeTurn(c.limits.readTurns) {
			return nil, errTooManyReads
		}
		defer c.endTurn()
		return p.Answer(subject, c.pause)
	})
	if err != nil {
		return orCannotAttest(err)
	}
	if challenge != "" {
		a.Freshness = &fresh.Freshness
	}
	return p.deliver(c, a, checked)
}

// standpoint gives the epoch and the height to answer as of.
func (p *prover) standpoint(c *call, q *proofcore.Question, challenge string) (attest.Fresh, error) {
	if challenge != "" {
		return p.service.Challenge(c.ctx, challenge)
	}
	if q.After != "" && q.Height != nil {
		if err := p.fresh.awaitHeight(c, *q.Height); err != nil {
			return attest.Fresh{}, err
		}
	}
	for {
		if v, height := p.Validators(), p.fresh.height(); v.Epoch == p.Validators().Epoch {
			return attest.Fresh{Validators: v, Height: height}, nil
		}
	}
}

// signersFor gives a quorum, whose word anyone can check at any later time, unless the client checks the answer now.
// A client shows that by naming an epoch as well as a challenge, and then needs only f+1.
func signersFor(v *chain.Validators, checksNow bool) int {
	if checksNow {
		return chain.Faults(len(v.Voters)) + 1
	}
	return chain.Quorum(len(v.Voters))
}

// deliver adds what the verifier checks by itself.
func (p *prover) deliver(c *call, a *proofcore.Attested, checked uint64) (err error) {
	if !c.takeTurn(c.limits.readTurns) {
		return errTooManyReads
	}
	if a.Epochs, err = p.store.Handovers(max(checked, 1), a.Epoch); err != nil {
		return err
	}
	if a.Question.Kind == proofcore.Transaction {
		if submission, err := p.store.Transaction(a.Answer.Receipts[0].Receipt); err == nil {
			a.Sender, a.Transaction = submission.Account, &submission.Transaction
		}
	}
	return c.reply(http.StatusOK, a.AppendJSON(nil))
}

func orCannotAttest(err error) error {
	if !errors.Is(err, attest.ErrCannotAttest) {
		return err
	}
	return cannotAttest.because("%v; the others may be down, may have pruned that height, or may run a release from before wire version %d; try again, or try another replica",
		err, attest.WireVersion)
}
