package main

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// ownNoncePrefix marks a nonce that a command made. It is shown only when an outcome
// is unknown, so a run that is given one is settling an earlier run.
const ownNoncePrefix = "kauri-auto-"

func newNonce() string { return ownNoncePrefix + rand.Text() }

func addNonceFlag(cmd *cobra.Command, nonce *string) {
	cmd.Flags().StringVar(nonce, "nonce", "", "`text` that makes running the command again safe (default: random)")
}

// An unsettledError is an unknown outcome that says how to settle it.
type unsettledError struct{ error }

func (e unsettledError) Unwrap() error { return e.error }

// settleWith advises running the command again with a nonce. The id may be empty.
func settleWith(err error, nonce, id string) error {
	advice := "to settle it, run the same command with --nonce " + shellWord(nonce)
	if id != "" {
		advice += ", or run kauri receipt " + shellWord(id)
	}
	return unsettledError{fmt.Errorf("%w; %s", err, advice)}
}

// adviseOnOutcome says how to settle a write that may have committed, in this run or an earlier one.
func (s *session) adviseOnOutcome(err error) error {
	if err == nil || errors.As(err, new(unsettledError)) || errors.As(err, new(usageError)) || errors.Is(err, sdk.ErrFailed) {
		return err
	}
	if unknown, ok := errors.AsType[*sdk.UnknownOutcomeError](err); ok {
		return settleWith(err, unknown.Nonce, unknown.ID)
	}
	if refusal, ok := errors.AsType[*sdk.Error](err); ok && refusal.Code == "nonce_reused" && refusal.ID != "" {
		err = fmt.Errorf("%w; for the outcome of what has the nonce, run kauri receipt %s", err, shellWord(refusal.ID))
	}
	if !s.cmd.Flags().Changed("nonce") {
		return err
	}
	if nonce := s.cmd.Flag("nonce").Value.String(); strings.HasPrefix(nonce, ownNoncePrefix) {
		return settleWith(fmt.Errorf("the outcome of the earlier run is still unknown: %w", err), nonce, "")
	}
	return fmt.Errorf("%w; this does not settle any earlier run with that nonce", err)
}

var plainWord = regexp.MustCompile(`^[\w/][\w/.:-]*$`)

// shellWord quotes text so that it can be pasted into a shell.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// receiptOrPending gives scripts the nonce and the id of a write whose outcome is unknown.
func receiptOrPending(receipt sdk.Receipt, err error) sdk.Receipt {
	if unknown, ok := errors.AsType[*sdk.UnknownOutcomeError](err); ok {
		return sdk.Receipt{State: sdk.Pending, ID: unknown.ID, Nonce: unknown.Nonce}
	}
	return receipt
}

// printReceipt also prints, for scripts, the receipt of a transaction that failed or is pending.
func (s *session) printReceipt(receipt sdk.Receipt, err error) error {
	switch receipt = receiptOrPending(receipt, err); {
	case s.json && receipt.State != "":
		s.noteUnprinted(s.printJSON(receipt))
	case err == nil:
		s.noteUnprinted(s.printf("%s\n", describeReceipt(receipt)))
	}
	return err
}

// noteUnprinted leaves the exit status to the write, since a script would take a failure for a refusal.
func (s *session) noteUnprinted(err error) {
	if err != nil {
		s.cmd.PrintErrf("Warning: the outcome could not be printed: %v\n", err)
	}
}

func describeReceipt(r sdk.Receipt) string {
	results := ""
	if r.Results != "" {
		list, _ := r.Results.MarshalJSON() // It only joins text.
		results = ", with the results " + oneLine(string(list))
	}
	if r.DryRun {
		return fmt.Sprintf("it would commit, at a rule cost of %d%s; nothing was ordered", r.RuleCost, results)
	}
	text := fmt.Sprintf("%s %s as version %d, at height %d%s", r.State, r.ID, r.Version, r.Height, results)
	if r.ApprovedBy != "" {
		text += ", approved by " + string(r.ApprovedBy)
	}
	return oneLine(text)
}

// failureOf gives the error that submitting gave, or would have, for a receipt that was looked up.
func failureOf(r sdk.Receipt) error {
	if r.State != sdk.Failed {
		return nil
	}
	detail := fmt.Sprintf("it was ordered as version %d, but not applied", r.Version)
	return &sdk.Error{Code: r.Code, Detail: cmp.Or(r.Detail, detail), ID: r.ID, Receipt: &r}
}
