package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/ledger/rules"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func newRuleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rule",
		Short: "Test, put, list, show and delete the rules that bind every writer",
		Long: `Test, put, list, show and delete the rules that bind every writer, admins included.

A change needs the threshold of admins. If that is more than one, give --ask, and have
the others run 'kauri proposal approve ID'.`,
	}
	cmd.AddCommand(newRuleTestCommand(), newRulePutCommand(), newRuleListCommand(), newRuleShowCommand(), newRuleDeleteCommand(), newDecisionsCommand("rule"))
	return cmd
}

func newRulePutCommand() *cobra.Command {
	var adopt string
	cmd := &cobra.Command{
		Use:   "put FILE",
		Short: "Add a rule, or replace the one of its name",
		Long: `Add a rule, or replace the one of its name. FILE, or standard input for -, holds a JSON
object with "name", "prefix", one or more of "conserve", "conserve_by", "require" and "erase", and
perhaps "message". 'kauri rule test' shows first what it would refuse.

A rule that begins to conserve makes money of whatever is under its prefix. So if there are
keys there, --adopt must give their number and total, and the rule fails if either changes.`,
		Example: `  echo '{"name": "once", "prefix": "records/", "require": "!existed"}' | kauri rule put - --key admin.key
  kauri rule put money.json --key north.key --propose put-money.json`,
		Args: cobra.ExactArgs(1),
	}
	cmd.Flags().StringVar(&adopt, "adopt", "", "the keys that exist under a prefix which is to be conserved, as `NUMBER:TOTAL`")
	return asSubmitter(cmd, false, func(s *session, how *submission, args []string) error {
		// Otherwise a mistake would show only once everyone had approved it.
		rule, err := readRule(s, args[0])
		if err != nil {
			return err
		}
		put := txn.Admin{Rule: rule.Rule}
		if cmd.Flags().Changed("adopt") {
			if put.Adopt, err = parseAdoption(adopt); err != nil {
				return err
			}
		}
		// A retry must reach the ledger, which knows its outcome, and a proposal may be made with no replica.
		if rule.Conserve && how.nonce == "" && !how.isOffline(s) {
			if err := s.checkAdoption(&put); err != nil {
				return err
			}
		}
		return how.submitAndPrint(s, adminOp(txn.PutRule, put))
	})
}

func readRule(s *session, path string) (*rules.Rule, error) {
	text, err := s.readText(path)
	if err != nil {
		return nil, err
	}
	var rule *rules.Rule
	parsed, err := txn.ParseRule(text)
	if err == nil {
		rule, err = rules.Compile(parsed)
	}
	if err == nil {
		err = rule.CheckConstants()
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return rule, nil
}

func newRuleDeleteCommand() *cobra.Command {
	return asSubmitter(&cobra.Command{
		Use:     "delete NAME",
		Short:   "Delete a rule",
		Example: "  kauri rule delete once --key admin.key",
		Args:    cobra.ExactArgs(1),
	}, false, func(s *session, how *submission, args []string) error {
		return how.submitAndPrint(s, adminOp(txn.DeleteRule, txn.Admin{Rule: txn.Rule{Name: args[0]}}))
	})
}

func newRuleListCommand() *cobra.Command {
	var proof bool
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the rules",
		Example: "  kauri rule list\n  kauri rule list --proof | kauri verify --genesis genesis.json -",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().BoolVar(&proof, "proof", false, "print a proof that these are all the rules, for 'kauri verify'")
	return asReader(cmd, func(s *session, _ []string, options []sdk.ReadOption) error {
		if proof {
			var reply json.RawMessage
			if err := s.fetchInto(&reply, "/v1/proofs/rules", nil, options...); err != nil {
				return err
			}
			return s.printf("%s\n", reply)
		}
		all, err := s.Rules(s.ctx, options...)
		if err != nil {
			return err
		}
		return printRows(s.printer, rowsOf(all), 0, "NAME\tPREFIX\tCONSERVE\tREQUIRE", func(r sdk.Rule) string {
			return fmt.Sprintf("%s\t%s\t%v\t%s", shown(r.Name), shown(r.Prefix), r.Conserve, cell(r.Require))
		})
	})
}

func newRuleShowCommand() *cobra.Command {
	return asReader(&cobra.Command{
		Use:     "show NAME",
		Short:   "Show a rule in full",
		Long:    "Show a rule in full. With --json, it is the file that 'kauri rule put' takes.",
		Example: "  kauri rule show money",
		Args:    cobra.ExactArgs(1),
	}, func(s *session, args []string, options []sdk.ReadOption) error {
		all, err := s.Rules(s.ctx, options...)
		if err != nil {
			return err
		}
		i := slices.IndexFunc(all, func(r sdk.Rule) bool { return r.Name == args[0] })
		if i < 0 {
			return fmt.Errorf("there is no rule %q; 'kauri rule list' shows those that there are", args[0])
		}
		return s.printFacts(all[i], ruleFacts(txn.Rule(all[i]))...)
	})
}

// ruleFacts cuts nothing. Each line of the condition has its own, since a comment ends with its line.
func ruleFacts(r txn.Rule) []any {
	facts := []any{"rule", shown(r.Name), "prefix", fmt.Sprintf("%q", r.Prefix), "conserve", r.Conserve}
	for _, condition := range [][2]string{{"conserve by", r.ConserveBy}, {"require", r.Require}, {"erase if", r.Erase}} {
		label := condition[0]
		for line := range strings.Lines(condition[1]) {
			facts, label = append(facts, label, oneLine(strings.TrimRight(line, "\r\n"))), "|"
		}
	}
	if r.Message != "" {
		facts = append(facts, "message", shown(r.Message))
	}
	return facts
}
