package cel

import (
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A State is the keys on either side of a transaction.
type State interface {
	// Has reports whether a key has a value at a moment.
	Has(key string, at Moment) bool
	// Read finds that value. If it is over limit bytes, which fits reports, it may be left unread.
	Read(key string, at Moment, limit int) (v txn.Value, found, fits bool)
	// Seal gives nil unless the key has a sealed value at that moment.
	Seal(key string, at Moment) *txn.Seal
	// IsAccount reports whether an account has the name, after the transaction.
	IsAccount(name string) bool
}

// A Moment is before a transaction or after it.
type Moment bool

// The moments.
const (
	Before Moment = false
	After  Moment = true
)

// A Subject is a key that a transaction wrote or deleted.
type Subject struct {
	State
	*Meter
	SignedBy, SignedFor      func(account string) bool
	Key, Name, Account, Memo string
	// Added says whether an op names a key and, if all that do are adds, gives the sum of their amounts.
	Added func(key string) (sum txn.Decimal, named bool)
	// Shared is what the block's rules have read. It is nil before protocol 3.
	Shared *Shared
	// Time is the block's, in microseconds since 1970.
	Time int64

	// Sight says what the sender may learn of a key. If it is nil, the sender may read them all.
	Sight func(key string) Sight
	// Blind is the sum that was added to the key, if the sender only added to it and may not read it. Otherwise it is empty.
	Blind txn.Decimal
	// Peeked is set once a value has been read that the sender may not read.
	Peeked bool

	// evaluation is used again for each run, since a payment's would otherwise be most of its garbage.
	evaluation evaluation
}

const (
	keySlot = iota
	nameSlot
	accountSlot
	timeSlot
	existedSlot
	existsSlot
	beforeSlot
	afterSlot
	changeSlot
	readersSlot
	sealedSlot
	readersBeforeSlot
	sealedBeforeSlot
	memoSlot
	variableCount
)

var sealSlots = []int{readersSlot, sealedSlot, readersBeforeSlot, sealedBeforeSlot}

var variables = [variableCount]struct {
	name  string
	kinds kind
}{
	keySlot: {"key", stringKind}, nameSlot: {"name", stringKind}, accountSlot: {"account", stringKind},
	timeSlot: {"time", timestampKind}, existedSlot: {"existed", boolKind}, existsSlot: {"exists", boolKind},
	beforeSlot: {"before", storedKind}, afterSlot: {"after", storedKind}, changeSlot: {"change", decimalKind},
	readersSlot: {"readers", listKind}, sealedSlot: {"sealed_sha256", stringKind},
	readersBeforeSlot: {"readers_before", listKind}, sealedBeforeSlot: {"sealed_sha256_before", stringKind},
	memoSlot: {"memo", stringKind},
}

func (e *evaluation) variable(slot int) value {
	if e.learnt&(1<<slot) == 0 {
		e.known[slot] = e.learn(slot)
		e.learnt |= 1 << slot
	}
	return e.known[slot]
}

func (e *evaluation) learn(slot int) value {
	showsStored := slot == existedSlot || slot == beforeSlot || slot == afterSlot || slot == readersBeforeSlot || slot == sealedBeforeSlot
	switch {
	case e.Blind != "" && slot == changeSlot:
		e.Spend(decimalCost)
		return decimal(e.Blind)
	case e.Blind != "" && showsStored:
		return withheld
	case showsStored:
		e.noteOwnRead()
	}
	switch slot {
	case keySlot:
		return text(e.Key)
	case nameSlot:
		return text(e.Name)
	case accountSlot:
		return text(e.Account)
	case memoSlot:
		return text(e.Memo)
	case timeSlot:
		e.Spend(decimalCost)
		return value{shape: scalar(timestampKind), text: string(scaled(e.Time, -6))}
	case existedSlot:
		return e.has(e.Key, Before)
	case existsSlot:
		return e.has(e.Key, After)
	case beforeSlot, afterSlot:
		if !e.ask(e.Key, slot == afterSlot) {
			return tooCostly
		}
		return e.read(e.Key, slot == afterSlot)
	case readersSlot, readersBeforeSlot:
		return e.readers(slot == readersSlot)
	case sealedSlot, sealedBeforeSlot:
		return e.sealedDigest(slot == sealedSlot)
	}
	before := e.toDecimal(e.variable(beforeSlot))
	return e.difference(before, e.toDecimal(e.variable(afterSlot)))
}

func (e *evaluation) difference(before, after value) value {
	switch {
	case before.failed():
		return before
	case after.failed():
		return after
	}
	return e.sum(decimalKind, after.decimal(), before.decimal().Negated())
}

// ask pays for finding a key. What the transaction left in the subject's own is at hand.
func (s *Subject) ask(key string, at Moment) bool {
	cost := readCost
	if key == s.Key && at == Before {
		cost = formerCost
	} else if key == s.Key {
		cost = nearCost
	}
	return s.Spend(cost + len(key)/bytesPerUnit)
}

func (s *Subject) has(key string, at Moment) value { return boolean(s.ask(key, at) && s.Has(key, at)) }

// readers is empty for a key with no sealed value.
func (s *Subject) readers(at Moment) value {
	if !s.ask(s.Key, at) {
		return tooCostly
	}
	var names []value
	if seal := s.Seal(s.Key, at); seal != nil && s.Spend(itemCost*len(seal.Readers)) {
		for _, name := range seal.Readers {
			names = append(names, text(name))
		}
	}
	return list(names)
}

// sealedDigest is in hex, and is empty for a key with no sealed value.
func (s *Subject) sealedDigest(at Moment) value {
	if !s.ask(s.Key, at) {
		return tooCostly
	}
	if seal := s.Seal(s.Key, at); seal != nil {
		return text(seal.SHA256.String())
	}
	return text("")
}

func (s *Subject) signedFor(account string) value {
	return boolean(s.Spend(2*nearCost) && s.SignedFor(account))
}

func (s *Subject) signedBy(account string) value {
	return boolean(s.Spend(nearCost) && s.SignedBy(account))
}

func (s *Subject) isAccount(name string) value {
	return boolean(s.Spend(readCost) && len(name) <= txn.MaxNameBytes && s.IsAccount(name))
}

// Number reads the key as add would, for a fixed cost. It is 0 if absent, or if it is no number.
func (s *Subject) Number(at Moment) (_ txn.Decimal, isNumber bool) {
	if !s.ask(s.Key, at) || !s.Spend(decimalCost) {
		return "0", false
	}
	stored, found, fits := s.Read(s.Key, at, txn.MaxNumberBytes)
	if !found || !fits {
		return "0", !found
	}
	return txn.Number(stored.Text())
}
