package kauri

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strconv"
	"time"

	"filippo.io/age"
	"golang.org/x/sync/errgroup"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/files/keyfile"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/sdk/go/internal/checking"
)

// A Seal is what the ledger shows of a sealed value to whoever may read its key.
type Seal struct {
	// Readers is the writer's claim of who can open the value.
	Readers []string `json:"readers"`
	// SHA256, in hex, and Size are those of the encrypted body.
	SHA256 string `json:"sha256"`
	Size   int    `json:"size"`
	// Account and Version are those of the transaction that sealed it.
	Account string `json:"account"`
	Version uint64 `json:"version"`
	// Erased is nil while the body is held.
	Erased *Erasure `json:"erased,omitempty"`
	// Clear is the part of the value that is not sealed.
	Clear Value `json:"-"`
	// ReadersConfirmed is set once the body has been opened, if it names these Readers too. Only then are they safe to seal it for again.
	ReadersConfirmed bool `json:"-"`
}

// An Erasure says who erased a sealed value, and when.
type Erasure struct {
	Account string    `json:"account"`
	Version uint64    `json:"version"`
	Time    time.Time `json:"time"`
}

// ReadIdentities reads a file as `kauri keygen --identity` or `age-keygen` saves it.
func ReadIdentities(path string) ([]age.Identity, error) { return keyfile.ReadIdentities(path) }

// atOnce is how many bodies one call seals, or fetches and opens, at a time.
const atOnce = 8

func inParallel[T any](all []T, do func(T) error) error {
	group, failed := errgroup.WithContext(context.Background())
	group.SetLimit(atOnce)
	for i := 0; i < len(all) && failed.Err() == nil; i++ {
		group.Go(func() error { return do(all[i]) })
	}
	return group.Wait()
}

// A sealedChange is one that is to be opened, with its place in its key's history.
type sealedChange struct {
	*Change
	version, height uint64
}

func withSealed(list []sealedChange, change *Change, version, height uint64) []sealedChange {
	if change.Sealed == nil {
		return list
	}
	return append(list, sealedChange{change, version, height})
}

func pointersTo[T any](list []T) []*T {
	pointers := make([]*T, len(list))
	for i := range list {
		pointers[i] = &list[i]
	}
	return pointers
}

func (c *sealer) openItems(ctx context.Context, items ...*Item) error {
	var sealed []sealedChange
	for _, item := range items {
		if item != nil {
			sealed = withSealed(sealed, &item.Change, item.Version, item.Height)
		}
	}
	return c.sealer.openAll(ctx, sealed)
}

// openAll puts each opened value in place of its clear part. What cannot be opened says so in its Value, and fails
// nothing else. An error means that a body could not be fetched.
func (c *sealer) openAll(ctx context.Context, sealed []sealedChange) error {
	if len(sealed) == 0 {
		return nil
	}
	var chains []string
	var reader string
	var err error
	if len(c.identities) > 0 {
		if chains, err = c.lineage(ctx); err == nil {
			reader, err = c.reader(ctx)
		}
	}
	if err != nil {
		return err
	}
	return inParallel(sealed, func(s sealedChange) error {
		var body []byte
		err := c.mayOpen(s.Change, reader)
		if err == nil {
			body, err = c.fetchBody(ctx, s)
		}
		if err != nil && !errors.Is(err, ErrSealed) && !errors.Is(err, ErrErased) {
			return fmt.Errorf("the sealed value of %.100q: %w", s.Key, err)
		}
		c.unseal(s.Change, chains, body, err)
		return nil
	})
}

func (c *sealer) mayOpen(change *Change, reader string) error {
	switch seal := change.Sealed; {
	case seal.Erased != nil:
		return fmt.Errorf("%w, by %q at %s", ErrErased, seal.Erased.Account, seal.Erased.Time.Format(time.RFC3339))
	case len(c.identities) == 0:
		return fmt.Errorf("%w for %q, and there is no identity to open it with", ErrSealed, seal.Readers)
	case reader != "" && !slices.Contains(seal.Readers, reader):
		return fmt.Errorf("%w for %q, and not for %q", ErrSealed, seal.Readers, reader)
	}
	return nil
}

