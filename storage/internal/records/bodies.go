package records

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

// The bodies of sealed values are in files of their own. BodyTable lists those that a replica should hold, and the
// other three tables say what is left to do until the files agree with that list. So no crash can make it forget.
//
//   - MissingTable has the bodies that are listed, and must be fetched from a peer.
//   - ErasingTable has the erasures whose keys' bodies are still listed.
//   - DroppedTable has the bodies that are no longer listed, and may still be in a file.

// A BodyList reads those tables.
type BodyList struct{ Reader }

// Bodies gives the list of them in the same view.
func (r Reader) Bodies() BodyList { return BodyList{r} }

// A Body is one at its place in the chain.
type Body struct {
	txn.Place
	chain.Body
}

// BodyOf gives the body that a seal names, without its data.
func BodyOf(seal *txn.Seal) Body {
	return Body{seal.Place, chain.Body{SHA256: seal.SHA256, Size: seal.Size}}
}

// PlaceKey is that of a body in BodyTable, MissingTable or DroppedTable.
func PlaceKey(table byte, p txn.Place) []byte {
	return binary.BigEndian.AppendUint32(NumberKey(table, p.Height), uint32(p.Index))
}

// ListBody notes that a body is to be kept, and to be fetched if its data is not at hand.
func ListBody(to sink, b Body) {
	Set(to, PlaceKey(BodyTable, b.Place), wire.Uvarint(chain.AppendHash(make([]byte, 0, chain.BodyOverhead), b.SHA256), uint64(b.Size)))
	if b.Data == nil {
		Set(to, PlaceKey(MissingTable, b.Place), nil)
	}
}

// DropBody notes that a body is to go.
func DropBody(batch *pebble.Batch, p txn.Place) {
	_ = batch.Delete(PlaceKey(BodyTable, p), nil)
	Set(batch, PlaceKey(DroppedTable, p), nil)
}

// StoreBodies lists the bodies that a block has applied, drops its others, and queues its erasures.
func StoreBodies(batch *pebble.Batch, x *effects.Executed) error {
	if x.Block == nil {
		return nil
	}
	bodies := x.Block.Bodies()
	applied := make([]bool, len(bodies))
	for i := range x.Changes {
		item := &x.Changes[i].Item
		if item.Seal != nil && item.Seal.Height == x.Header.Height {
			applied[item.Seal.Index] = true
		}
		if err := QueueErasure(batch, item); err != nil {
			return err
		}
	}
	for i, body := range bodies {
		if applied[i] {
			ListBody(batch, Body{txn.Place{Height: x.Header.Height, Index: i}, body})
		}
	}
	// One record has the whole block's file rewritten, so a faulty gateway cannot bury erasures under junk.
	if i := slices.Index(applied, false); i >= 0 {
		DropBody(batch, txn.Place{Height: x.Header.Height, Index: i})
	}
	return nil
}

// An Erasing is an erasure that has yet to drop the bodies of its key's versions from From down.
type Erasing struct {
	Key           string
	Version, From uint64
}

// RecordKey is its key in ErasingTable.
func (e Erasing) RecordKey() []byte { return append(NumberKey(ErasingTable, e.Version), e.Key...) }

// Store writes how far it has come.
func (e Erasing) Store(to sink) { Set(to, e.RecordKey(), wire.Uint64(nil, e.From)) }

// QueueErasure does nothing unless the item is the record of an erasure.
func QueueErasure(to sink, item *txn.Item) error {
	if !strings.HasPrefix(item.Key, effects.ErasurePrefix) {
		return nil
	}
	_, key, err := effects.DecodeErasure(*item)
	if err == nil {
		Erasing{key, item.Version, item.Version}.Store(to)
	}
	return err
}

// Erasings gives up to limit of those that wait, oldest first.
func (r BodyList) Erasings(limit int) (list []Erasing, err error) {
	err = r.Scan([]byte{ErasingTable}, []byte{ErasingTable + 1}, func(it *pebble.Iterator) error {
		for it.First(); it.Valid() && len(list) < limit; it.Next() {
			if len(it.Key()) < 1+8 || len(it.Value()) != 8 {
				return diskio.Damaged("record %x cannot be read", it.Key())
			}
			list = append(list, Erasing{string(it.Key()[1+8:]), binary.BigEndian.Uint64(it.Key()[1:]), binary.BigEndian.Uint64(it.Value())})
		}
		return nil
	})
	return list, err
}

