package main

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// standardStream is the file name that stands for standard input or output.
const standardStream = "-"

// streamFlags are the flags that take standardStream.
var streamFlags = []string{"propose", "out"}

// refuseStreamFlags keeps standardStream from being taken for the name of a file or a folder.
func refuseStreamFlags(cmd *cobra.Command) (err error) {
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		kind, _ := pflag.UnquoteUsage(flag)
		if (kind == "file" || kind == "folder") && flag.Value.String() == standardStream && !slices.Contains(streamFlags, flag.Name) {
			err = usagef("--%s needs a %s, and cannot be standard input or output; write ./- for one of that name", flag.Name, kind)
		}
	})
	return err
}

var errInterrupted = errors.New("interrupted while waiting for input")

// await gives what a call returns, unless the command is interrupted first. Nothing
// cancels a read of a terminal or a pipe, so the call is left to end with the process.
func await[A, T any](ctx context.Context, call func(A) (T, error), argument A) (none T, _ error) {
	var result T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = call(argument)
		done <- err
	}()
	select {
	case err := <-done:
		// The same Ctrl-C ends whatever feeds a pipe, and that must not pass for the end of the input.
		if ctx.Err() == nil {
			return result, err
		}
	case <-ctx.Done():
	}
	return none, errInterrupted
}

// An interruptible is input whose reads end when the command is interrupted.
type interruptible struct {
	ctx context.Context
	io.ReadCloser
}

func (r interruptible) Read(p []byte) (int, error) {
	own := make([]byte, min(len(p), 64<<10)) // An abandoned read must not write to p.
	n, err := await(r.ctx, r.ReadCloser.Read, own)
	return copy(p, own[:n]), err
}

// openOrStdin takes - for standard input. It gives an *os.File only for a regular file.
func openOrStdin(cmd *cobra.Command, path string) (io.ReadCloser, error) {
	if path == standardStream {
		return io.NopCloser(cmd.InOrStdin()), nil
	}
	file, err := await(cmd.Context(), os.Open, path)
	if err != nil {
		return nil, err
	}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		return file, nil
	}
	return interruptible{cmd.Context(), file}, nil
}
