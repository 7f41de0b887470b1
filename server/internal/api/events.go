package api

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
)

const (
	// These leave slack within the promised five seconds.
	progressInterval, slowestProgress = 2 * time.Second, 4 * time.Second
	// progressRate is the most progress events in a second, for as long as the streams can share so few.
	progressRate = 500
	// stalledReader is how long a subscriber may read nothing. It can resume afterwards.
	stalledReader = 5 * time.Minute
)

// progressPause is longer among many streams, since progress is all the work that an idle one makes.
func progressPause(streams int) time.Duration {
	return min(max(time.Duration(streams)*time.Second/progressRate, progressInterval), slowestProgress)
}

func (s *streamer) streamEvents(c *call) error {
	open := c.hold(s.limits.streams, 1)
	if open == nil {
		return overloaded.because("this replica has %d event streams open; try another", maxStreams)
	}
	defer open.Release()
	f, err := s.newFeed(c)
	if err != nil {
		return err
	}
	defer f.close()
	// Until the first events are read, a refusal can still be a plain problem.
	if err := f.fill(); err != nil {
		return err
	}
	h := c.w.Header()
	h.Set("Content-Type", "text/event-stream")
	h.Set("Cache-Control", "no-store")
	h.Set("X-Accel-Buffering", "no")
	if c.r.Method == http.MethodHead {
		return nil
	}
	control := http.NewResponseController(c.w)
	c.blockOn(control.SetWriteDeadline)
	defer c.blockOn(nil)
	interrupted := make(chan struct{})
	stop := context.AfterFunc(s.draining, func() {
		defer close(interrupted)
		_ = control.SetWriteDeadline(time.Now().Add(100 * time.Millisecond))
	})
	defer func() {
		if !stop() {
			<-interrupted
		}
	}()
	for s.flush(c, control, f) && s.awaitNews(c, f) {
		if err := f.fill(); err != nil {
			p := s.explain.problemOf(err)
			f.out = append(appendText(appendText(append(f.out[:0], "event: error\ndata: {"...), "code", string(p.Code)), "detail", p.Detail), "}\n\n"...)
			s.flush(c, control, f)
			break
		}
	}
	return nil
}

func (s *streamer) flush(c *call, control *http.ResponseController, f *feed) bool {
	if len(f.out) == 0 {
		return true
	}
	if size := len(f.out); size > 2*feedBytes {
		room := c.hold(s.limits.replyBytes, size)
		if room == nil {
			return false // The client resumes, and misses nothing.
		}
		defer room.Release()
	}
	// Set before the check, so that draining or an eviction always has the last word.
	_ = control.SetWriteDeadline(time.Now().Add(stalledReader))
	if s.draining.Err() != nil || c.evicted() {
		allowToWrite(c.w, 0)
		return false
	}
	_, err := c.w.Write(f.out)
	if f.out = f.out[:0]; cap(f.out) > 2*feedBytes {
		f.out = nil
	}
	return err == nil && control.Flush() == nil
}

func (s *streamer) awaitNews(c *call, f *feed) bool {
	if f.behind {
		return c.life.Err() == nil && s.draining.Err() == nil
	}
	select {
	case <-f.subscription.Woken():
	case <-f.changed:
	case <-time.After(time.Until(f.progressDue)):
	case <-c.life.Done():
		return false
	case <-s.draining.Done():
		return false
	}
	return true
}

