package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// No flag starts with a digit.
var negativeNumber = regexp.MustCompile(`^-[.,]?\d`)

// keepNegativeNumbers moves a command's arguments behind --, if one would be taken for a flag.
func keepNegativeNumbers(root *cobra.Command, args []string) []string {
	cmd, rest, err := root.Find(args)
	path := strings.Fields(cmd.CommandPath())[1:]
	var flags, arguments []string
	for len(rest) > 0 {
		arg, taken := rest[0], 1
		switch {
		case arg == "--":
			arguments, taken = append(arguments, rest[1:]...), len(rest)
		case arg == "-" || !strings.HasPrefix(arg, "-") || negativeNumber.MatchString(arg):
			arguments = append(arguments, arg)
		default:
			if flag := cmd.Flags().Lookup(strings.TrimPrefix(arg, "--")); flag != nil && flag.NoOptDefVal == "" {
				taken = 2
			}
			if taken > len(rest) {
				return slices.Concat(path, flags, rest) // It lacks its value, as cobra will say.
			}
			flags = append(flags, rest[:taken]...)
		}
		rest = rest[taken:]
	}
	if err != nil || !slices.ContainsFunc(arguments, negativeNumber.MatchString) {
		return append([]string{}, args...) // Given nil, cobra reads the process's own.
	}
	return slices.Concat(path, flags, []string{"--"}, arguments)
}

// suggestDashes is for a key, value or file that starts with a dash.
func suggestDashes(cmd *cobra.Command, err error) error {
	_, unknown := errors.AsType[*pflag.NotExistError](err)
	_, malformed := errors.AsType[*pflag.InvalidSyntaxError](err)
	if takesArguments := cmd.ValidateArgs([]string{""}) == nil || cmd.ValidateArgs([]string{"", ""}) == nil; takesArguments && cmd.HasParent() && (unknown || malformed) {
		return fmt.Errorf("%w; if it is not a flag, put -- before it and every flag before that", err)
	}
	return err
}

// mayBeEmpty lists the flags for which an empty value means something, or changes nothing that matters.
var mayBeEmpty = map[string][]string{
	"kauri account create": {"read", "write", "prefix"},
	"kauri account update": {"read", "write", "prefix"},
	"kauri genesis":        {"name"},
	"kauri health":         {"token", "key"},
	"kauri import":         {"format", "encoding", "delimiter", "quoting"},
	"kauri keygen":         {"name"},
	"kauri list":           {"start", "end"},
	"kauri mirror":         {"to"},
}

// refuseEmptyFlags keeps a shell variable that is not set from passing for a flag that was left out.
func refuseEmptyFlags(cmd *cobra.Command) (err error) {
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		empty := flag.Value.Type() == "string" && flag.Value.String() == ""
		if list, ok := flag.Value.(pflag.SliceValue); ok {
			empty = len(list.GetSlice()) == 0 || slices.Contains(list.GetSlice(), "")
		}
		if empty && !slices.Contains(mayBeEmpty[cmd.CommandPath()], flag.Name) {
			err = usagef("--%s is empty; if a variable or a command was to give it, that may have failed", flag.Name)
		}
	})
	return err
}
