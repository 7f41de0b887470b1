package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// A code is a stable name for a kind of refusal.
type code string

// The codes, besides those of txn.Failure.
const (
	invalidJSON         code = "invalid_json"
	invalidTransaction  code = "invalid_transaction"
	invalidRule         code = effects.InvalidRule
	invalidParameter    code = "invalid_parameter"
	invalidHeader       code = "invalid_header"
	invalidEncoding     code = "invalid_encoding"
	futureHeight        code = "future_height"
	futureTime          code = "future_time"
	unauthenticated     code = effects.Unauthenticated
	forbidden           code = effects.Forbidden
	gatewayNotAllowed   code = effects.GatewayNotAllowed
	approvalsNeeded     code = effects.ApprovalsNeeded
	rightsChanged       code = "rights_changed"
	hostNotAllowed      code = "host_not_allowed"
	originNotAllowed    code = "origin_not_allowed"
	routeNotFound       code = "route_not_found"
	keyNotFound         code = "key_not_found"
	transactionNotFound code = "transaction_not_found"
	blockNotFound       code = "block_not_found"
	accountNotFound     code = "account_not_found"
	memberNotFound      code = "member_not_found"
	methodNotAllowed    code = "method_not_allowed"
	slowRequest         code = "slow_request"
	pruned              code = "pruned"
	erased              code = "erased"
	proposalNotFound    code = "proposal_not_found"
	notSealed           code = "not_sealed"
	noRecipient         code = effects.NoRecipient
	tooLarge            code = "too_large"
	unsupportedEncoding code = "unsupported_encoding"
	nonceReused         code = effects.NonceReused
	quorumUnreachable   code = "quorum_unreachable"
	upgradeNeeded       code = effects.UpgradeNeeded
	invalidUpgrade      code = effects.InvalidUpgrade
	validatorsNotReady  code = "validators_not_ready"
	overloaded          code = effects.Overloaded
	internalError       code = "internal_error"
	noQuorum            code = "no_quorum"
	catchingUp          code = "catching_up"
	diskFull            code = "disk_full"
	heightNotReached    code = "height_not_reached"
	timeNotSettled      code = "time_not_settled"
	cannotAttest        code = "cannot_attest"
	unavailable         code = "unavailable"
	commitTimeout       code = "commit_timeout"
)

var statuses = map[code]int{
	invalidJSON: 400, invalidTransaction: 400, invalidRule: 400, invalidParameter: 400, invalidHeader: 400, invalidEncoding: 400, futureHeight: 400, futureTime: 400,
	unauthenticated: 401,
	forbidden:       403, gatewayNotAllowed: 403, approvalsNeeded: 403, rightsChanged: 403, hostNotAllowed: 403, originNotAllowed: 403,
	routeNotFound: 404, keyNotFound: 404, transactionNotFound: 404, blockNotFound: 404, accountNotFound: 404, memberNotFound: 404, notSealed: 404,
	proposalNotFound: 404, methodNotAllowed: 405, slowRequest: 408, pruned: 410, erased: 410, tooLarge: 413, unsupportedEncoding: 415,
	nonceReused: 422, noRecipient: 422, quorumUnreachable: 422, upgradeNeeded: 422, invalidUpgrade: 422, validatorsNotReady: 422,
	overloaded: 429, internalError: 500,
	noQuorum: 503, catchingUp: 503, diskFull: 503, heightNotReached: 503, timeNotSettled: 503, cannotAttest: 503, unavailable: 503, commitTimeout: 504,
}

var (
	errNoCredential       = unauthenticated.because("this needs a credential: send Authorization: Bearer TOKEN, or sign the transaction")
	errProxyLogin         = unauthenticated.because("a user name and password are no credential here: send Authorization: Bearer TOKEN, or sign the transaction")
	errCannotAuthenticate = noQuorum.because("this replica does not accept the credential, and could not confirm with a quorum that it is up to date; try another")
	errStopping           = unavailable.because("this replica is stopping; try another")
	errOverloaded         = overloaded.because("this replica has too much waiting; nothing was submitted, so try again shortly")
)

// A problem is an RFC 9457 body.
type problem struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	Code   code   `json:"code"`
	Detail string `json:"detail"`

	ID           *chain.Hash     `json:"id,omitempty"`
	Nonce        string          `json:"nonce,omitempty"`
	Path         string          `json:"path,omitempty"`
	Index        *int            `json:"index,omitempty"`
	Reason       string          `json:"reason,omitempty"`
	Rule         string          `json:"rule,omitempty"`
	Key          string          `json:"key,omitempty"`
	Message      string          `json:"message,omitempty"`
	Receipt      json.RawMessage `json:"receipt,omitempty"`
	Chain        *chain.Hash     `json:"chain,omitempty"`
	LowestHeight *uint64         `json:"lowest_height,omitempty"`

	retrySeconds int
}

func (p *problem) Error() string { return p.Detail }

func (c code) because(format string, args ...any) *problem {
	return &problem{Status: statuses[c], Code: c, Detail: fmt.Sprintf(format, args...)}
}

// An explainer turns errors into problems, and logs those that are not the client's doing.
type explainer struct {
	chain chain.Hash
	log   *slog.Logger
}

// problemOf gives a copy, which the caller may add to.
func (e *explainer) problemOf(err error) problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return *p
	}
	if bad, ok := errors.AsType[*txn.Error](err); ok {
		c := invalidTransaction
		if bad.TooLarge {
			c = tooLarge
		} else if bad.Syntax {
			c = invalidJSON
		}
		p := c.because("%v", bad)
		p.Path = bad.Path
		return *p
	}
	if rejection, ok := errors.AsType[*effects.Rejection](err); ok {
		return *problemOfRejection(rejection)
	}
	if gone, ok := errors.AsType[*storage.PrunedError](err); ok {
		p := pruned.because("this replica keeps only height %d and above; ask for that, or ask a replica that keeps more", gone.Lowest)
		p.LowestHeight = &gone.Lowest
		return *p
	}
	e.log.Error("a request failed", "error", err)
	return *internalError.because("the replica failed to answer, and has logged why; try another")
}

func problemOfRejection(rejection *effects.Rejection) *problem {
	c := code(rejection.Code)
	if statuses[c] == 0 {
		c = invalidTransaction
	}
	return c.because("%s", rejection.Detail)
}

func (e *explainer) fail(w *visit, r *http.Request, err error) {
	p := e.problemOf(err)
	w.code = p.Code
	w.noteRefusal(err)
	p.Type, p.Title = "about:blank", http.StatusText(p.Status)
	switch p.Status {
	case http.StatusUnauthorized:
		p.Chain = &e.chain
		w.Header().Set("WWW-Authenticate", `Bearer realm="kauri"`)
	case http.StatusTooManyRequests:
		w.Header().Set("Retry-After", strconv.Itoa(max(p.retrySeconds, 1)))
	}
	// Left alone, net/http reads up to 256 KiB more of a body before it answers, or else hangs up.
	if r.ProtoMajor == 1 && (r.ContentLength < 0 || r.ContentLength >= 256<<10 || p.Code == slowRequest || p.Code == tooLarge) {
		w.Header().Set("Connection", "close")
		defer linger(w, r)
	}
	body, _ := txn.Marshal(p) // Its receipt is ours, and the rest always encodes.
	send(w, p.Status, "application/problem+json", append(body, '\n'))
}

// orMissing turns storage's "not found" into the route's own.
func orMissing(err error, missing code, format string, args ...any) error {
	if errors.Is(err, storage.ErrNotFound) {
		return missing.because(format, args...)
	}
	return err
}
