package faults

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

func (c *cluster) newSealedWrite(size int) *write {
	nonce := c.client.nextNonce()
	body := ledgertest.Body(fmt.Sprintf("%*s", size, nonce))
	request, err := txn.Parse(txn.AppendBodies(fmt.Appendf(nil, `{"nonce":%q,"ops":[%s]}`, nonce, ledgertest.SealedOp("sealed/"+nonce, body, "reader")), [][]byte{body}))
	c.expect(err == nil, "the sealed write: %v", err)
	s, err := envelope.NewSubmission(c.chain, request, envelope.Bearer{})
	c.expect(err == nil, "the sealed write: %v", err)
	c.client.writes = append(c.client.writes, &write{Submission: s})
	return c.client.writes[len(c.client.writes)-1]
}

func TestWhoeverWithholdsOrSwapsABodyStallsNobody(t *testing.T) {
	for _, b := range bodyBehaviours {
		for seed := range uint64(12) {
			voters, size := []int{4, 7, 13}[seed%3], []int{100, 40_000}[seed/3%2]
			t.Run(fmt.Sprintf("%s/%d", b.name, seed), func(t *testing.T) {
				c := scenario(t, setup{seed: seed, voters: voters, delay: 20 * time.Millisecond, noShortcuts: seed >= 6})
				// The first leader, and then the inner nodes beneath it, are the faulty ones in turn.
				for i := range chain.Faults(voters) {
					c.replicas[(c.shape().Root(1)+i+int(seed%2))%voters].turn(b.name)
				}
				c.start(c.replicas...)
				c.administer(c.running()[0], fmt.Sprintf(`{"op":"put_account","account":{"name":"reader","protected":true,"recipients":[%q]}}`, ledgertest.Recipient))
				c.awaitAnswers(10 * time.Second)
				checkHolders(c)
				late := c.running()[0]
				for i := range 20 {
					// A client tries a faulty gateway first, and then a correct one.
					w := c.newSealedWrite(size)
					c.send(w, pick(c, c.replicas))
					c.Run(150 * time.Millisecond)
					if i == 5 && voters > 4 {
						late.crash()
					} else if i == 8 {
						c.start(late)
					}
					c.send(w, c.running()[1])
				}
				c.awaitAnswers(time.Duration(chain.Faults(voters)+1) * 15 * time.Second)
				c.converge(20 * time.Second)
				for _, w := range c.client.writes[1:] {
					item, _, _ := c.running()[1].Latest(w.Transaction.Ops[0].Key, math.MaxInt)
					c.expect(item.Seal != nil && item.Seal.SHA256 == w.Bodies[0].SHA256, "write %s left %+v", w.Transaction.Nonce, item)
				}
				c.expect(c.seen[b.name] > 0, "the faulty replicas did nothing")
			})
		}
	}
}

// checkHolders fails the run if a block commits whose bodies fewer than f+1 correct replicas have on their disks.
func checkHolders(c *cluster) {
	c.onCommit = func(_ *replica, e *effects.Executed) {
		holders := 0
		for _, r := range c.replicas {
			if b, _ := r.Block(e.Ref()); r.correct() && b != nil && b.Whole() {
				holders++
			}
		}
		c.expect(holders > chain.Faults(c.voters), "only %d correct replicas hold the bodies of block %d", holders, e.Header.Height)
	}
}
