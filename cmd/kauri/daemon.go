package main

import (
	"io"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/kauri-ledger/kauri/internal/files/logqueue"
)

// daemons are the commands that run until they are stopped, and whose output is only a report on their work.
var daemons = []string{"run", "dev", "mirror"}

func isDaemon(args []string) bool {
	command, _, err := newRootCommand().Find(args)
	return err == nil && command.Parent() == command.Root() && slices.Contains(daemons, command.Name())
}

// detachOutput makes the process independent of whoever reads its output, and gives the writers to use from then on.
func detachOutput() (stdout, stderr io.Writer) {
	// A closed pipe, a closed terminal, or a write to a terminal from the background would end or suspend the process.
	signal.Ignore(syscall.SIGPIPE, syscall.SIGHUP, syscall.SIGTTOU)
	stdout, stderr = logqueue.New("stdout", os.Stdout), logqueue.New("stderr", os.Stderr)
	// Libraries log through the default, which would write to the descriptor itself.
	slog.SetDefault(newLogger(stderr, "text", slog.LevelInfo))
	return stdout, stderr
}
