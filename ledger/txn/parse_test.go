package txn

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/kauri-ledger/kauri/internal/chain"
)

const sample = `{"nonce":"order-17","expires":"2030-01-31T12:00:00.5Z",` +
	`"if":[{"key":"orders/17","exists":false},{"key":"a","version":3},{"key":"b","value":null}],` +
	`"ops":[{"op":"add","key":"balance/a","amount":"-12.5","min":"0"},{"op":"put","key":"é\n","value":{"b":1.10,"a":[9007199254740993,"< \u00e9"]}},` +
	`{"op":"put","key":"raw","value_base64":"/+8="},{"op":"put","key":"text","value":"😀\"\u0001"},{"op":"delete","key":"carts/17"}]}`

var adminSample = fmt.Sprintf(`{"nonce":"n","ops":[`+
	`{"op":"put_account","account":{"name":"a@b.c","admin":true,"keys":["%[1]s"],"tokens":["%[1]s"],"read":[""],"write":["x/"],"gateways":[0,3]},"version":0,"previous":"%[1]s"},`+
	`{"op":"delete_account","name":"old"},{"op":"set_threshold","threshold":2},`+
	`{"op":"add_member","member":{"name":"n","address":"[::1]:7","identity":"%[1]s","vote_key":"%[2]s","possession":"%[2]s%[2]s","role":"observer"}},`+
	`{"op":"update_member","id":4,"member":{"role":"validator"}},{"op":"remove_member","id":0}]}`, strings.Repeat("ab", 32), strings.Repeat("cd", 48))

func signedForm(payload string) string {
	return string((&Signed{Account: "a", Payload: []byte(payload), Signatures: []Signature{{}}}).AppendJSON(nil))
}

func TestOnlyUnsignedTransactionsAreReadLeniently(t *testing.T) {
	for _, test := range []struct {
		old, new string
		strict   bool
	}{
		{"", "", true},
		{`,"`, ",\r\n\t \"", true},
		{`"-12.5"`, `-1250e-2`, true},
		{`"min":"0"`, `"min":-0.0`, true},
		{`12:00:00.5Z`, `13:30:00.500000999+01:30`, true},
		{`😀`, `\ud83d\ude00`, true},
		{`"op":`, `"\u006fp":`, true},
		{`"value":"😀\"\u0001"`, `"value_base64":"8J+YgCIB"`, true},
		{`"ops"`, `"OPS"`, false},
		{`"put"`, `"Put"`, false},
		{`"min":"0"`, `"min":"0","max":null`, false},
		{`"exists":false`, `"exists":false,"value":null`, false},
		{`"version":3`, `"value":null,"version":3`, false},
		{`"/+8="`, `"/+8=","value":null`, false},
		{`/+8=`, `_-8`, false},
		{`/+8=`, `/+\n8=`, false},
		{`31T12`, `31t12`, false},
	} {
		text := strings.ReplaceAll(sample, test.old, test.new)
		r, err := Parse([]byte(text))
		if got := string(r.Transaction.AppendJSON(nil)); err != nil || got != sample {
			t.Errorf("with %s: %s, %v", test.new, got, err)
		}
		if r, err := Parse([]byte(signedForm(text))); (err == nil) != test.strict || err == nil && r.Signed == nil {
			t.Errorf("signed, with %s: %v", test.new, err)
		}
	}
}

