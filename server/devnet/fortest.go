package devnet

import (
	"context"
	"io"
	"log/slog"
	"time"
)

// A Test is the part of testing.TB that ForTest uses, so that the binary need
// not link that package.
type Test interface {
	Helper()
	TempDir() string
	Output() io.Writer
	Cleanup(func())
	Error(...any)
	Fatal(...any)
}

// ForTest starts a network that is ready and fully linked, logs to the test, and ends with it.
// The test fails if a replica halts.
func ForTest(t Test, options Options) *Network {
	t.Helper()
	if options.Dir == "" {
		options.Dir = t.TempDir()
	}
	if options.Log == nil {
		options.Log = slog.New(slog.NewTextHandler(t.Output(), nil))
	}
	n, err := Start(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		select {
		case err := <-n.Failed():
			t.Error(err)
		default:
		}
		if err := n.Close(); err != nil {
			t.Error(err)
		}
	})
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	if err := n.WaitReady(ctx); err != nil {
		t.Fatal(err)
	}
	if err := WaitLinked(ctx, n.Root(), n.URLs()); err != nil {
		t.Fatal(err)
	}
	return n
}
