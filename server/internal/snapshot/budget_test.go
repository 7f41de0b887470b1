package snapshot

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// holding has four validators, and so many chunks of keys.
func holding(t *testing.T, chunks int) (source, empty *storage.DB) {
	four := ledgertest.Genesis(4)
	source, c := openOf(t, four)
	for i := range chunks {
		c.Commit(c.Put(fmt.Sprint("key", i), "genuine"+strings.Repeat(" ", txn.MaxValueBytes-7)))
	}
	empty, _ = openOf(t, four)
	return source, empty
}

func holdsKeys(m message) bool { return len(m.data) >= txn.MaxValueBytes }

// inventor sends keys without end, all before the first true one, and gives up the load after so many.
func inventor(lies *atomic.Int32, most int32, giveUp func()) func(message) []byte {
	return func(m message) []byte {
		if holdsKeys(m) {
			if lies.Add(1) > most {
				giveUp()
			}
			m.data = txn.Value{Data: make([]byte, txn.MaxValueBytes)}.Append(append(wire.Bytes(nil, fmt.Sprintf("a%06d", lies.Load())), 1, 1))
			m.position = len(m.data)
		}
		return m.encode()
	}
}

func expectLoad(ctx context.Context, t *testing.T, source, empty *storage.DB, filters ...func(message) []byte) {
	t.Helper()
	newcomer, _ := connect(t, source, empty, filters...)
	newcomer.patience = time.Minute
	if err := newcomer.load(ctx, 0, 0); err != nil || empty.Ledger().Head() != source.Ledger().Head() {
		t.Fatalf("at height %d: %v", newcomer.height(), err)
	}
}

func refuse(m message) []byte { return message{kind: refusal, serial: m.serial}.encode() }

func TestAPeerThatInventsKeysIsFoundOutAfterBoundedBytes(t *testing.T) {
	source, empty := holding(t, 1)
	ctx, giveUp := context.WithCancel(t.Context())
	defer giveUp()
	var lies atomic.Int32
	if expectLoad(ctx, t, source, empty, inventor(&lies, leastSpacing, giveUp), message.encode, message.encode); lies.Load() == 0 {
		t.Error("it told no lie")
	}
}

func TestAHeightThatNoOtherValidatorHoldsIsGivenUp(t *testing.T) {
	source, empty := holding(t, 1)
	ctx, giveUp := context.WithCancel(t.Context())
	defer giveUp()
	var lies atomic.Int32
	var liarChose atomic.Bool
	liarChose.Store(true)
	honest := func(m message) []byte {
		if namesHeight := len(m.data) == 1; namesHeight {
			liarChose.Store(false)
		} else if liarChose.Load() {
			return refuse(m)
		}
		return m.encode()
	}
	expectLoad(ctx, t, source, empty, inventor(&lies, 2*leastSpacing, giveUp), honest, honest)
}

func TestAFalseConfirmationCannotStopACorrectSource(t *testing.T) {
	source, empty := holding(t, leastSpacing)
	var lies, heights atomic.Int32
	correct := func(m message) []byte {
		if len(m.data) == 1 {
			heights.Add(1)
		}
		return m.encode()
	}
	expectLoad(t.Context(), t, source, empty, correct, inventor(&lies, 0, func() {}), correct)
	if lies.Load() == 0 || heights.Load() != 1 {
		t.Errorf("after %d lies, it began %d times", lies.Load(), heights.Load())
	}
}

func TestALoadEndsWhereOnlyOnePeerServes(t *testing.T) {
	source, empty := holding(t, 2*leastSpacing)
	expectLoad(t.Context(), t, source, empty, message.encode, refuse, refuse)
}

func TestPeersShareABoundedRate(t *testing.T) {
	keys := message{kind: request, data: []byte{3, 1, 0, 0}}.encode()
	synctest.Test(t, func(t *testing.T) {
		source, _ := holding(t, 1)
		var s *Service
		var served [2]int
		s = New(Config{DB: source, Log: slog.New(slog.DiscardHandler), Send: func(to chain.ID, frame []byte) bool {
			served[to] += len(frame)
			// The second peer is the greedier.
			for range 1 + 9*int(to) {
				s.Receive(to, keys)
			}
			return true
		}})
		s.Receive(1, keys)
		s.Receive(0, keys)
		ctx, stop := context.WithTimeout(t.Context(), time.Second)
		defer stop()
		s.serve(ctx)
		for peer, bytes := range served {
			if bytes < servedPerSecond*4/10 || bytes > servedPerSecond*6/10 {
				t.Errorf("peer %d got %d bytes in a second", peer, bytes)
			}
		}
	})
}
