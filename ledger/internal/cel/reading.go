package cel

import (
	"strings"
	"unicode/utf8"
)

// A reading is a key at a moment.
type reading struct {
	key string
	at  Moment
}

// Shared holds the values that a block's rules have read with get, so that a list which every transaction
// looks in is read once. A transaction's cost stays what it would be alone, and so does its verdict.
// Only the work that its block pays for is less. That is consensus too, so what is kept follows from the block alone.
type Shared struct {
	// Revision changes whenever the block writes a key. It is not settled for a write that may yet be undone.
	Revision func(key string, at Moment) (n int, settled bool)

	// What a condition reads once it has peeked is kept apart, since a later transaction's work would otherwise show it.
	open, afterPeeking sharedValues
}

type sharedValues struct {
	values map[string]sharedValue
	// cost is that of all that has been kept, and bounds its memory.
	cost int
}

type sharedValue struct {
	value
	revision, cost int
}

// maxSharedCost is enough for some 20 MB of values.
const maxSharedCost = 8_000_000

func (e *evaluation) get(key string, at Moment) value {
	if !e.Spend(itemCost + len(key)/bytesPerUnit) {
		return tooCostly
	}
	v, known := e.got[reading{key, at}]
	if !known {
		if e.got == nil {
			e.got = map[reading]value{}
		}
		if v = tooCostly; e.ask(key, at) {
			v = e.readShared(key, at)
		}
		e.got[reading{key, at}] = v
	}
	return v
}

func (s *Subject) readShared(key string, at Moment) value {
	if s.Shared == nil {
		return s.read(key, at)
	}
	shared := &s.Shared.open
	if s.Peeked {
		shared = &s.Shared.afterPeeking
	}
	revision, settled := s.Shared.Revision(key, at)
	if kept, found := shared.values[key]; found && settled && kept.revision == revision {
		if !s.Waive(kept.cost) {
			return tooCostly
		}
		return kept.value
	}
	start := s.Spent
	v := s.read(key, at)
	if cost := s.Spent - start; settled && cost > 0 && !s.Exhausted() && shared.cost < maxSharedCost {
		if shared.values == nil {
			shared.values = map[string]sharedValue{}
		}
		shared.values[strings.Clone(key)] = sharedValue{v, revision, cost}
		shared.cost += readCost + cost + len(key)
	}
	return v
}

// read takes a key whose finding has been paid for.
func (s *Subject) read(key string, at Moment) value {
	left := s.Limit - s.Spent
	stored, found, fits := s.Read(key, at, (left+1)*readBytesPerUnit-1)
	switch {
	case !found:
		return null
	case !fits:
		s.Spend(left + 1)
		return tooCostly
	}
	switch s.Spend(len(stored.Data) / readBytesPerUnit); {
	case stored.JSON:
		return readJSON(s.Meter, stored.Text(), s.Shared != nil)
	case utf8.Valid(stored.Data):
		return text(stored.Text())
	}
	return value{shape: scalar(bytesKind), text: stored.Text()}
}

// changeOf reads nothing unless the transaction has put or deleted the key, so it needs no right to read a payee's balance.
func (e *evaluation) changeOf(key string) value {
	if !e.Spend(decimalCost + len(key)/bytesPerUnit) {
		return tooCostly
	}
	switch sum, named := e.Added(key); {
	case !named:
		return decimal("0")
	case sum != "":
		return decimal(sum)
	case !e.mayLookAt(key, Before, true):
		return withheld
	}
	before := e.toDecimal(e.get(key, Before))
	return e.difference(before, e.toDecimal(e.get(key, After)))
}
