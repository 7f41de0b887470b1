package logqueue

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// newQueue makes a queue that reports its losses into itself, as that of standard error does.
func newQueue(t *testing.T, out io.Writer) *Queue {
	q := New("test", out)
	q.report = func(lines int) { fmt.Fprintln(q, "lost", lines) }
	t.Cleanup(func() { queues.Delete(q) })
	return q
}

func TestABlockedOutputLosesTheOldestLinesAndSaysHowMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lineBytes, room, extra = 1024, maxQueuedBytes / 1024, 500
		reader, writer := io.Pipe()
		q, before := newQueue(t, writer), Dropped()
		line := func(i int) string { return fmt.Sprintf("%0*d\n", lineBytes-1, i) }
		fmt.Fprint(q, line(0))
		synctest.Wait()
		for i := 1; i <= room+extra; i++ {
			fmt.Fprint(q, line(i))
		}
		if got := Dropped() - before; got != extra {
			t.Errorf("%d lines were counted as dropped, want %d", got, extra)
		}
		want := []string{line(0)}
		for i := extra + 1; i <= room+extra; i++ {
			want = append(want, line(i))
		}
		lines := bufio.NewReader(reader)
		for i, want := range append(want, fmt.Sprintln("lost", extra)) {
			if got, _ := lines.ReadString('\n'); got != want {
				t.Fatalf("line %d is %q, want %q", i, strings.TrimLeft(got, "0"), strings.TrimLeft(want, "0"))
			}
		}
	})
}

// A slowOutput fails while it is broken.
type slowOutput struct {
	strings.Builder
	broken bool
}

func (o *slowOutput) Write(text []byte) (int, error) {
	time.Sleep(exitWait / 10)
	if o.broken {
		return 0, syscall.EPIPE
	}
	return o.Builder.Write(text)
}

func TestLinesThatCouldNotBeWrittenAreReportedWithTheNextThatCan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &slowOutput{broken: true}
		q := newQueue(t, out)
		fmt.Fprint(q, "one\n")
		fmt.Fprint(q, "two\nthree\n")
		Flush()
		out.broken = false
		fmt.Fprint(q, "last\n")
		Flush()
		if got, want := out.String(), "last\nlost 3\n"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestFlushGivesUpOnAnOutputThatNobodyReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		defer reader.Close()
		fmt.Fprintln(newQueue(t, writer), "unread")
		began := time.Now()
		if Flush(); time.Since(began) != exitWait {
			t.Errorf("it waited for %s, want %s", time.Since(began), exitWait)
		}
	})
}