func TestErrorsNameTheCauseAndThePlace(t *testing.T) {
	put := func(value string) string { return `{"ops":[{"op":"put","key":"k","value":` + value + `}]}` }
	nested := func(depth int) string { return put(strings.Repeat("[", depth) + strings.Repeat("]", depth)) }
	repeated := func(item string, n int) string { return strings.Repeat(item+",", n-1) + item }
	for _, test := range [][2]string{
		{``, "the JSON ends where an object should be (line 1, column 1)"},
		{`[]`, "expected an object"},
		{`{}`, "ops: a transaction needs at least one op"},
		{"{\n \"é\":1}", `unknown field "é"; use one of nonce, ops`},
		{"{\n  \"nonse\":1}", `unknown field "nonse"; did you mean "nonce"? (line 2, column 3)`},
		{`{"ops":[{"op":"putt"}]}`, `ops[0].op: unknown op "putt"; did you mean "put"?`},
		{`{"nonce":"a","Nonce":"b"}`, `field "nonce" appears twice`},
		{`{"nonce":""}`, "nonce: a nonce cannot be empty"},
		{put(`1`) + `x`, "more data after the end"},
		{put(`01`), "expected a comma or }, found '1'"},
		{put(`[1,]`), "ops[0].value: expected a value"},
		{put("\"\xff\""), "byte 0xff is not valid UTF-8 (line 1, column 40)"},
		{put("\"\n\""), "must be escaped"},
		{put(`"\x"`), "unknown escape"},
		{put(`"\ud800"`), "half of a surrogate pair"},
		{put(`1,"value_base64":""`), "exactly one of"},
		{put(`1,"amount":1`), `put takes no field "amount"`},
		{nested(MaxNesting), ""},
		{nested(MaxNesting + 1), "nested more than 100 deep"},
		{put(`"` + strings.Repeat("v", MaxValueBytes) + `"`), ""},
		{put(`"` + strings.Repeat("v", MaxValueBytes+1) + `"`), "too large: ops[0].value"},
		{put(`1` + strings.Repeat(" ", MaxTransactionBytes)), "too large: a transaction is at most"},
		{`{"ops":[` + repeated(`{"op":"delete","key":"k"}`, MaxOps) + `]}`, ""},
		{`{"ops":[` + repeated(`{"op":"delete","key":"k"}`, MaxOps+1) + `]}`, "too large: ops"},
		{`{"ops":[{"op":"delete","key":"` + strings.Repeat("k", MaxKeyBytes+1) + `"}]}`, "ops[0].key: a key is 1 to 1024 bytes"},
		{`{"ops":[{"op":"add","key":"k"}]}`, `add needs the field "amount"`},
		{`{"ops":[{"op":"add","key":"k","amount":1e77}]}`, ""},
		{`{"ops":[{"op":"add","key":"k","amount":1e78}]}`, "more than 78 digits"},
		{`{"ops":[{"op":"add","key":"k","amount":1e-99999999999999999999}]}`, "more than 78 digits"},
		{`{"ops":[{"op":"add","key":"k","amount":"1,5"}]}`, "not a decimal number"},
		{`{"if":[{"key":"k","exists":true,"version":1}]}`, "if[0]: a condition tests exactly one"},
		{`{"if":[{"key":"k","version":1.0}]}`, "if[0].version: expected a whole number"},
		{`{"expires":"2030-01-31T1:00:00Z"}`, "expires: expected an RFC 3339 time"},
		{`{"ops":[{"op":"put_account","account":{"name":"a b"}}]}`, "ops[0].account.name"},
		{`{"ops":[{"op":"put_account","account":{"name":"a","admin":true}}]}`, "an admin needs a key"},
		{`{"ops":[{"op":"update_member","id":1,"member":{"address":"nowhere"}}]}`, "ops[0].member.address"},
		{string((&Signed{Account: "a", Payload: make([]byte, 1<<20), Signatures: make([]Signature, 5)}).AppendJSON(nil)), "too large: signatures"},
		{signedForm(put(`1`)), "must have a nonce"},
		{signedForm("\ufeff" + sample), "payload_base64: expected an object"},
		{signedForm(signedForm(sample)), `unknown field "account"`},
		{`{"nonce":"n",` + signedForm(sample)[1:], "a signed transaction has just"},
	} {
		got := ""
		if _, err := Parse([]byte(test[0])); err != nil {
			if got = err.Error(); err.(*Error).TooLarge { //nolint:errorlint // Parse promises the type.
				got = "too large: " + got
			}
		}
		if !strings.Contains(got, test[1]) || test[1] == "" && got != "" {
			t.Errorf("%.80s:\n got %s\nwant %s", test[0], got, test[1])
		}
	}
}

