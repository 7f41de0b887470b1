package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/folder"
)

// maxProofBytes leaves room for thousands of epochs.
const maxProofBytes = 256 << 20

func newVerifyCommand() *cobra.Command {
	var genesisPath string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "verify --genesis G FILE",
		Short: "Check a saved proof, with no network",
		Long: `Check a proof of a transaction's outcome, a key's value or absence, a list, a history, the
rules, or the chain's growth, trusting only the genesis file. It prints what was proved, for
which account, and as of which height. FILE may be - for standard input.`,
		Example: `  curl -s 'localhost:8080/v1/proofs?key=greeting' > proof.json
  kauri verify --genesis genesis.json proof.json
  kauri list orders/ --proof | kauri verify --genesis genesis.json --json -`,
		Args: cobra.ExactArgs(1),
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			if path := os.Getenv("KAURI_GENESIS"); path != "" && genesisPath == "" {
				return cmd.Flags().Set("genesis", path)
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if new(chain.Hash).UnmarshalText([]byte(genesisPath)) == nil {
				return usagef("give --genesis FILE; a chain's id is not enough without a network")
			}
			genesis, err := await(cmd.Context(), folder.ReadGenesisFile, genesisPath)
			if err != nil {
				return err
			}
			file, err := readProof(cmd, args[0])
			if err != nil {
				return err
			}
			pages, err := proofcore.NewVerifier(genesis).VerifyFile(file)
			if err != nil {
				return fmt.Errorf("%s proves nothing: %w", args[0], err)
			}
			if asJSON {
				return printer{out: cmd.OutOrStdout()}.printJSON(proofcore.Summarize(pages))
			}
			describeProof(cmd.OutOrStdout(), pages)
			return nil
		},
	}
	cmd.Flags().StringVar(&genesisPath, "genesis", "", "the chain's genesis `file` (default $KAURI_GENESIS)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print what was proved as JSON")
	require(cmd, "genesis")
	return cmd
}

func readProof(cmd *cobra.Command, path string) ([]byte, error) {
	in, err := openOrStdin(cmd, path)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	file, err := io.ReadAll(io.LimitReader(in, maxProofBytes+1))
	if len(file) > maxProofBytes {
		return nil, fmt.Errorf("%s is over %d MiB, too large for a proof", path, maxProofBytes>>20)
	}
	return file, err
}

func describeProof(w io.Writer, pages []*proofcore.Proof) {
	p := pages[0]
	line := func(label, format string, args ...any) {
		if label == "proved" {
			format = pastOf(p) + format
		}
		fmt.Fprintf(w, "%-12s %s\n", label, oneLine(fmt.Sprintf(format, args...)))
	}
	switch r := &p.Receipt; p.Kind {
	case proofcore.Transaction:
		outcome := r.State()
		switch r.Failure {
		case 0:
		case txn.Expired:
			outcome += " (expired)"
		case txn.RuleViolated:
			outcome += fmt.Sprintf(" (%s, culprit %d, rule %d in order of name: %s)", r.Failure, r.Culprit, r.Breach.Rule, r.Breach.Reason)
		default:
			outcome += fmt.Sprintf(" (%s, culprit %d)", r.Failure, r.Culprit)
		}
		line("proved", "transaction %s %s", r.ID, outcome)
		line("ordered", "as version %d, at height %d, index %d, %s", r.Version, r.Height, r.Index, txn.FormatTime(r.Time))
		if a := p.Attested; a != nil && len(a.Answer.Receipts[0].ApprovedBy) > 0 {
			line("approved by", "%s", strings.Join(a.Answer.Receipts[0].ApprovedBy, ", "))
		}
		if p.Transaction != nil {
			line("account", "%q", p.Account)
			line("transaction", "%s", p.Transaction.AppendJSON(nil))
		}
	case proofcore.Value:
		line("proved", "key %q has %s", p.Item.Key, p.Item.AppendFields(nil))
		line("written", "by version %d, at height %d", p.Item.Version, p.Item.Height)
	case proofcore.Absence:
		line("proved", "key %q is absent", p.Item.Key)
	case proofcore.Rules:
		line("proved", "the rules in force are these %d", len(p.Rules))
		for i := range p.Rules {
			line("rule", "%s", p.Rules[i].AppendJSON(nil))
		}
	case proofcore.Extension:
		line("proved", "the chain extends height %d, block %s", p.Earlier.Height, p.Earlier.Block)
		line("from root", "%s", p.Earlier.History)
		line("to root", "%s", p.Checkpoint.History)
	case proofcore.List, proofcore.History:
		describePages(line, pages)
	default:
		line("proved", "%s: %s", p.Kind, proofcore.Summarize(pages).Answer)
	}
	if a := p.Attested; a != nil {
		describeAttestation(line, a)
	} else {
		line("as of", "height %d, block %s, %s", p.Checkpoint.Height, p.Checkpoint.Block, txn.FormatTime(p.Header.Time))
	}
	if c := p.Certificate; c != nil {
		line("certified", "by %d validators of epoch %d", c.Signers.Count(), c.Epoch)
	}
	line("chain", "%s", p.Chain)
}

