package everyday

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// A watch waits for its next event, which must change a key under its prefix, and gives that event's version.
type watch func() (uint64, error)

func ownPrefix(i int) string { return fmt.Sprint("users/", i, "/") }

func openOwnWatches(t *trial) error { return t.openStreams(ownPrefix) }

func openSharedWatches(t *trial) error { return t.openStreams(func(int) string { return "prices/" }) }

// openStreams reads nothing until it is asked for an event, so that idle watches take none of the cores for their client.
func (t *trial) openStreams(prefixOf func(int) string) error {
	if t.watches != nil {
		return nil
	}
	t.watches = make([]watch, t.size)
	return t.inParallel(t.size, func(i int) error {
		response, err := t.send(http.MethodGet, t.url(i)+"/v1/events?prefix="+prefixOf(i), "", "") //nolint:bodyclose // The trial's context ends it.
		if err != nil {
			return err
		} else if response.StatusCode != http.StatusOK {
			refusal, _ := io.ReadAll(response.Body)
			return fmt.Errorf("a watch was refused: %.300s", refusal)
		}
		lines, own := bufio.NewScanner(response.Body), []byte(`"key":"`+prefixOf(i))
		t.watches[i] = func() (uint64, error) {
			for lines.Scan() {
				if string(lines.Bytes()) == "event: transaction" && lines.Scan() {
					version, err := strconv.ParseUint(strings.TrimPrefix(lines.Text(), "id: "), 10, 64)
					return version, cmp.Or(err, expect("whether an event has the watch's key", lines.Scan() && bytes.Contains(lines.Bytes(), own), true))
				}
			}
			return 0, cmp.Or(lines.Err(), io.ErrUnexpectedEOF)
		}
		return nil
	})
}

func openCheckedWatches(t *trial) error {
	status, err := t.admin.Status(t.ctx)
	if err != nil {
		return err
	}
	for i := range t.size {
		client, err := t.checkedClient(sdk.Config{}, i)
		if err != nil {
			return err
		}
		t.watches = append(t.watches, keepWatching(t.ctx, client.Watch(t.ctx, ownPrefix(i), status.Version+1)))
	}
	return nil
}

// keepWatching is for a watch that asks only while it is being read.
func keepWatching(ctx context.Context, events iter.Seq2[sdk.Event, error]) watch {
	versions := make(chan uint64)
	var failure error
	go func() {
		defer close(versions)
		for event, err := range events {
			if failure = err; err != nil {
				return
			}
			select {
			case versions <- event.Version:
			case <-ctx.Done():
			}
		}
	}()
	return func() (uint64, error) {
		if version, open := <-versions; open {
			return version, nil
		}
		return 0, failure
	}
}

func steadyWrites(t *trial) error {
	return t.load(t.scaled(100_000), "", func(i int) string { return put("k"+text(i+t.loads<<32, 15), text(i, 234)) })
}

func writeToEachWatch(t *trial) error {
	const each = 10
	return t.writeAndWatch(each*t.size, each, func(i int) string { return fmt.Sprint(ownPrefix(i%t.size), i) })
}

func writeToAllWatches(t *trial) error {
	count := t.scaled(10_000)
	return t.writeAndWatch(count, count, func(i int) string { return fmt.Sprint("prices/", i) })
}

// writeAndWatch ends when each watch has had its share of the writes, in order and with no repeat.
func (t *trial) writeAndWatch(writes, share int, keyOf func(int) string) error {
	var readers errgroup.Group
	for _, next := range t.watches {
		readers.Go(func() error {
			var last uint64
			for range share {
				version, err := next()
				if err := cmp.Or(err, expect("whether an event is later than the one before", version > last, true)); err != nil {
					return err
				}
				last = version
			}
			return nil
		})
	}
	if err := t.load(writes, "", func(i int) string { return put(keyOf(i), text(i, 40)) }); err != nil {
		return err
	}
	return readers.Wait()
}