// awaitChange holds back a checked watch's poll while its answer would have no change, since each answer costs every validator
// a signature. It returns as soon as there is one, or the page is full, or an event stream would send progress.
func (s *streamer) awaitChange(c *call, q *proofcore.Question) {
	deadline, _ := c.ctx.Deadline()
	// The validators need the rest of the request's time.
	most := min(progressInterval, time.Until(deadline)-defaultReadTimeout/2)
	// A watch that has seen the latest version is soon told so, and then waits by min_height. If it were told at
	// once, the next commit would often come while the validators sign, and it would have to ask yet again.
	if s.fresh.head().LastVersion() < q.From {
		most /= 2
	}
	limit := time.After(most)
	f := &feed{server: s, call: c, prefix: q.Prefix, transactions: true, resumed: true, next: q.From}
	for c.endTurn(); ; {
		changed := s.fresh.changed.wait()
		// The ledger has a block a moment before the news does.
		last := max(s.news.Head().LastVersion(), f.next-1)
		// The answer will give any refusal.
		if q.From == 0 || s.fresh.head().LastVersion() < q.From-1 || last >= q.From+feedVersions || s.callers.identify(c) != nil || f.checkRights() != nil || !s.news.IsQuiet(f.filter(), f.next, last) {
			return
		}
		f.next = last + 1
		select {
		case <-changed:
		case <-limit:
			return
		case <-c.ctx.Done():
			return
		case <-s.draining.Done():
			return
		}
	}
}

func (s *streamer) newFeed(c *call) (f *feed, err error) {
	f = &feed{server: s, call: c, prefix: c.query.Get("prefix")}
	for kind := range strings.SplitSeq(strings.ToLower(c.query.Get("types")), ",") {
		switch kind = strings.TrimSpace(kind); kind {
		case "block":
			f.blocks = true
		case "tree":
			f.trees = true
		case "", "transaction", "progress":
		default:
			return nil, invalidParameter.because("types adds block and tree, not %.64q", kind)
		}
	}
	if f.transactions, err = c.flag("transactions", true); err != nil {
		return nil, err
	}
	if err := c.refuseEmpty("from"); err != nil {
		return nil, err
	}
	if f.next, err = c.number("from", 0); err != nil {
		return nil, err
	}
	ids := c.r.Header.Values("Last-Event-ID")
	f.resumed = len(ids) > 0 || c.query.Has("after_block")
	if len(ids) > 0 {
		last := strings.Join(ids, ", ")
		seen, err := strconv.ParseUint(last, 10, 63)
		if err != nil {
			return nil, invalidHeader.because("Last-Event-ID is the id of an event, not %.64q", last)
		}
		f.next = seen + 1
	} else if c.query.Get("from") == "" {
		// "Now" should be after whatever the client has seen commit elsewhere.
		if f.transactions {
			s.fresh.catchUp(c)
		}
		head := s.ledger.Head()
		f.next, f.nextHeight = head.LastVersion()+1, head.Header.Height+1
		return f, s.confirmPosition(c, f.next-1)
	} else if f.transactions && !f.resumed && !c.caller.open {
		// A right that was granted a moment ago would otherwise end the stream as it arrives here.
		s.fresh.catchUp(c)
	}
	f.next = max(f.next, 1)
	if err := s.confirmPosition(c, f.next-1); err != nil || !f.blocks {
		return f, err
	}
	last, err := s.blockOf(f.next - 1)
	f.nextHeight = last.Header.Height + 1
	return f, err
}

// confirmPosition refuses a subscriber that has seen what this ledger does not hold, as after
// every replica is restored from an older backup. Only a quorum can tell that from lagging.
func (s *streamer) confirmPosition(c *call, seen uint64) error {
	var block *chain.Hash
	if text := c.query.Get("after_block"); text != "" {
		if block = new(chain.Hash); block.UnmarshalText([]byte(text)) != nil {
			return invalidParameter.because("after_block is the block of an event, in 64 hex digits, not %.80q", text)
		}
	}
	if s.holdsPosition(seen, block) == nil {
		return nil
	}
	if !s.fresh.catchUp(c) {
		return noQuorum.because("this replica has not reached the stream's position, and could not confirm with a quorum that it is up to date; try another")
	}
	return s.holdsPosition(seen, block)
}

func (s *streamer) holdsPosition(seen uint64, block *chain.Hash) error {
	const advice = "the ledger may have been restored from an older backup, or founded anew, so read its state again and watch from there"
	if last := s.ledger.Head().LastVersion(); seen > last {
		return futureHeight.because("the stream would start after version %d, but the latest is %d; %s", seen, last, advice)
	}
	if block == nil {
		return nil
	}
	_, err := s.store.HeightOf(*block)
	return orMissing(err, blockNotFound, "the stream has followed another history, with block %s; %s", block, advice)
}