// fetchBody needs no quorum, since the digest shows that a body is the right one.
func (c *sealer) fetchBody(ctx context.Context, s sealedChange) ([]byte, error) {
	r := request{path: "/v1/sealed", digest: new(chain.Hash), query: url.Values{
		"key": {s.Key}, "version": {strconv.FormatUint(s.version, 10)}, "consistency": {"local"}, "min_height": {strconv.FormatUint(s.height, 10)},
	}}
	err := r.digest.UnmarshalText([]byte(s.Sealed.SHA256))
	if err == nil {
		r.token, err = c.bearer(ctx)
	}
	if err != nil {
		return nil, err
	}
	body, err := c.send(ctx, r)
	switch {
	case hasCode(err, "erased"):
		return nil, c.confirmErasure(ctx, s)
	case hasCode(err, "pruned"):
		return nil, fmt.Errorf("%w, and each replica that was asked says that it has pruned that version", ErrSealed)
	case errors.Is(err, ErrNotFound):
		return nil, fmt.Errorf("%w: it only says: %v", checking.ErrUnproved, err) // The key is known to have had this value.
	}
	return body, err
}

// attemptBody takes no replica's word for why it gives no body, while another may have it.
func (c *link) attemptBody(ctx context.Context, replica uint64, r request) ([]byte, error) {
	body, err := c.attempt(ctx, replica, r)
	switch {
	case err == nil && sha256.Sum256(body) != *r.digest:
		return nil, checking.Hearsay{Err: fmt.Errorf("%w: its body does not match the digest", checking.ErrUnproved)}
	case errors.As(err, new(*Error)):
		return nil, checking.Hearsay{Err: err}
	}
	return body, err
}

// confirmErasure reads the version again, which says who has just erased it, and which a checker has attested.
func (c *sealer) confirmErasure(ctx context.Context, s sealedChange) error {
	page, err := read[struct{ Items []Item }](ctx, c.Client, "/v1/history", url.Values{"key": {s.Key}}, []ReadOption{Before(s.version + 1), PageSize(1)})
	switch {
	case err != nil:
		return err
	case len(page.Items) == 0 || page.Items[0].Version != s.version || page.Items[0].Sealed == nil || page.Items[0].Sealed.Erased == nil:
		return fmt.Errorf("%w: it says that the body is erased, and the ledger does not", checking.ErrUnproved)
	}
	s.Sealed.Erased = page.Items[0].Sealed.Erased
	return c.mayOpen(s.Change, "")
}

// lineage gives the chains that a stored body may name: this one, and those that it was refounded from.
func (c *sealer) lineage(ctx context.Context) (chains []string, err error) {
	if known := c.chains.Load(); known != nil {
		return *known, nil
	}
	if c.checker != nil {
		for _, id := range c.checker.Ancestors() { // The read that found the body has brought the genesis.
			chains = append(chains, id.String())
		}
	} else {
		status, err := read[struct{ Ancestors []string }](ctx, c.Client, "/v1/status", nil, nil)
		if chains = status.Ancestors; err != nil {
			return nil, err
		}
	}
	own, err := c.Chain(ctx)
	if chains = append(chains, own); err == nil {
		c.chains.Store(&chains)
	}
	return chains, err
}

// unseal opens the body, unless there is already a reason why it cannot be.
func (c *sealer) unseal(change *Change, chains []string, body []byte, why error) {
	var opened plaintext
	if why == nil {
		want := plaintext{Key: change.Key, Account: change.Sealed.Account, Readers: change.Sealed.Readers}
		if opened, why = decrypt(body, c.identities, chains, want); why != nil {
			why = fmt.Errorf("%w, and %v", ErrSealed, why)
		}
	}
	opened.unopened, opened.secret = why, why == nil
	change.Sealed.Clear, change.Sealed.ReadersConfirmed, change.Value = change.Value, opened.Readers != nil, opened.Value
}

