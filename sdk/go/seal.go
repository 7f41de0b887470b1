package kauri

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"

	"filippo.io/age"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Sealed is a value for Put that only its readers can open. No replica sees it, and it can be erased.
type Sealed struct {
	Value any
	// Readers names the accounts to seal it for. The writer is not one unless it is named.
	Readers []string
	// Clear is stored beside it, for rules and for whoever may read the key. The default is null.
	Clear any
}

// MarshalJSON keeps a Sealed that is inside another value from being stored in the clear.
func (Sealed) MarshalJSON() ([]byte, error) {
	return nil, errors.New("a kauri.Sealed must be the whole value of a Put")
}

// ErrUncheckedRecipient means that the client would have to take a replica's word for whom to seal for.
var ErrUncheckedRecipient = errors.New("a faulty replica could name its own recipient, so use a client from package verified, or set Config.Recipients")

// A sealer seals and opens values for its client.
type sealer struct {
	*Client
	identities []age.Identity
	// recipients holds those that the client was given.
	recipients map[string][]age.Recipient
	// tokenOwner is the account that reads, once a replica has named it.
	tokenOwner atomic.Pointer[string]
	// chains is nil until a value has been opened.
	chains atomic.Pointer[[]string]
}

// A plaintext says whose value it is, so that nobody can pass a body off as that of another chain, key or writer.
// Without its readers, whoever may write as that account could put the body again with one more, for the next reseal to let in.
type plaintext struct {
	Chain   string   `json:"chain"`
	Key     string   `json:"key"`
	Account string   `json:"account"`
	Readers []string `json:"readers"`
	Value
}

// A sealing is a put that needs a client to complete it.
type sealing struct {
	index         int
	key           string
	secret, clear Value
	readers       []string
	// done is set once. Each encryption differs, and a retry must repeat the first.
	done atomic.Pointer[sealedOp]
}

type sealedOp struct {
	op, body       []byte
	chain, account string
}

func (t *Transaction) putSealed(key string, sealed Sealed) *Transaction {
	if len(sealed.Readers) == 0 {
		t.err = cmp.Or(t.err, errors.New("a sealed value needs at least one reader"))
	}
	secret, err := valueOf(sealed.Value)
	t.err = cmp.Or(t.err, err)
	own := func(v Value) Value { return Value{JSON: bytes.Clone(v.JSON), Binary: bytes.Clone(v.Binary)} }
	t.sealings = append(t.sealings, &sealing{index: len(t.body.Ops), key: key, secret: own(secret).asStored(), clear: own(t.valueOf(sealed.Clear)), readers: slices.Clone(sealed.Readers)})
	return t.append(&t.body.Ops, step{Op: "put", Key: key})
}

// encode seals what a transaction has yet to have sealed.
func (c *sealer) encode(ctx context.Context, t *Transaction) (payload []byte, bodies [][]byte, err error) {
	if err := c.Seal(ctx, t); err != nil {
		return nil, nil, err
	}
	return t.encode()
}

// Seal encrypts the Sealed values of some transactions. Submitting does that by itself, so call Seal only to save a transaction
// as JSON first. Only that JSON can repeat it after a restart, since sealing the same value again gives other content.
func (c *Client) Seal(ctx context.Context, transactions ...*Transaction) error {
	var all []*sealing
	readers := map[string]bool{}
	for _, t := range transactions {
		if t == nil || t.err != nil {
			continue
		}
		for _, s := range t.sealings {
			if all = append(all, s); s.done.Load() == nil {
				for _, name := range s.readers {
					readers[name] = true
				}
			}
		}
	}
	if len(all) == 0 {
		return nil
	}
	recipients, err := c.sealer.recipientsOf(ctx, slices.Sorted(maps.Keys(readers)))
	if err != nil {
		return err
	}
	chainID, err := c.Chain(ctx)
	if err != nil {
		return err
	}
	account := c.account
	if c.key == nil {
		if account, err = c.sealer.reader(ctx); err != nil {
			return err
		}
	}
	return inParallel(all, func(s *sealing) error { return s.complete(chainID, account, recipients) })
}

