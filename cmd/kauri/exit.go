package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"

	"github.com/spf13/cobra"
)

// The exit statuses.
const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
	// exitUnknown means that a write may have committed, or may yet.
	exitUnknown = 3
)

// A usageError means that the command line was wrong, and nothing was tried.
type usageError struct{ error }

// usagef is for a command that finds its flags or arguments wrong.
func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// execute runs a command line and gives its exit status.
func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetArgs(keepNegativeNumbers(root, args))
	root.SetFlagErrorFunc(suggestDashes)
	root.SetIn(interruptible{ctx, io.NopCloser(stdin)})
	root.SetOut(stdout)
	root.SetErr(stderr)
	started := false
	noteStart(root, &started)

	command, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return exitDone
	case !started || errors.As(err, new(usageError)):
		fmt.Fprintf(stderr, "kauri: %s (see '%s --help')\n", oneLine(hidePasswords(err.Error())), command.CommandPath())
		return exitUsage
	}
	fmt.Fprintf(stderr, "kauri: %s\n", oneLine(hidePasswords(err.Error())))
	if errors.As(err, new(unsettledError)) {
		return exitUnknown
	}
	return exitFailed
}

// noteStart tells cobra's own errors, which are all about usage, from a command's.
func noteStart(command *cobra.Command, started *bool) {
	if run := command.RunE; run != nil {
		command.RunE = func(c *cobra.Command, args []string) error {
			if err := cmp.Or(refuseEmptyFlags(c), refuseStreamFlags(c)); err != nil {
				return err
			}
			*started = true
			return run(c, args)
		}
	} else if command.HasParent() && command.HasSubCommands() {
		// Left alone, cobra answers a mistyped subcommand with help and success.
		command.Args = cobra.NoArgs
		command.RunE = func(c *cobra.Command, _ []string) error { return c.Help() }
	}
	for _, child := range command.Commands() {
		noteStart(child, started)
	}
}

// oneLine joins lines, and escapes whatever a terminal would act on.
func oneLine(text string) string {
	var line strings.Builder
	breaks := func(r rune) bool { return r == '\n' || r == '\t' }
	for _, r := range strings.Join(strings.FieldsFunc(text, breaks), " ") {
		if unicode.IsGraphic(r) {
			line.WriteRune(r)
		} else {
			line.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return line.String()
}

// require makes it wrong usage to leave out these flags.
func require(cmd *cobra.Command, flags ...string) {
	for _, flag := range flags {
		cobra.CheckErr(cmd.MarkFlagRequired(flag))
	}
}