func TestABadItemDoesNotSpoilItsBatch(t *testing.T) {
	items, err := ParseBatch([]byte(`{"Transactions":[` + sample + `,{"ops":[{"op":"nope","x":[{}]}]},7,` + signedForm(sample) + `]}`))
	if err != nil || len(items) != 4 || items[0].Err != nil || items[1].Err == nil || items[2].Err == nil || items[3].Signed == nil {
		t.Fatalf("got %+v, %v", items, err)
	}
	for text, want := range map[string]string{
		`{}`:                           `needs the field "transactions"`,
		`{"transactions":[{"ops":]}]}`: "transactions[0]: expected a value",
		`{"transactions":[` + strings.Repeat("{},", MaxBatchItems) + `{}]}`: "more than 10000 items",
	} {
		if _, err := ParseBatch([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestSignaturesCoverTheChainAndTheAccount(t *testing.T) {
	s := Signed{Account: "a", Payload: []byte("{}")}
	if got, want := string(s.Message(chain.Hash{0xab})), "kauri/signed/v1\x00ab"+strings.Repeat("0", 62)+"\x00a\x00{}"; got != want {
		t.Errorf("got %q", got)
	}
}

// roundTrips checks that both encodings of a transaction give back its content.
func roundTrips(t *testing.T, parsed *Transaction) {
	encoded := parsed.Append(nil)
	var decoded Transaction
	if err := decoded.Decode(encoded); err != nil || !bytes.Equal(decoded.Append(nil), encoded) {
		t.Fatalf("%x does not decode to itself: %v", encoded, err)
	}
	s := scanner{data: decoded.AppendJSON(nil), strict: true}
	if again := s.request(transactionFields).Transaction; s.err != nil || !bytes.Equal(again.Append(nil), encoded) {
		t.Fatalf("%s does not parse to the same content: %v", s.data, s.err)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{sample, adminSample, signedForm(sample), `{"transactions":[` + sample + `,1]}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		items, batchErr := ParseBatch(data)
		single, err := Parse(data)
		if _, typed := errors.AsType[*Error](err); err == nil {
			items = append(items, single)
		} else if !typed {
			t.Fatalf("an error of type %T", err)
		}
		if (err == nil || batchErr == nil) && !json.Valid(data) {
			t.Fatal("it accepted what is not JSON")
		}
		for _, item := range items {
			if batchErr != nil && err != nil || item.Err != nil {
				continue
			}
			roundTrips(t, &item.Transaction)
		}
	})
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{sample, adminSample} {
		r, err := Parse([]byte(seed))
		if err != nil || string(r.Transaction.AppendJSON(nil)) != seed {
			f.Fatalf("%s: %v", r.Transaction.AppendJSON(nil), err)
		}
		f.Add(r.Transaction.Append(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var decoded Transaction
		if decoded.Decode(data) != nil {
			return
		}
		if roundTrips(t, &decoded); !bytes.Equal(decoded.Append(nil), data) {
			t.Fatal("a transaction has two encodings")
		}
	})
}

func FuzzValueAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{sample, ` [ 1.10 , "a \" b" , { } ] `, `"\u00e9\/ plain text that is long"`, `-`, `1e`, `tru`, `"\ud800"`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		v, err := ParseValue(data)
		var want bytes.Buffer
		var text string
		valid := json.Compact(&want, data) == nil && utf8.Valid(data)
		switch {
		case err != nil && valid && err.(*Error).Syntax, err == nil && !valid: //nolint:errorlint // ParseValue promises the type.
			t.Fatalf("valid is %t, but the error is %v", valid, err)
		case err == nil && v.JSON && !bytes.Equal(v.Data, want.Bytes()):
			t.Fatalf("got %s, want %s", v.Data, want.Bytes())
		case err == nil && !v.JSON && (json.Unmarshal(data, &text) != nil || text != string(v.Data)):
			t.Fatalf("got %q, want %q", v.Data, text)
		}
	})
}

func FuzzDecimalsAreExact(f *testing.F) {
	for _, seed := range [][2]string{{"100", "-12.50"}, {"0.1", "0.2"}, {"-0.05", "5e-2"}, {"9e77", "1e77"}, {"1e40", "1e-40"}, {"0e9999999999", "-1E+2"}} {
		f.Add(seed[0], seed[1])
	}
	// Most of these lie near the length at which a sum no longer fits an int64.
	random := rand.New(rand.NewPCG(1, 2))
	digits := func(most int) string {
		b := make([]byte, 1+random.IntN(most))
		for i := range b {
			b[i] = "00019995"[random.IntN(8)]
		}
		return string(b)
	}
	numeral := func() string {
		return []string{"", "-"}[random.IntN(2)] + cmp.Or(strings.TrimLeft(digits(20), "0"), "0") + []string{"", "." + digits(3), "." + digits(19)}[random.IntN(3)]
	}
	for range 3000 {
		f.Add(numeral(), numeral())
	}
	f.Fuzz(func(t *testing.T, textA, textB string) {
		a, errA := ParseDecimal(textA)
		b, errB := ParseDecimal(textB)
		if errA != nil || errB != nil {
			return
		}
		exact := func(text string) *big.Rat {
			r, _ := new(big.Rat).SetString(text)
			return r
		}
		x, y := exact(string(a)), exact(string(b))
		if a != "0" && x.Cmp(exact(textA)) != 0 || a.Less(b) != (x.Cmp(y) < 0) {
			t.Fatalf("%s reads as %s, or compares wrongly with %s", textA, a, b)
		}
		if shortest := strings.TrimSuffix(strings.TrimRight(x.FloatString(MaxDigits), "0"), "."); string(a) != shortest {
			t.Fatalf("%s reads as %s, not %s", textA, a, shortest)
		}
		want := strings.TrimSuffix(strings.TrimRight(x.Add(x, y).FloatString(MaxDigits), "0"), ".")
		digits := len(strings.NewReplacer("-", "", ".", "").Replace(want))
		if sum, fits := a.Plus(b); fits != (digits <= MaxDigits) || fits && string(sum) != want {
			t.Fatalf("%s + %s = %s, %t; want %s", a, b, sum, fits, want)
		}
	})
}

func BenchmarkParsePut(b *testing.B) {
	text := fmt.Appendf(nil, `{"nonce":"0123456789abcdef","ops":[{"op":"put","key":"%032d","value":"%0218d"}]}`, 0, 0)
	for b.Loop() {
		if _, err := Parse(text); err != nil {
			b.Fatal(err)
		}
	}
}
