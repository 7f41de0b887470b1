package main

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/cmd/internal/mirror"
)

// strayLogin matches a connection string, or a piece of one that the shell has split off.
var strayLogin = regexp.MustCompile(`(?i)postgres(ql)?://|password\s*=`)

func newMirrorCommand() *cobra.Command {
	var to string
	var every time.Duration
	cmd := &cobra.Command{
		Use:   "mirror --to DATABASE [PREFIX]",
		Short: "Follow the ledger into PostgreSQL",
		Long: `Keep the tables kauri_items and kauri_history up to date, until interrupted, and print the lag.
The position is stored with the rows, so a restart misses and repeats nothing.
It waits out a database or replicas that are down. A second mirror on the same tables stands by.
If it must list the keys, as after pruning, their rows have no id, time, account, memo or change.
A key that is gone by then gets a deletion at the list's version.
Other users of the machine can see a flag, so give the password in PGPASSWORD or ~/.pgpass.
It takes the settings of psql, but stops at a protection that it lacks, such as sslcrl or gssencmode=require.`,
		Example: `  kauri mirror --to postgres://kauri@localhost/ledger
  kauri mirror --to 'host=db dbname=shop search_path=orders' orders/`,
		Args: cobra.MaximumNArgs(1),
	}
	cmd.Flags().StringVar(&to, "to", "", "the `database`, as a postgres:// URL or as keyword=value settings")
	cmd.Flags().DurationVar(&every, "report", 10*time.Second, "how often to print the lag, unless it is up to date and idle")
	require(cmd, "to")
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		if strayLogin.MatchString(err.Error()) {
			return errors.New("a flag is misspelt or lacks its value; the database goes after --to")
		}
		return suggestDashes(cmd, err)
	})
	return asClient(cmd, func(s *session, args []string) error {
		prefix := optionalArgument(args)
		target, err := mirror.ParseTarget(to)
		switch {
		case err != nil:
			return usagef("--to: %v", err)
		case strayLogin.MatchString(prefix):
			return usagef("the prefix looks like part of a connection string; put all of that in quotes, after --to")
		case !utf8.ValidString(prefix) || strings.ContainsRune(prefix, 0):
			return usagef("the prefix must be UTF-8, with no NUL")
		case every < time.Second:
			return usagef("--report is at least 1s")
		}
		return mirror.Run(s.ctx, mirror.Config{
			Ledger: s.config, Prefix: prefix, To: target,
			Note:   func(text string) { fmt.Fprintf(cmd.ErrOrStderr(), "kauri: %s\n", oneLine(hidePasswords(text))) },
			Report: (&lagPrinter{printer: s.printer, every: every}).print,
		})
	})
}

type lagPrinter struct {
	printer
	every time.Duration

	last    mirror.Lag
	printed time.Time
	// settled is set if the last line said that the tables were up to date.
	settled bool
}

func (p *lagPrinter) print(lag mirror.Lag) {
	settled := lag.Behind == 0 && lag.Seconds != nil && *lag.Seconds < 5
	// Reports come about a second apart, so one that is a little early is on time.
	if time.Since(p.printed) < p.every-time.Second/2 || settled && p.settled && lag.Version == p.last.Version {
		return
	}
	p.last, p.printed, p.settled = lag, time.Now(), settled
	seconds := "unknown"
	if lag.Seconds != nil {
		seconds = fmt.Sprintf("%.1f s", *lag.Seconds)
	}
	// The tables matter more than the report, so a failure to print stops nothing.
	if p.json {
		_ = p.printJSON(lag)
	} else {
		_ = p.printf("version %d, %d behind, lag %s, %d changes written\n", lag.Version, lag.Behind, seconds, lag.Changes)
	}
}
