package txn

import (
	"math"
	"slices"
	"strings"
	"time"
)

// A Request is a transaction as a client posts it.
type Request struct {
	Transaction Transaction
	// Signed is set if the client signed it. Transaction is then its payload.
	Signed *Signed
	// Bodies holds the age files of its sealed values. They are not signed, since the ops have their digests.
	Bodies [][]byte
	// Err is why this item of a batch is refused.
	Err *Error
}

var (
	requestFields     = []string{"nonce", "ops", "if", "expires", "signers", "as_of", "memo", "account", "payload_base64", "signatures", "bodies"}
	transactionFields = requestFields[:7]
	signatureFields   = []string{"key", "signature"}
	conditionFields   = []string{"key", "exists", "version", "value", "value_base64"}
	opFields          = []string{
		"op", "key", "value", "value_base64", "amount", "min", "max", "account", "version", "previous", "name", "threshold", "id", "member",
		"protocol", "rule", "adopt", "sealed", "proposal", "payload_base64", "signature",
	}
	// opShapes gives the fields that each kind of op must have, and may have.
	opShapes = [...]struct{ must, may fieldSet }{
		Put:              {opSet("key"), opSet("value", "value_base64", "sealed")},
		Delete:           {must: opSet("key")},
		Add:              {opSet("key", "amount"), opSet("min", "max")},
		PutAccount:       {opSet("account"), opSet("version", "previous")},
		DeleteAccount:    {must: opSet("name")},
		SetThreshold:     {must: opSet("threshold")},
		AddMember:        {must: opSet("member")},
		UpdateMember:     {must: opSet("id", "member")},
		RemoveMember:     {must: opSet("id")},
		Upgrade:          {must: opSet("protocol")},
		PutRule:          {opSet("rule"), opSet("adopt")},
		DeleteRule:       {must: opSet("name")},
		FollowMajority:   {must: opSet()},
		Erase:            {must: opSet("key")},
		AskProposal:      {must: opSet("payload_base64", "signature")},
		ApproveProposal:  {must: opSet("proposal", "signature")},
		WithdrawProposal: {must: opSet("proposal")},
	}
)

func opSet(names ...string) fieldSet {
	set := fieldSet(1) // "op" itself
	for _, name := range names {
		set |= 1 << slices.Index(opFields, name)
	}
	return set
}

// Parse reads a plain or signed transaction from UTF-8. Names may be in any letter
// case, but not within a signed payload. The result shares data, which must not
// change afterwards. An error is an *Error.
func Parse(data []byte) (Request, error) { return Parser{}.Parse(data) }

// ParseBatch reads {"transactions": […]} as Parse would. An item that is JSON but
// not a transaction has Err set, and does not spoil the rest.
func ParseBatch(data []byte) ([]Request, error) { return Parser{}.ParseBatch(data) }

// A Parser lets a client take more spellings than a replica does. It never applies to a signed payload.
type Parser struct {
	// OtherTime reads a time that is not in RFC 3339.
	OtherTime func(text string) (time.Time, error)
}

// Parse is the function of that name, with the parser's spellings.
func (p Parser) Parse(data []byte) (Request, error) {
	s := scanner{data: data, otherTime: p.OtherTime}
	r := s.request(requestFields)
	s.end()
	return r, s.err.orNil()
}

// ParseBatch is the function of that name, with the parser's spellings.
func (p Parser) ParseBatch(data []byte) ([]Request, error) {
	s := scanner{data: data, otherTime: p.OtherTime}
	var requests []Request
	present := s.object([]string{"transactions"}, func(string) {
		s.list(MaxBatchItems, func() {
			start := s.pos
			r := s.request(requestFields)
			if s.err != nil {
				r, s.err, s.pos = Request{Err: s.err}, nil, start
				s.skip(2 * MaxNesting)
			}
			requests = append(requests, r)
		})
	})
	if s.end(); present == 0 {
		s.failAt(0, invalid(`a batch needs the field "transactions"`))
	}
	return requests, s.err.orNil()
}

func (s *scanner) request(fields []string) (r Request) {
	s.peek()
	start, t, bodyBytes := s.pos, &r.Transaction, 0
	signed := func() *Signed {
		if r.Signed == nil {
			r.Signed = new(Signed)
		}
		return r.Signed
	}
	present := s.object(fields, func(name string) {
		switch name {
		case "nonce":
			if t.Nonce = view(s.text()); t.Nonce == "" {
				s.failAt(s.pos, invalid("a nonce cannot be empty"))
			}
		case "expires":
			t.Expires = s.time()
		case "if":
			s.list(MaxConditions, func() { t.If = append(t.If, s.condition()) })
		case "ops":
			t.Ops = s.spareOps
			s.list(MaxOps, func() { t.Ops = append(t.Ops, s.op()) })
		case "signers":
			if s.list(MaxSigners, func() { t.Signers = append(t.Signers, string(s.text())) }); len(t.Signers) == 0 {
				s.idleField = name
			}
		case "as_of":
			t.AsOf = new(s.integer(math.MaxUint64))
		case "memo":
			t.Memo, s.thirdField = view(s.text()), name
		case "bodies":
			bodyBytes = -s.pos
			s.list(MaxOps, func() { r.Bodies = append(r.Bodies, s.base64()) })
			bodyBytes += s.pos
		case "account":
			signed().Account = view(s.text())
		case "payload_base64":
			signed().Payload = s.base64()
		case "signatures":
			s.list(MaxSignatures, func() { signed().Signatures = append(signed().Signatures, s.signature()) })
		}
	})
	switch {
	case s.err != nil:
	case r.Signed == nil && (s.pos-start-bodyBytes > MaxTransactionBytes || s.strict && len(s.data) > MaxTransactionBytes):
		s.err = tooLarge("a transaction is at most %d bytes", MaxTransactionBytes)
	case r.Signed == nil:
		s.err = t.check(false)
	case present&(1<<len(transactionFields)-1) != 0 || !present.has(fields, "payload_base64"):
		s.failAt(start, invalid(`a signed transaction has just "account", "payload_base64", "signatures" and perhaps "bodies"`))
	default:
		r.Signed.Bodies = r.Bodies
		*t, s.err = r.Signed.transaction(nil)
	}
	return r
}

