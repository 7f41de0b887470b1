package main

import (
	"bufio"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// A prefixFlag is a switch, as in "delete carts/ --prefix", that also takes its argument after an equals sign.
type prefixFlag struct{ arguments []string }

func (*prefixFlag) Type() string     { return "bool" }
func (*prefixFlag) String() string   { return "false" }
func (*prefixFlag) IsBoolFlag() bool { return true }

func (p *prefixFlag) Set(text string) error {
	if text != "true" {
		p.arguments = append(p.arguments, text)
	}
	return nil
}

func newDeleteCommand() *cobra.Command {
	var write keyWrite
	var prefix prefixFlag
	var yes bool
	cmd := &cobra.Command{
		Use:   "delete {KEY | --prefix PREFIX}",
		Short: "Delete a key, or all under a prefix",
		Long: "Delete a key. Its past values stay in its history.\n" +
			"With --prefix, count the keys, ask, and delete them in many transactions. That is not atomic.\nKeys that are written after the count are left.",
		Example: `  kauri delete carts/17 --if-version 341
  kauri delete --prefix carts/`,
		Args: func(cmd *cobra.Command, args []string) error {
			return cobra.ExactArgs(1)(cmd, append(args, prefix.arguments...))
		},
	}
	write.addFlags(cmd)
	cmd.Flags().VarPF(&prefix, "prefix", "", "delete every key that starts with the argument").NoOptDefVal = "true"
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask first")
	cmd.MarkFlagsMutuallyExclusive("prefix", "nonce")
	cmd.MarkFlagsMutuallyExclusive("prefix", "memo")
	cmd.MarkFlagsMutuallyExclusive("prefix", "if-version")
	return asClient(cmd, func(s *session, args []string) error {
		if cmd.Flags().Changed("prefix") {
			return s.deletePrefix(append(args, prefix.arguments...)[0], yes)
		}
		return s.printReceipt(s.Submit(s.ctx, write.begin(cmd, args[0]).Delete(args[0])))
	})
}

func (s *session) deletePrefix(prefix string, yes bool) error {
	if prefix == "" {
		return usagef("the prefix is empty, which would delete every key")
	}
	d := &deletion{session: s, prefix: prefix, bar: progress.New(s.cmd.ErrOrStderr())}
	for item, err := range s.List(s.ctx, prefix, sdk.KeysOnly(), pageFor(0)) {
		if err != nil {
			return err
		}
		d.counted, d.version = d.counted+1, max(d.version, item.Version)
	}
	if d.counted > 0 {
		fmt.Fprintf(s.cmd.ErrOrStderr(), "This deletes %s under %s. It is not atomic: others may see it half done, and it may stop there.\n", keyCount(d.counted), shown(prefix))
		if !yes {
			if err := s.confirm(); err != nil {
				return err
			}
		}
		if err := d.run(); err != nil {
			return fmt.Errorf("stopped after deleting at least %d of %s; once any cause is mended, run it again for the rest: %w", d.deleted, keyCount(d.counted), err)
		}
	}
	if s.json {
		return s.printJSON(map[string]int{"counted": d.counted, "deleted": d.deleted})
	}
	if d.deleted < d.counted {
		return s.printf("deleted %s; others have changed the other %d\n", keyCount(d.deleted), d.counted-d.deleted)
	}
	return s.printf("deleted %s\n", keyCount(d.deleted))
}

func keyCount(n int) string {
	if n == 1 {
		return "1 key"
	}
	return fmt.Sprintf("%d keys", n)
}

func (s *session) confirm() error {
	fmt.Fprint(s.cmd.ErrOrStderr(), "Go on? [y/N] ")
	lines := bufio.NewScanner(s.cmd.InOrStdin())
	if !lines.Scan() {
		fmt.Fprintln(s.cmd.ErrOrStderr())
		return errors.Join(errors.New("nothing was deleted, since no answer came; in a script, give --yes"), lines.Err())
	}
	if answer := strings.ToLower(strings.Trim(lines.Text(), " \t\uFEFF")); answer != "y" && answer != "yes" {
		return errors.New("nothing was deleted, since the answer was not yes")
	}
	return nil
}

// A deletion lists each batch afresh, since its own blocks may have the height of the count pruned.
type deletion struct {
	*session
	prefix string
	// version is the newest that was counted.
	version          uint64
	counted, deleted int
	bar              *progress.Bar
}

func (d *deletion) run() error {
	defer d.bar.Clear()
	for start := ""; ; {
		d.bar.Show(float64(d.deleted)/float64(d.counted), "%d of %s", d.deleted, keyCount(d.counted))
		items, err := d.batch(start)
		if err != nil || len(items) == 0 {
			return err
		}
		t := sdk.NewTransaction()
		for _, item := range items {
			t.IfVersion(item.Key, item.Version).Delete(item.Key)
		}
		_, err = d.Submit(d.ctx, t)
		if unknown, ok := errors.AsType[*sdk.UnknownOutcomeError](err); ok {
			return unsettledError{fmt.Errorf("%w; to settle those %s, run kauri receipt --nonce %s", err, keyCount(len(items)), unknown.Nonce)}
		} else if hasCode(err, "condition_failed") {
			continue // The next list leaves out the key that has changed.
		} else if err != nil {
			return err
		}
		d.deleted, start = d.deleted+len(items), items[len(items)-1].Key
	}
}

func (d *deletion) batch(start string) (items []sdk.Item, _ error) {
	// Each key stands twice in a transaction, and each of its bytes may take six.
	const mostKeys, mostBytes = 500, 128 << 10
	size := 0
	for item, err := range d.List(d.ctx, d.prefix, sdk.Range(start, ""), sdk.KeysOnly(), sdk.PageSize(mostKeys)) {
		if err != nil {
			return nil, err
		}
		if item.Version <= d.version {
			items, size = append(items, item), size+len(item.Key)
		}
		if len(items) == mostKeys || size >= mostBytes {
			break
		}
	}
	return items, nil
}
