package storage

import (
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// repeatPeriod is the least time between two log lines about a trouble that lasts.
const repeatPeriod = time.Minute

// A pebbleLogger bounds the lines about Pebble's background work, which Pebble tries again for as long as it fails.
type pebbleLogger struct {
	log   *slog.Logger
	fatal func(error)

	sometimes rate.Sometimes
	failures  atomic.Uint64
}

func newPebbleLogger(options *Options) *pebbleLogger {
	return &pebbleLogger{log: options.Logger, fatal: options.fatal, sometimes: rate.Sometimes{Interval: repeatPeriod}}
}

func (l *pebbleLogger) Infof(format string, args ...any) {
	l.log.Debug("storage", "detail", fmt.Sprintf(format, args...))
}

func (l *pebbleLogger) Errorf(format string, args ...any) {
	times := l.failures.Add(1)
	l.sometimes.Do(func() {
		l.log.Error("storage failed in the background", "error", fmt.Sprintf(format, args...), "times", times)
	})
}

func (l *pebbleLogger) Fatalf(format string, args ...any) {
	die(l.fatal, writeFailed(fmt.Sprintf(format, args...)))
}