// pastOf gives the words that lead a claim about the past.
func pastOf(p *proofcore.Proof) string {
	switch a := p.Attested; {
	case a == nil || !a.Question.IsOfPast():
		return ""
	case a.Question.At != nil:
		return "IN THE PAST, at " + txn.FormatTime(*a.Question.At) + ": "
	}
	return fmt.Sprintf("IN THE PAST, at height %d: ", *p.Attested.Question.Height)
}

type lineWriter func(label, format string, args ...any)

func describePages(line lineWriter, pages []*proofcore.Proof) {
	summary, first := proofcore.Summarize(pages), pages[0].Attested
	var items []proofcore.Item
	for _, page := range pages {
		items = append(items, page.Attested.Answer.Items...)
	}
	extent := "all"
	if !summary.Complete {
		extent = "NOT ALL, but an unbroken run"
	}
	if first.Question.Kind == proofcore.History {
		line("proved", "these %d are %s of the versions of key %q%s", len(items), extent, first.Question.Keys[0], periodOf(first))
	} else {
		line("proved", "these %d are %s of the keys asked for, at height %d", len(items), extent, first.Answer.Height)
		line("covering", "only what the account may read, which is under %v", first.Answer.Readable)
	}
	for _, item := range items {
		switch {
		case item.Deleted:
			line("item", "%q, version %d, deleted%s", item.Key, item.Version, bylineOf(&item))
		case first.Question.KeysOnly:
			line("item", "%q, version %d", item.Key, item.Version)
		default:
			line("item", "%q, version %d, %s%s", item.Key, item.Version, item.AppendFields(nil), bylineOf(&item))
		}
	}
}

// periodOf gives the words that keep a claim about a history to its times.
func periodOf(a *proofcore.Attested) (words string) {
	if since := a.Question.Since; since != nil {
		words = " from " + txn.FormatTime(*since)
	}
	if until := a.Question.Until; until != nil && *until > a.Time {
		return words + " SO FAR, in a period that ends at " + txn.FormatTime(*until)
	} else if until != nil {
		words += " before " + txn.FormatTime(*until)
	}
	return words
}

func bylineOf(item *proofcore.Item) (words string) {
	if item.Time != 0 {
		words = ", at " + txn.FormatTime(item.Time)
	}
	for _, part := range [][2]string{{"change", string(item.Change)}, {"by", item.Account}, {"memo", item.Memo}} {
		if part[1] != "" {
			words += fmt.Sprintf(", %s %q", part[0], part[1])
		}
	}
	return words
}

func describeAttestation(line lineWriter, a *proofcore.Attested) {
	line("question", "%s", proofcore.Summarize([]*proofcore.Proof{a.Proof()}).Question)
	if a.Question.IsOfPast() {
		line("answered", "later, at height %d, %s", a.Height, txn.FormatTime(a.Time))
	} else {
		line("as of", "height %d, %s", a.Height, txn.FormatTime(a.Time))
	}
	if a.Question.Kind == proofcore.Block || a.Question.Kind == proofcore.Receipts || a.Question.Kind == proofcore.Accounts {
		line("covering", "only what the account may see")
	}
	line("attested", "by %d validators of epoch %d, for account %q", len(a.Signatures), a.Epoch, a.Account)
	if a.Freshness != nil {
		line("challenge", "%q", a.Freshness.Challenge)
	}
}