// maxHeaderBytes leaves room for the most recipients that the most readers can have.
const maxHeaderBytes = 64 << 10

var errUnsoundBody = errors.New("its writer has stored a body that is not a sound age file")

// hasSoundHeader refuses what this library of age would open, and the other SDKs would not.
// So all readers of a body agree on whether it opens.
func hasSoundHeader(body []byte) bool {
	header, _, ends := bytes.Cut(body[:min(len(body), maxHeaderBytes)], []byte("\n---"))
	return ends && !bytes.Contains(header, []byte("\n-> scrypt ")) && !bytes.Contains(header, []byte("\n-> scrypt\n"))
}

// decrypt is strict, so that no writer can make two readers' parsers see different values. Its errors never quote the plaintext.
func decrypt(body []byte, identities []age.Identity, chains []string, want plaintext) (plaintext, error) {
	if !hasSoundHeader(body) {
		return plaintext{}, errUnsoundBody
	}
	r, err := age.Decrypt(bytes.NewReader(body), identities...)
	if errors.As(err, new(*age.NoIdentityMatchError)) {
		return plaintext{}, errors.New("no identity that was given opens it")
	}
	var text []byte
	if err == nil {
		text, err = io.ReadAll(r)
	}
	if err != nil {
		return plaintext{}, errUnsoundBody
	}
	var fields map[string]json.RawMessage
	var got plaintext
	err = errors.Join(txn.CheckFields(text, plaintextFields), json.Unmarshal(text, &fields), json.Unmarshal(text, &got))
	namesReaders := fields["readers"] != nil
	delete(fields, "readers")
	exact := len(slices.DeleteFunc(slices.Clone(plaintextFields), func(name string) bool { return fields[name] == nil }))
	// The decoder would take null for a name, and a list of numbers for bytes.
	notText := func(name string) bool { return fields[name] != nil && fields[name][0] != '"' }
	switch {
	case err != nil || exact != 4 || len(fields) != 4 || fields["account"] == nil || notText("account") || notText("value_base64") || (got.JSON == nil) == (got.Binary == nil):
		return plaintext{}, errors.New(`its plaintext is not JSON with just "chain", "key", "account", "readers" and a value`)
	case !slices.Contains(chains, got.Chain) || got.Key != want.Key || got.Account != want.Account:
		return plaintext{}, errors.New("its body names another chain, key or writer, so it is refused")
	case namesReaders && !slices.Equal(got.Readers, want.Readers):
		return plaintext{}, errors.New("its body names other readers, so it is refused")
	}
	got.Value = got.asStored()
	return got, nil
}

var plaintextFields = []string{"chain", "key", "account", "readers", "value", "value_base64"}

// OpenProposal gives the values that a proposal seals, each opened if the client can. With Config.Chain, it makes no request.
func (c *Client) OpenProposal(ctx context.Context, p *Proposal) (changes []Change, _ error) {
	if p == nil || p.signed.Payload == nil {
		return nil, errEmptyProposal
	}
	t, err := p.signed.Transaction()
	if err != nil {
		return nil, err
	}
	bodies, err := t.MatchBodies(p.signed.Bodies)
	if err != nil || len(bodies) == 0 {
		return nil, err
	}
	chainID, err := c.Chain(ctx)
	if err != nil {
		return nil, err
	}
	for _, op := range t.Ops {
		if !op.BringsBody() {
			continue
		}
		body, sealing := bodies[len(changes)], op.Sealing
		change := Change{Key: op.Key, Sealed: &Seal{Readers: sealing.Readers, SHA256: sealing.SHA256.String(), Size: sealing.Size, Account: p.signed.Account}}
		if err := json.Unmarshal(append(op.Value.AppendField([]byte("{")), '}'), &change.Value); err != nil {
			return nil, err
		}
		c.sealer.unseal(&change, []string{chainID}, body.Data, c.sealer.mayOpen(&change, ""))
		changes = append(changes, change)
	}
	return changes, nil
}
