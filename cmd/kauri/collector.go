package main

import (
	"os"
	"runtime/debug"
)

// ballast counts towards the heap but is never touched, so it takes no memory.
var ballast []byte //nolint:unused // Only the collector reads it.

// tuneCollector lets garbage reach 16 MiB and a quarter of the live heap, where Go's default
// is all the live heap. A quiet replica collects less often, and a busy one stays smaller.
func tuneCollector() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		ballast = make([]byte, 64<<20)
		debug.SetGCPercent(25)
	}
}
