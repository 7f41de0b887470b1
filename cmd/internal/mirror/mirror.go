// Package mirror follows a ledger into PostgreSQL.
//
// The database holds the only position. Each SQL transaction moves it on from exactly where its
// rows begin, or writes nothing. So after any failure, a mirror reads the position and goes on from there.
package mirror

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/internal/wait"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

const (
	// A mirror that stands by takes over once the position has been still for this long.
	takeOverAfter = progressInterval + time.Second
	longestPause  = 2 * time.Second
)

// Config says what to mirror, and where. One goroutine at a time calls Note and Report.
type Config struct {
	Ledger sdk.Config
	Prefix string
	To     Target
	// Note is told what the mirror waits for or has decided.
	Note func(string)
	// Report is called every second, once the mirror has read its position and the ledger's.
	Report func(Lag)
}

// A refusal is a failure that waiting would not mend.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

func refusef(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

type mirror struct {
	Config
	source *source
	gauge  gauge

	telling sync.Mutex
	// trouble is the failure last noted, until something works again.
	trouble string
}

// Run mirrors until ctx ends, when it gives nil, or until a failure that needs a person.
func Run(ctx context.Context, config Config) error {
	source, err := newSource(config.Ledger, config.Prefix)
	if err != nil {
		return err
	}
	defer source.close()
	m := &mirror{Config: config, source: source}
	var measuring sync.WaitGroup
	defer measuring.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	measuring.Go(func() { m.measure(ctx) })

	for pause := time.Duration(0); wait.For(ctx, pause); {
		began := time.Now()
		err := m.connectAndFollow(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.As(err, new(refusal)):
			return err
		case err.Error() != m.trouble:
			m.trouble = err.Error()
			m.notef("%v; trying again", err)
		}
		if pause = min(2*pause, longestPause); pause == 0 || time.Since(began) > longestPause {
			pause = 100 * time.Millisecond
		}
	}
	return nil
}

// connectAndFollow works for as long as one connection to the database does.
func (m *mirror) connectAndFollow(ctx context.Context) error {
	db, err := connect(ctx, m.To)
	if err != nil {
		return err
	}
	defer db.close()
	origin, err := m.source.origin(ctx)
	if err != nil {
		return err
	}
	if err := db.prepare(ctx, origin); err != nil {
		return err
	}
	for {
		at, err := db.position(ctx, origin)
		if err != nil {
			return err
		}
		m.gauge.moved(at, 0)
		if err := db.fillChanges(ctx); err != nil {
			return err
		}
		switch at, err = m.follow(ctx, db, at); {
		case errors.Is(err, errPruned) && m.source.findHistory(ctx, at):
			err = nil
		case errors.Is(err, errPruned):
			err = m.relist(ctx, db, at, fmt.Sprintf("no replica that answers still has version %d", at.version+1))
		case errors.Is(err, errRightsChanged):
			err = m.relist(ctx, db, at, err.Error())
		}
		if errors.Is(err, errMoved) {
			err = m.standBy(ctx, db, origin)
		}
		if err != nil {
			return err
		}
	}
}

// follow applies events until something fails, and says how far it came.
func (m *mirror) follow(ctx context.Context, db *database, at position) (position, error) {
	readable, err := m.source.readable(ctx, at)
	if err != nil {
		return at, err
	}
	first := true
	for b, err := range m.source.batches(ctx, at) {
		if err != nil {
			return at, err
		}
		// The replica has let the stream resume, so any difference is not a change in this account's rights.
		if at.version > 0 && at.readable != nil && !slices.Equal(at.readable, readable) {
			return at, otherAccount(at.readable, readable)
		}
		to := at
		to.readable = readable
		to.version, to.block, to.asOf = b.version, b.block, latest(at.asOf, b.time, m.gauge.asOf(b.version))
		if err := db.apply(ctx, at, to, b.rows); err != nil {
			return at, err
		}
		if first {
			m.notef("following the ledger from version %d", at.version+1)
		}
		at, first, m.trouble = to, false, ""
		m.gauge.moved(at, len(b.rows.key))
	}
	return at, ctx.Err()
}

// relist passes by a list the versions that no stream will give.
func (m *mirror) relist(ctx context.Context, db *database, at position, why string) error {
	to, height, err := m.source.head(ctx, at)
	if err != nil {
		return err
	}
	if to.readable, err = m.source.readable(ctx, at); err != nil {
		return err
	}
	m.notef("%s, so listing the keys as of version %d; kauri_history will lack what was overwritten since version %d", why, to.version, at.version)
	changes, err := db.replace(ctx, at, to, height, m.source.list(ctx, height))
	if err == nil {
		m.gauge.moved(to, changes)
	}
	return err
}

// standBy waits while another mirror does the work. It only saves effort: the position keeps the tables right.
func (m *mirror) standBy(ctx context.Context, db *database, origin position) error {
	m.notef("another mirror has moved the position; standing by")
	var last position
	for moved := time.Now(); time.Since(moved) < takeOverAfter; {
		at, err := db.position(ctx, origin)
		if err != nil {
			return err
		}
		if at.version != last.version || !at.asOf.Equal(last.asOf) {
			last, moved = at, time.Now()
		}
		if m.gauge.moved(at, 0); !wait.For(ctx, time.Second/2) {
			return ctx.Err()
		}
	}
	return nil
}

// measure goes on while the database is down, which is when the lag matters most.
func (m *mirror) measure(ctx context.Context) {
	for again := true; again; again = wait.For(ctx, time.Second) {
		if head, ok := m.source.sample(ctx); ok {
			m.gauge.saw(head)
		}
		if lag, known := m.gauge.lag(time.Now()); known {
			m.telling.Lock()
			m.Report(lag)
			m.telling.Unlock()
		}
	}
}

func (m *mirror) notef(format string, args ...any) {
	m.telling.Lock()
	defer m.telling.Unlock()
	m.Note(fmt.Sprintf(format, args...))
}