func (s *scanner) signature() (sig Signature) {
	present := s.object(signatureFields, func(name string) {
		if name == "key" {
			sig.Key = s.publicKey()
		} else {
			s.hex(sig.Signature[:])
		}
	})
	if present != 1<<len(signatureFields)-1 {
		s.failAt(s.pos, invalid(`a signature needs "key" and "signature"`))
	}
	return sig
}

var nullValue = Value{JSON: true, Data: []byte("null")}

// mayBeAbsent is for generated clients, which send null for a value that they lack.
// It counts as a value only if nothing else stands in its place.
func (s *scanner) mayBeAbsent(v Value) bool { return !s.strict && v.Equal(nullValue) }

func (s *scanner) condition() (c Condition) {
	s.peek()
	start, tests, null := s.pos, 0, false
	s.object(conditionFields, func(name string) {
		switch name {
		case "key":
			c.Key = view(s.text())
			return
		case "exists":
			c.Test, c.Exists = TestExists, s.boolean()
		case "version":
			c.Test, c.Version = TestVersion, s.integer(math.MaxUint64)
		case "value":
			value := s.value()
			if null = s.mayBeAbsent(value); null {
				return
			}
			c.Test, c.Value = TestValue, value
		case "value_base64":
			c.Test, c.Value = TestValue, Value{Data: s.base64()}
		}
		tests++
	})
	if null && tests == 0 {
		c.Test, c.Value, tests = TestValue, nullValue, 1
	}
	if tests != 1 {
		s.failAt(start, invalid(`a condition tests exactly one of "exists", "version" and "value"`))
	}
	return c
}

func (s *scanner) op() (op Op) {
	s.peek()
	start, values, null := s.pos, 0, false
	present := s.object(opFields, func(name string) {
		switch name {
		case "op":
			if i := s.choice("op", kindNames); i >= 0 {
				op.Kind = kinds[i]
			}
		case "key":
			op.Key = view(s.text())
		case "value":
			value := s.value()
			if null = s.mayBeAbsent(value); !null {
				op.Value, values = value, values+1
			}
		case "value_base64":
			op.Value, values = Value{Data: s.base64()}, values+1
		case "sealed":
			op.Sealing = s.sealing()
		case "amount":
			op.Amount = s.decimal()
		case "min":
			op.Min = s.decimal()
		case "max":
			op.Max = s.decimal()
		default:
			if op.Admin == nil {
				op.Admin = new(Admin)
			}
			s.adminField(op.Admin, name)
		}
	})
	if (null || op.Sealing != nil) && values == 0 {
		op.Value, values = nullValue, 1
	}
	switch shape := opShapes[op.Kind]; {
	case s.err != nil:
	case op.Kind == 0:
		s.failAt(start, invalid(`an op needs the field "op", such as "put"`))
	case shape.must&^present != 0:
		s.failAt(start, invalid("%s needs the field %q", op.Kind, firstOf(shape.must&^present)))
	case present&^(shape.must|shape.may) != 0:
		s.failAt(start, invalid("%s takes no field %q", op.Kind, firstOf(present&^(shape.must|shape.may))))
	case op.Kind == Put && values != 1:
		s.failAt(start, invalid(`put needs exactly one of "value" and "value_base64"`))
	case op.Kind == FollowMajority:
		op.Admin = new(Admin)
	case op.Kind == DeleteRule: // Its "name" may have come before its "op".
		op.Admin.Rule.Name, op.Admin.Account.Name = op.Admin.Account.Name, ""
	}
	return op
}

func firstOf(set fieldSet) string {
	return opFields[slices.IndexFunc(opFields, func(name string) bool { return set.has(opFields, name) })]
}

func (s *scanner) decimal() Decimal {
	quoted, start := s.peek() == '"', s.pos
	var text []byte
	if quoted {
		text = s.text()
	} else {
		text = s.number("a number, or a string that holds one")
	}
	d, err := parseDecimal(view(text))
	s.failAt(start, err)
	return d
}

func (s *scanner) time() int64 {
	s.peek()
	start := s.pos
	text := view(s.text())
	if !s.strict {
		text = strings.ToUpper(text)
	}
	micros, ok := parseTime(text)
	if !ok && s.otherTime != nil {
		t, err := s.otherTime(text)
		if micros = t.UnixMicro(); err != nil {
			s.failAt(start, invalid("%v", err))
		}
	} else if !ok {
		s.failAt(start, invalid("expected an RFC 3339 time, such as 2030-01-31T12:00:00Z"))
	}
	return min(max(micros, 1), maxTime)
}
