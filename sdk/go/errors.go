package kauri

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"
)

// The kinds of failure, for errors.Is.
var (
	// ErrNotFound means that there is no such key, transaction or block.
	ErrNotFound = errors.New("not found")
	// ErrAccess means that the credential is missing, wrong or revoked, or that the account may not do this.
	ErrAccess = errors.New("access denied")
	// ErrFailed means that a transaction was ordered but not applied.
	ErrFailed = errors.New("transaction failed")
	// ErrRuleViolated is the ErrFailed of a transaction that a rule refused. Its receipt has the Rule, Key and Message.
	ErrRuleViolated = errors.New("rule violated")
	// ErrSealed means that a value is sealed, and the client cannot open it.
	ErrSealed = errors.New("the value is sealed")
	// ErrErased means that a sealed value has been erased.
	ErrErased = errors.New("the value has been erased")
	// ErrUnavailable means that no replica answered in time. If a write may still commit, the error is ErrOutcomeUnknown too.
	ErrUnavailable = errors.New("no replica answered in time")
	// ErrOutcomeUnknown means that a write may have committed, or may yet. The error is then an
	// *UnknownOutcomeError. After any other error, the write was not applied.
	ErrOutcomeUnknown = errors.New("the outcome is unknown")
)

// An UnknownOutcomeError ends a write that may have reached a replica, and has no receipt.
// To settle it, submit the same transaction again, or ask for the receipt by its ID.
type UnknownOutcomeError struct {
	// Nonce is empty for a batch, whose pending receipts have theirs.
	Nonce string
	// ID is empty if the client has not learnt it.
	ID string
	// Transaction is what was sent, unless that was a batch, a proposal or JSON.
	Transaction *Transaction
	// Err says why the client stopped trying, such as ErrUnavailable or context.Canceled.
	Err error
}

func (e *UnknownOutcomeError) Error() string {
	if e.Nonce == "" {
		return fmt.Sprintf("%v, so the writes may have committed: %v", ErrOutcomeUnknown, e.Err)
	}
	return fmt.Sprintf("%v, so the write with nonce %q may have committed: %v", ErrOutcomeUnknown, e.Nonce, e.Err)
}

// Unwrap gives Err.
func (e *UnknownOutcomeError) Unwrap() error { return e.Err }

// Is matches ErrOutcomeUnknown.
func (e *UnknownOutcomeError) Is(kind error) bool { return kind == ErrOutcomeUnknown }

// An Error is a replica's refusal.
type Error struct {
	Status int `json:"status"`
	// Code is stable, and Detail says what to do.
	Code   string `json:"code"`
	Detail string `json:"detail"`
	// ID names the transaction, if the refusal is about one.
	ID string `json:"id,omitempty"`
	// Receipt is that of a transaction that was ordered but not applied.
	Receipt *Receipt `json:"receipt,omitempty"`
	// Chain is given with status 401.
	Chain string `json:"chain,omitempty"`
	// LowestHeight is given if the answer may lie in the blocks below it, which the replica has pruned.
	LowestHeight uint64 `json:"lowest_height,omitempty"`

	retryAfter time.Duration
}

func (e *Error) Error() string { return fmt.Sprintf("%s (%s)", e.Detail, e.Code) }

// Is matches the kinds of failure. A 404 for a wrong URL does not say that a key is absent.
func (e *Error) Is(kind error) bool {
	switch {
	case e.Receipt != nil:
		return kind == ErrFailed || kind == ErrRuleViolated && e.Code == "rule_violated"
	case e.Status == http.StatusNotFound:
		return kind == ErrNotFound && strings.HasSuffix(e.Code, "_not_found") && e.Code != "route_not_found"
	case e.Status == http.StatusUnauthorized || e.Status == http.StatusForbidden:
		return kind == ErrAccess
	}
	return false
}

const (
	// codeUnexpected marks a reply from something that is not a replica, such as a proxy.
	codeUnexpected    = "unexpected_reply"
	codeNonceReused   = "nonce_reused"
	codeRightsChanged = "rights_changed"
)

var (
	errOtherReply   = errors.New("the reply is to another request")
	errForeignReply = errors.New("the reply is not a Kauri replica's")
	errNoNonce      = errors.New("a transaction needs a nonce that is not empty, or a retry could apply it twice")
)

func hasCode(err error, code string) bool {
	refusal, ok := errors.AsType[*Error](err)
	return ok && refusal.Code == code
}

// isFinal reports a refusal that another try would only repeat.
func isFinal(err error) bool {
	refusal, ok := errors.AsType[*Error](err)
	if !ok {
		return false
	}
	switch refusal.Status {
	case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return false
	}
	return true
}