func (s *sealing) complete(chainID, account string, recipients map[string][]age.Recipient) error {
	if s.done.Load() == nil {
		var to []age.Recipient
		for _, name := range s.readers {
			to = append(to, recipients[name]...)
		}
		body, err := encrypt(plaintext{chainID, s.key, account, s.readers, s.secret}, to)
		if err != nil {
			return fmt.Errorf("sealing %.100q: %w", s.key, err)
		}
		op, err := txn.Marshal(step{Op: "put", Key: s.key, Value: s.clear, Sealed: &txn.Sealing{Readers: s.readers, SHA256: sha256.Sum256(body), Size: len(body)}})
		if err != nil {
			return err
		}
		s.done.CompareAndSwap(nil, &sealedOp{op, body, chainID, account})
	}
	if done := s.done.Load(); done.chain != chainID || done.account != account {
		return fmt.Errorf("the value of %.100q was sealed by another account, or for another chain, so its readers would refuse it", s.key)
	}
	return nil
}

func encrypt(p plaintext, to []age.Recipient) ([]byte, error) {
	text, err := txn.Marshal(p)
	if err != nil {
		return nil, err
	}
	var body bytes.Buffer
	w, err := age.Encrypt(&body, to...)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(text)
	if err = errors.Join(err, w.Close()); err == nil && !hasSoundHeader(body.Bytes()) {
		return nil, errors.New("the readers have too many recipients, so none of them could open the value")
	}
	return body.Bytes(), err
}

func parseRecipients(account string, texts []string) (recipients []age.Recipient, _ error) {
	for _, text := range texts {
		recipient, err := age.ParseX25519Recipient(text)
		if err != nil {
			// The text is not quoted, since it may be an identity that was given by mistake.
			return nil, fmt.Errorf("a recipient of account %q is mistyped, or is not age1 and 58 more characters", account)
		}
		recipients = append(recipients, recipient)
	}
	if len(recipients) == 0 {
		return nil, &Error{Status: http.StatusUnprocessableEntity, Code: "no_recipient", Detail: fmt.Sprintf("reader %q is no account, or has no recipient to seal for", account)}
	}
	return recipients, nil
}

type recipientsReply struct {
	Account string
	Items   []struct {
		Account    string
		Recipients []string
	}
}

// recipientsOf asks afresh for each call, so that nothing is sealed for an identity that has been replaced.
func (c *sealer) recipientsOf(ctx context.Context, accounts []string) (map[string][]age.Recipient, error) {
	found := maps.Clone(c.recipients)
	unknown := slices.DeleteFunc(accounts, func(name string) bool { return found[name] != nil })
	if len(unknown) > 0 && c.checker == nil {
		return nil, fmt.Errorf("the recipients of %q are not known: %w", unknown[0], ErrUncheckedRecipient)
	}
	for some := range slices.Chunk(unknown, txn.MaxReaders) {
		reply, err := readChecked(ctx, c.Client, "/v1/recipients", url.Values{"accounts": {strings.Join(some, ",")}}, nil, func(r recipientsReply) bool { return len(r.Items) == len(some) })
		if err != nil {
			return nil, err
		}
		c.tokenOwner.Store(&reply.Account)
		for i, name := range some {
			if found[name], err = parseRecipients(name, reply.Items[i].Recipients); err != nil {
				return nil, err
			}
		}
	}
	return found, nil
}

// reader is the account that the client reads as, or empty if it is anonymous. A token does not say whose it is.
func (c *sealer) reader(ctx context.Context) (string, error) {
	if c.key != nil && c.token == "" {
		return c.account, nil
	}
	if name := c.tokenOwner.Load(); name != nil {
		return *name, nil
	}
	reply, err := read[recipientsReply](ctx, c.Client, "/v1/recipients", url.Values{"accounts": {"-"}}, nil)
	if err == nil {
		c.tokenOwner.Store(&reply.Account)
	}
	return reply.Account, err
}
