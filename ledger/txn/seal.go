package txn

import (
	"bytes"
	"cmp"
	"math"
	"regexp"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

// Bounds on sealed values.
const (
	MaxReaders    = 32
	MaxRecipients = 16
)

// A Sealing is what a put says of its sealed part, whose body travels beside the transaction.
type Sealing struct {
	// Readers is the writer's claim of the accounts that can open the body.
	Readers []string   `json:"readers,omitempty"`
	SHA256  chain.Hash `json:"sha256,omitzero"`
	Size    int        `json:"size,omitempty"`
	// Keep asks for the key's present body. The other fields may then be zero, and must otherwise be that body's.
	Keep bool `json:"keep,omitempty"`
}

// A Seal is what the state holds of a sealed value. Nobody changes one.
type Seal struct {
	Readers []string   `json:"readers"`
	SHA256  chain.Hash `json:"sha256"`
	Size    int        `json:"size"`
	// Account and Version are those of the transaction that brought the body. A reader checks the account against the plaintext.
	Account string `json:"account"`
	Version uint64 `json:"version"`
	Place
	// Erased is no part of the state's item. An answer fills it in from the key's erasure.
	Erased *Erasure `json:"erased,omitempty"`
}

// A Place names a body by its block, and by its index among that block's bodies.
type Place struct {
	Height uint64 `json:"height"`
	Index  int    `json:"index"`
}

// An Erasure is an erase of a key. It covers each body that came before its version.
type Erasure struct {
	Account string `json:"account"`
	Version uint64 `json:"version"`
	Time    Time   `json:"time"`
}

// Under gives the seal as an answer shows it, given its key's erasure. Either may be nil.
func (s *Seal) Under(e *Erasure) *Seal {
	if s == nil || e == nil || e.Version <= s.Version {
		return s
	}
	erased := *s
	erased.Erased = e
	return &erased
}

// Matches reports whether a sealing that keeps a body may be speaking of this one.
func (s *Seal) Matches(wanted *Sealing) bool {
	return (len(wanted.Readers) == 0 || slices.Equal(wanted.Readers, s.Readers)) &&
		(wanted.SHA256 == chain.Hash{} || wanted.SHA256 == s.SHA256) && (wanted.Size == 0 || wanted.Size == s.Size)
}

// BringsBody reports whether the op needs a body beside its transaction.
func (op *Op) BringsBody() bool { return op.Sealing != nil && !op.Sealing.Keep }

var sealingFields = []string{"readers", "sha256", "size", "keep"}

func (s *scanner) sealing() *Sealing {
	sealing := new(Sealing)
	s.object(sealingFields, func(name string) {
		switch name {
		case "readers":
			s.list(MaxReaders, func() { sealing.Readers = append(sealing.Readers, string(s.text())) })
		case "sha256":
			s.hex(sealing.SHA256[:])
		case "size":
			sealing.Size = int(s.integer(math.MaxInt32))
		case "keep":
			sealing.Keep = s.boolean()
		}
	})
	return sealing
}

func (s *Sealing) check(clear Value) *Error {
	switch {
	case s == nil:
		return nil
	case !s.Keep && (len(s.Readers) == 0 || s.SHA256 == chain.Hash{} || s.Size <= 0):
		return invalid(`it needs "readers", and the body's "sha256" and "size", or else "keep": true`)
	case s.Size < 0 || s.Size+len(clear.Data) > MaxValueBytes:
		return tooLarge("a value and its body are at most %d bytes together, not %d", MaxValueBytes, s.Size+len(clear.Data))
	case len(s.Readers) > MaxReaders || repeats(s.Readers):
		return invalid("there are at most %d readers, each listed once", MaxReaders).in("readers")
	}
	for i, name := range s.Readers {
		if err := checkName(name); err != nil {
			return err.at(i).in("readers")
		}
	}
	return nil
}

func appendSealed(b []byte, readers []string, digest chain.Hash, size int) []byte {
	return wire.Uvarint(chain.AppendHash(wire.List(b, readers, wire.Bytes[string]), digest), uint64(size))
}

func readName(r *wire.Reader) string { return string(r.Bytes(MaxNameBytes)) }

func (s *Sealing) append(b []byte) []byte {
	return wire.Bool(appendSealed(b, s.Readers, s.SHA256, s.Size), s.Keep)
}

func readSealing(r *wire.Reader) *Sealing {
	return &Sealing{wire.ReadList(r, MaxReaders, readName), chain.ReadHash(r), r.Int(MaxValueBytes), r.Bool()}
}

// Append encodes the seal as the state holds it.
func (s *Seal) Append(b []byte) []byte {
	return s.Place.Append(wire.Uvarint(wire.Bytes(appendSealed(b, s.Readers, s.SHA256, s.Size), s.Account), s.Version))
}

// ReadSeal decodes a seal, which shares nothing with the input.
func ReadSeal(r *wire.Reader) *Seal {
	return &Seal{wire.ReadList(r, MaxReaders, readName), chain.ReadHash(r), r.Int(MaxValueBytes), readName(r), r.Uvarint(), ReadPlace(r), nil}
}

// Compare orders places as the chain does.
func (p Place) Compare(o Place) int {
	return cmp.Or(cmp.Compare(p.Height, o.Height), cmp.Compare(p.Index, o.Index))
}

// Next is the least place after this one.
func (p Place) Next() Place { return Place{p.Height, p.Index + 1} }

// Append encodes the place.
func (p Place) Append(b []byte) []byte {
	return wire.Uvarint(wire.Uvarint(b, p.Height), uint64(p.Index))
}

// ReadPlace decodes a place.
func ReadPlace(r *wire.Reader) Place { return Place{r.Uvarint(), r.Int(chain.MaxBlockBytes)} }

// The flags of an item's value.
const (
	jsonFlag = 1 << iota
	sealedFlag
)

// AppendValue encodes the item's value with its seal, as they are hashed.
func (item *Item) AppendValue(b []byte) []byte {
	flags := len(b)
	if b = item.Value.Append(b); item.Seal == nil {
		return b
	}
	b[flags] |= sealedFlag
	return item.Seal.Append(b)
}

// ReadValue decodes what AppendValue wrote. The value shares the input.
func (item *Item) ReadValue(r *wire.Reader) {
	flags := r.Int(jsonFlag | sealedFlag)
	if item.Value = (Value{flags&jsonFlag != 0, r.Bytes(MaxValueBytes)}); flags&sealedFlag != 0 {
		item.Seal = ReadSeal(r)
	}
}

// recipientForm is that of an X25519 recipient of age. Its checksum is for clients to check.
var recipientForm = regexp.MustCompile(`^age1[02-9ac-hj-np-z]{58}$`)

func (a *Account) checkRecipients() *Error {
	switch {
	case len(a.Recipients) == 0:
	case !a.Guarded():
		return invalid("only a protected account or an admin may have them, since one admin alone could put its own in another account")
	case len(a.Recipients) > MaxRecipients || repeats(a.Recipients):
		return invalid("an account has at most %d, each listed once", MaxRecipients)
	case slices.ContainsFunc(a.Recipients, func(text string) bool { return !recipientForm.MatchString(text) }):
		return invalid("each is a public key of age: age1 and 58 more characters, in lower case")
	}
	return nil
}

// ageHeader starts every age file.
var ageHeader = []byte("age-encryption.org/v1\n")

// MatchBodies gives the body of each op that brings one, in order, from those that came with the transaction in any order.
// An error is an *Error.
func (t *Transaction) MatchBodies(given [][]byte) ([]chain.Body, error) {
	var bodies []chain.Body
	unused := make(map[chain.Hash][]chain.Body, len(given))
	for i, data := range given {
		// A plaintext that was sent by mistake would be on every replica's disk.
		if !bytes.HasPrefix(data, ageHeader) || len(data) < chain.MinBodyBytes {
			return nil, invalid("it is not an age file; encrypt it with age, and without --armor").at(i).in("bodies")
		}
		body := chain.NewBody(data)
		unused[body.SHA256] = append(unused[body.SHA256], body)
	}
	for i := range t.Ops {
		if !t.Ops[i].BringsBody() {
			continue
		}
		sealing := t.Ops[i].Sealing
		switch matching := unused[sealing.SHA256]; {
		case len(matching) == 0:
			return nil, invalid(`no item of "bodies" has this digest; send the age file there, in base64`).in("sha256").in("sealed").at(i).in("ops")
		case matching[0].Size != sealing.Size:
			return nil, invalid("the body has %d bytes, not %d", matching[0].Size, sealing.Size).in("size").in("sealed").at(i).in("ops")
		default:
			bodies, unused[sealing.SHA256] = append(bodies, matching[0]), matching[1:]
		}
	}
	if len(bodies) < len(given) {
		return nil, invalid("there are %d, and the ops seal %d", len(given), len(bodies)).in("bodies")
	}
	return bodies, nil
}

// checkErasures keeps an erase apart from a new body of its key, so that a version alone says whether a body is erased.
func (t *Transaction) checkErasures() *Error {
	var erased map[string]bool
	for i := range t.Ops {
		if t.Ops[i].Kind != Erase {
			continue
		}
		if erased == nil {
			erased = map[string]bool{}
		}
		erased[t.Ops[i].Key] = true
	}
	for i := 0; erased != nil && i < len(t.Ops); i++ {
		if t.Ops[i].Sealing != nil && erased[t.Ops[i].Key] {
			return invalid("one transaction cannot both seal a key and erase it").at(i).in("ops")
		}
	}
	return nil
}
