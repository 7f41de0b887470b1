package api

import (
	"sync"
	"time"

	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// emptyBlockPause bounds the blocks that readers can add to an idle ledger through one replica.
const emptyBlockPause = time.Second

// A timeSettler holds back a read with ?at= or ?until= until its answer can never change.
//
// Only a committed block with a later time shows that, since times never decrease. No clock does: a
// leader may date a block in the past, within the clock bound, and a block that has its votes may commit
// after any delay. An idle ledger makes no later block, so the settler asks for one, with an empty entry.
type timeSettler struct {
	fresh   *freshness
	replica Replica

	mu sync.Mutex
	// asking is set until consensus has taken the entry.
	asking bool
	// askedAt and askedAbove are the time and the height of the last request.
	askedAt    time.Time
	askedAbove uint64
}

func (s *timeSettler) await(c *call) error {
	at, err := c.time()
	// A statement is final once its period has ended. One that runs on, or is read locally, gives what there is so far.
	if until, _ := c.parameters().Moment("until"); until != nil && *until <= time.Now().UnixMicro() && !c.isLocal() {
		at = new(*until - 1)
	}
	// A cursor holds the height that its first page found.
	if err != nil || at == nil || c.query.Get("cursor") != "" {
		return err
	}
	for {
		changed := s.fresh.changed.wait()
		head, now := s.fresh.head(), time.Now().UnixMicro()
		switch latest := head.Header.Time; {
		case *at < latest:
			return nil
		case *at > max(latest, now):
			return futureTime.because("at is in the future, since this replica's clock says %s; leave it out to read the latest", txn.FormatTime(now))
		case c.isLocal():
			return errNotSettled(&head, "ask without consistency=local")
		}
		select {
		case <-changed:
		case <-time.After(s.askForBlock(&head)):
		case <-s.fresh.draining.Done():
			return errStopping
		case <-c.ctx.Done():
			return errNotSettled(&head, "try again")
		}
	}
}

func errNotSettled(head *effects.Summary, advice string) error {
	return timeNotSettled.because("this replica has no block later than that time, so the answer may yet change; %s, or read its latest block, of %s, with height=%d",
		advice, txn.FormatTime(head.Header.Time), head.Header.Height)
}

// askForBlock gives the time until it is worth calling again, unless a block comes first.
func (s *timeSettler) askForBlock(head *effects.Summary) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	// Each block of transactions may be followed at once, so reading after a write never waits for the pause.
	written := head.Count > 0 && head.Header.Height > s.askedAbove
	if pause := emptyBlockPause - time.Since(s.askedAt); pause > 0 && !written {
		return pause
	}
	if !s.asking && !s.replica.DiskFull() {
		s.asking, s.askedAt, s.askedAbove = true, time.Now(), head.Header.Height
		go s.submit()
	}
	return emptyBlockPause
}

// submit sends the same bytes every time, so consensus holds them once, however long it cannot commit.
func (s *timeSettler) submit() {
	_ = s.replica.Submit(envelope.Gateway{}.Entry()) // A reader that still waits asks again.
	s.mu.Lock()
	defer s.mu.Unlock()
	s.asking = false
}