// WithErasure says in the item's seal, if it has one, which erasure took its body.
func (r Reader) WithErasure(item txn.Item) (txn.Item, error) {
	if item.Seal == nil {
		return item, nil
	}
	key := effects.ErasureKey(item.Key)
	err := r.Scan(ItemKey(nil, key, Newest), ItemKey(nil, key, item.Seal.Version), func(it *pebble.Iterator) error {
		if !it.Last() {
			return nil
		}
		record, err := decodeItem(it.Key(), it.Value())
		if err != nil {
			return err
		}
		erasure, _, err := effects.DecodeErasure(record.Item)
		item.Seal = item.Seal.Under(erasure)
		return err
	})
	return item, err
}

// SealedVersions visits each version of each key that has a seal, without its value.
func (r BodyList) SealedVersions(visit func(txn.Item) error) error {
	return r.Scan([]byte{ItemTable}, []byte{ItemTable + 1}, func(it *pebble.Iterator) error {
		for it.First(); it.Valid(); it.Next() {
			if value := it.Value(); len(value) == 0 || value[0]&itemSealed == 0 {
				continue
			}
			stored, err := decodeItem(it.Key(), it.Value())
			if err == nil {
				err = visit(stored.Item)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// visitPlaces visits a table's records from a place on, until visit says to stop.
func (r BodyList) visitPlaces(table byte, from txn.Place, visit func(p txn.Place, value []byte) (more bool, err error)) error {
	return r.Scan(PlaceKey(table, from), []byte{table + 1}, func(it *pebble.Iterator) error {
		for it.First(); it.Valid(); it.Next() {
			key := it.Key()
			if len(key) != 1+8+4 {
				return diskio.Damaged("record %x cannot be read", key)
			}
			if more, err := visit(txn.Place{Height: binary.BigEndian.Uint64(key[1:]), Index: int(binary.BigEndian.Uint32(key[1+8:]))}, it.Value()); !more || err != nil {
				return err
			}
		}
		return nil
	})
}

// Places gives up to limit of those in MissingTable or DroppedTable, from one on.
func (r BodyList) Places(table byte, from txn.Place, limit int) (places []txn.Place, err error) {
	err = r.visitPlaces(table, from, func(p txn.Place, _ []byte) (bool, error) {
		places = append(places, p)
		return len(places) < limit, nil
	})
	return places, err
}

func readBody(in *wire.Reader) chain.Body {
	return chain.Body{SHA256: chain.ReadHash(in), Size: in.Int(txn.MaxValueBytes)}
}

// Body finds a listed body, without its data, or gives ErrNotFound.
func (r BodyList) Body(p txn.Place) (Body, error) {
	body, err := Decode(r.Reader, PlaceKey(BodyTable, p), readBody)
	return Body{p, body}, err
}

// NoHeight is above every block's.
const NoHeight = math.MaxUint64

// BodiesFrom gives the listed bodies of the heights in [from, to), as far as the block that takes them to so many bytes.
// It also gives the height that it stopped before.
func (r BodyList) BodiesFrom(from, to uint64, bytes int) (list []Body, until uint64, err error) {
	until = to
	err = r.visitPlaces(BodyTable, txn.Place{Height: from}, func(p txn.Place, value []byte) (bool, error) {
		if p.Height >= to || bytes <= 0 && p.Height > list[len(list)-1].Height {
			until = min(p.Height, to)
			return false, nil
		}
		in := wire.NewReader(value)
		body := readBody(in)
		if in.Finish() != nil {
			return false, diskio.Damaged("the record of body %d of block %d cannot be read", p.Index, p.Height)
		}
		list, bytes = append(list, Body{p, body}), bytes-body.Size
		return true, nil
	})
	return list, until, err
}
