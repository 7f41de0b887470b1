package faults

import (
	"crypto/ed25519"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/sim"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

const (
	clientAccount = "client"
	// counterKey gains one from each of the client's writes, so a write that applies twice shows.
	counterKey = "counter"
)

// client is the cluster's users, all in one.
type client struct {
	writes []*write
	// waiting holds the writes that a correct replica has accepted and not answered, and reading its reads.
	waiting []request
	reading []*replica
	// upgrade is the write that raises the protocol, once it has been sent.
	upgrade *write
}

type write struct {
	*envelope.Submission
	counts bool
	// receipt is the first answer that it got.
	receipt *txn.Receipt
}

type request struct {
	*write
	at    *replica
	entry chain.Hash
}

func (cl *client) forget(r *replica) {
	cl.waiting = slices.DeleteFunc(cl.waiting, func(q request) bool { return q.at == r })
	cl.reading = slices.DeleteFunc(cl.reading, func(at *replica) bool { return at == r })
}

func countingPayload(nonce string, padding int) string {
	ops := `{"op":"add","key":"` + counterKey + `","amount":1}`
	if padding > 0 {
		ops += `,{"op":"put","key":"padding","value":"` + strings.Repeat("x", padding) + `"}`
	}
	return `{"nonce":"` + nonce + `","ops":[` + ops + `]}`
}

// submission signs the payload for the account, unless the key is nil.
func (c *cluster) submission(payload, account string, key ed25519.PrivateKey, bearer envelope.Bearer) *envelope.Submission {
	signed := &txn.Signed{Account: clientAccount, Payload: []byte(payload), Signatures: []txn.Signature{{}}}
	transaction, err := signed.Transaction()
	request := txn.Request{Transaction: transaction}
	if key != nil {
		request.Signed = &txn.Signed{Account: account, Payload: signed.Payload}
		request.Signed.Sign(c.chain, key)
	}
	if err != nil {
		panic(fmt.Sprintf("the simulator's own transaction is invalid: %v", err))
	}
	s, _ := envelope.NewSubmission(c.chain, request, bearer) // It parsed, so it is valid.
	return s
}

func (cl *client) nextNonce() string { return strconv.Itoa(len(cl.writes)) }

// write sends a new transaction, with so many bytes of padding, to a replica.
func (c *cluster) write(at *replica, padding int) *write {
	w := c.newWrite(padding)
	c.send(w, at)
	return w
}

func (c *cluster) newWrite(padding int) *write {
	var key ed25519.PrivateKey
	if c.closed {
		key = clientKey
	}
	w := &write{Submission: c.submission(countingPayload(c.client.nextNonce(), padding), clientAccount, key, envelope.Bearer{}), counts: true}
	c.client.writes = append(c.client.writes, w)
	return w
}

// administer sends admin ops to a replica.
func (c *cluster) administer(at *replica, ops ...string) *write {
	payload := `{"nonce":"` + c.client.nextNonce() + `","ops":[` + strings.Join(ops, ",") + `]}`
	w := &write{Submission: c.submission(payload, "admin", adminKey, envelope.Bearer{})}
	c.client.writes = append(c.client.writes, w)
	c.send(w, at)
	return w
}

// upgrade asks for the protocol after the founding one. Asking again is a retry.
func (c *cluster) upgrade(at *replica) {
	if c.client.upgrade != nil {
		c.send(c.client.upgrade, at)
		return
	}
	c.client.upgrade = c.administer(at, fmt.Sprintf(`{"op":"upgrade","protocol":%d}`, c.protocol.Next()))
}

// send sends a write, perhaps again, and reports whether the replica took it.
func (c *cluster) send(w *write, at *replica) bool {
	if !at.Up() {
		return false
	}
	entry := envelope.Gateway{}.Entry(w.Submission)
	if at.Replica.Submit(entry) != nil {
		c.seen["overload"]++
		return false
	}
	c.note("%d accepts write %s", at.ID, w.Transaction.Nonce)
	if at.correct() {
		c.client.waiting = append(c.client.waiting, request{w, at, entry.Hash})
	}
	return true
}

// answer acknowledges the writes that a replica has just committed.
func (c *cluster) answer(r *replica, e *effects.Executed) {
	c.client.waiting = slices.DeleteFunc(c.client.waiting, func(q request) bool {
		if q.at != r {
			return false
		}
		i := slices.IndexFunc(e.Entries, func(o effects.EntryOutcomes) bool { return o.Entry == q.entry })
		if i < 0 {
			return false
		}
		switch outcome := e.Entries[i].Outcomes[0]; {
		case outcome.Rejected != nil:
			c.Fail("write %s was rejected: %w", q.Transaction.Nonce, outcome.Rejected)
		case q.receipt != nil && *q.receipt != outcome.Receipt:
			c.Fail("write %s got two receipts: %+v and %+v", q.Transaction.Nonce, *q.receipt, outcome.Receipt)
		default:
			if q.receipt = &outcome.Receipt; c.onAnswer != nil {
				c.onAnswer(q.write)
			}
		}
		return true
	})
}

// read checks that a barrier covers everything committed anywhere before it began.
func (c *cluster) read(at *replica) {
	if !at.Up() || !at.correct() {
		return
	}
	before := c.height()
	c.client.reading = append(c.client.reading, at)
	at.Replica.Barrier(func() {
		c.seen["read"]++
		i := slices.Index(c.client.reading, at)
		if c.client.reading = slices.Delete(c.client.reading, i, i+1); at.height < before {
			c.Fail("replica %d served a read at height %d, after height %d had committed", at.ID, at.height, before)
		}
	})
}

// awaitAnswers waits until the members have answered all that they accepted.
func (c *cluster) awaitAnswers(within time.Duration) {
	c.await("an answer to every request", within, c.answered)
}

func (c *cluster) answered() bool {
	members := c.members()
	return !slices.ContainsFunc(c.client.waiting, func(q request) bool { return slices.Contains(members, q.at) }) &&
		!slices.ContainsFunc(c.client.reading, func(at *replica) bool { return slices.Contains(members, at) })
}

// audit checks that a replica holds each write acknowledged up to a height, and
// that the counter has gained exactly one from each ordered write and nothing else.
func (c *cluster) audit(r *replica, height uint64) {
	ordered := 0
	for _, w := range c.client.writes {
		receipt, found, _ := r.Ordered(w.ID)
		switch {
		case w.receipt != nil && w.receipt.Height <= height && receipt != *w.receipt:
			c.Fail("replica %d lost acknowledged write %s", r.ID, w.Transaction.Nonce)
		case found && receipt.Content != w.Content:
			c.Fail("somebody else used up nonce %s", w.Transaction.Nonce)
		case found && w.counts:
			ordered++
		}
	}
	want := c.genesis.Validators().Protocol
	if u := c.client.upgrade; u != nil {
		if _, found, _ := r.Ordered(u.ID); found {
			want = want.Next()
		}
	}
	if got := r.Stored().Validators.Protocol; got != want {
		c.Fail("replica %d is at protocol %d, not %d", r.ID, got, want)
	}
	item, _, _ := r.Latest(counterKey, math.MaxInt)
	if counter, _ := strconv.Atoi(string(item.Value.Data)); counter != ordered {
		c.Fail("replica %d counts %q after %d writes", r.ID, item.Value.Data, ordered)
	}
}

// strangerEntry is a valid entry that nobody waits for.
func (c *cluster) strangerEntry() chain.Entry {
	payload := `{"nonce":"stranger ` + strconv.FormatUint(c.Rand.Uint64(), 16) + `","ops":[{"op":"delete","key":"x"}]}`
	return envelope.Gateway{}.Entry(c.submission(payload, "", nil, envelope.Bearer{}))
}

// thiefEntry is a faulty member's try at writing as the client, at using up the
// client's next nonce, or at applying one of its writes again.
func (c *cluster) thiefEntry(thief chain.ID) chain.Entry {
	gateway := envelope.Gateway{Chain: c.chain, ID: thief, Key: sim.IdentityKey(thief)}
	payload := countingPayload(c.client.nextNonce(), 1)
	switch choice := c.Rand.IntN(4); {
	case choice == 0:
		return gateway.Entry(c.submission(payload, "", nil, envelope.Bearer{Account: clientAccount}))
	case choice == 1 || len(c.client.writes) == 0:
		return gateway.Entry(c.submission(payload, clientAccount, gateway.Key, envelope.Bearer{}))
	case choice == 2:
		honest := pick(c, c.client.writes)
		return gateway.Entry(honest.Submission, honest.Submission)
	}
	forged := c.submission(payload, clientAccount, gateway.Key, envelope.Bearer{})
	if honest := pick(c, c.client.writes); honest.Signed != nil {
		forged.Signed.Signatures = honest.Signed.Signatures
		forged, _ = envelope.NewSubmission(c.chain, txn.Request{Transaction: forged.Transaction, Signed: forged.Signed}, envelope.Bearer{})
	}
	return gateway.Entry(forged)
}
