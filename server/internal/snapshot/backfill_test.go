package snapshot

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/envelope"
)

func TestASlowPeerGetsOnlyItsShareOfTheRequestsForBodies(t *testing.T) {
	g := ledgertest.Genesis(1)
	g.Format, g.Accounts[0].Recipients = protocol.Newest.Format(), []string{ledgertest.Recipient}
	source, c := openOf(t, g)
	stripped, other := openOf(t, g)
	const chunks = 8
	var blocks []*chain.Block
	for i := range chunks {
		var batch []*envelope.Submission
		for j := range 256 {
			body := ledgertest.Body(fmt.Sprint(i, j))
			batch = append(batch, c.WithBodies(c.Ops("%s", ledgertest.SealedOp(fmt.Sprint(i, j), body, "admin")), body))
		}
		block := c.Block(c.Ledger.Head().Ref(), batch...)
		c.CommitBlocks(block)
		blocks = append(blocks, block.WithoutBodies())
	}
	other.CommitBlocks(blocks...)

	// The correct peer's first answer is empty, as it is for bodies that it has erased. The slow one always answers in full.
	var slow, correct, unready atomic.Int32
	var newcomer atomic.Pointer[Service]
	service, _ := connect(t, source, stripped, func(m message) []byte {
		if s := newcomer.Load(); s != nil && s.FetchingBodies() {
			unready.Add(1)
		}
		if correct.Add(1) == 1 {
			return refuse(m)
		}
		return m.encode()
	}, func(m message) []byte {
		slow.Add(1)
		time.Sleep(time.Second)
		return m.encode()
	})
	newcomer.Store(service)
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(10 * time.Millisecond) {
		missing, _, err := stripped.Backlog()
		if missing == 0 && !service.FetchingBodies() {
			break
		} else if err != nil || time.Now().After(deadline) {
			t.Fatalf("%d bodies are missing: %v", missing, err)
		}
	}
	if slow.Load() > chunks/2 || unready.Load() == 0 {
		t.Errorf("the slow peer was asked %d times, and the correct one %d; %d of those showed it fetching", slow.Load(), correct.Load(), unready.Load())
	}
}
