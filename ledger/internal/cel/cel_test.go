package cel

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A sample holds keys as they are after a transaction, and under "before" what its subject held.
type sample map[string]txn.Value

func (s sample) Seal(string, Moment) *txn.Seal { return nil }

func (s sample) Has(key string, at Moment) bool {
	_, found, _ := s.Read(key, at, 0)
	return found
}

func (s sample) Read(key string, at Moment, limit int) (v txn.Value, found, fits bool) {
	if at == Before && key == "balance/alder" {
		key = "before"
	} else if _, changed := s[key+" before"]; at == Before && changed {
		key += " before"
	}
	v, found = s[key]
	return v, found, len(v.Data) <= limit
}

func (sample) IsAccount(name string) bool { return name == "alder" || name == "birch" }

func jsonValue(text string) txn.Value { return txn.Value{JSON: true, Data: []byte(text)} }

var keys = sample{
	"before":        {Data: []byte("100")},
	"balance/alder": jsonValue("87.50"),
	"order":         jsonValue(`{"total":12.50,"id":9007199254740993,"lines":[{"n":1},{"n":2.0}],"b\u00e9":"\"\ud83c\udf32","paid":false,"note":null,"e":{},"l":[]}`),
	"text":          {Data: []byte("kia ora, Aotearoa")},
	"text before":   {Data: []byte("7")},
	"sum":           {Data: []byte("12")},
	"names":         jsonValue(`["alder","birch",7,["cedar"]]`),
	"raw":           {Data: []byte{0xff, 0}},
	"twice":         jsonValue(`{"a":1,"\u0061":2}`),
	"surrogate":     jsonValue(`["\ud800"]`),
	"huge":          jsonValue(`[1e78]`),
	"large":         {Data: make([]byte, txn.MaxValueBytes)},
}

func subject(state State, limit int) *Subject {
	return &Subject{
		State: state, Meter: &Meter{Limit: limit}, SignedBy: func(account string) bool { return account == "alder" },
		Key: "balance/alder", Name: "alder", Account: "birch", Time: 1893499200_500000,
	}
}

func (v value) String() string {
	switch v.kind {
	case nullKind:
		return "null"
	case boolKind:
		return strconv.FormatBool(v.isTrue())
	case intKind:
		return strconv.FormatInt(v.n, 10)
	case stringKind:
		return strconv.QuoteToASCII(v.text)
	case typeKind:
		return "type " + kind(v.n).String()
	case errorKind:
		return "fails"
	case listKind:
		return fmt.Sprint(v.items)
	case mapKind:
		return fmt.Sprintf("%+q%v", v.keys, v.items)
	case bytesKind:
		return fmt.Sprintf("bytes %x", v.text)
	}
	return v.kind.String() + " " + v.text
}

// outcome is all that replicas must agree on: whether a text compiles, what it gives, and what that costs.
func outcome(source string, limit int) string { return outcomeFor(subject(keys, limit), source) }

func outcomeFor(s *Subject, source string) string {
	p, err := compile(source)
	if err != nil {
		return "refused"
	}
	if v := p.evaluate(s); !s.Exhausted() {
		return fmt.Sprintf("%v, cost %d", v, s.Spent)
	}
	return "too costly"
}

const sampleLimit = 100_000

func checkPinned(t *testing.T, path string, outcome func(source string) string) {
	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(file)) {
		if source, want, isCase := strings.Cut(strings.TrimSpace(line), "  =>  "); isCase {
			if got := outcome(source); got != want {
				t.Errorf("%s  =>  %s, not %s", source, got, want)
			}
		}
	}
}

// Chains depend on each line of these files, so none may ever change.
func TestTheLanguageOfProtocol2IsPinned(t *testing.T) {
	checkPinned(t, "testdata/protocol-2.txt", func(source string) string { return outcome(source, sampleLimit) })
}

// thirdSubject is one of protocol 3, whose transaction adds to one key and puts two.
func thirdSubject(shared *Shared, limit int) *Subject {
	s := subject(keys, limit)
	shared.Revision = func(_ string, at Moment) (int, bool) { return 0, at == After }
	s.Memo, s.Shared = "invoice 7", shared
	s.Added = func(key string) (sum txn.Decimal, named bool) {
		sum, named = map[string]txn.Decimal{"sum": "-2.5", "balance/alder": "", "text": ""}[key]
		return sum, named
	}
	return s
}

func TestWhatProtocol3AddsIsPinned(t *testing.T) {
	checkPinned(t, "testdata/protocol-3.txt", func(source string) string { return outcomeFor(thirdSubject(new(Shared), sampleLimit), source) })
}

func TestWhatABlockHasReadChangesNoAnswerAndNoCost(t *testing.T) {
	shared, waived := new(Shared), 0
	for _, source := range texts(5000) {
		s := thirdSubject(shared, sampleLimit)
		if got, want := outcomeFor(s, source), outcomeFor(thirdSubject(new(Shared), sampleLimit), source); got != want {
			t.Errorf("%s gives %s, and alone %s", source, got, want)
		}
		waived += s.Waived
	}
	if waived == 0 {
		t.Error("nothing was shared")
	}
}

var (
	atoms = strings.Fields(`0 1 -1 7 0x1f 9223372036854775807 0.1 -2.50 1e3 .5 'a' "" 'kia' '12.5' '\u00e9' r'\d' true false null
		key name account time existed exists before after change x string decimal map get('order') get('text') get('raw')
		get('order').lines duration('1h') timestamp(0) [] {}`)
	shapes = strings.Split(`@ + @|@ - @|@ * @|@ / @|@ % @|-@|!@|(@)|@ == @|@ != @|@ < @|@ >= @|@ in @|@ && @|@ ? @ : @|[@, @]|{'a': @}|{@: @,}|@[@]|`+
		`@.total|has(@.a)|size(@)|dyn(@)|dyn(@)|type(@)|decimal(@)|int(@)|string(@)|timestamp(@)|get(@)|has_key(@)|signed_by(@)|`+
		`@.contains(@)|@.startsWith(@)|@.endsWith(@)|@.split(@)|@.substring(@)|@.matches('^k.*[a-c]')|`+
		`@.all(x, @)|@.exists(x, @)|@.exists_one(x, @)|@.filter(x, @)|@.map(x, @)|@.map(x, @, @)`, "|")
)

func expression(random *rand.Rand, depth int) string {
	if depth == 0 || random.IntN(4) == 0 {
		return atoms[random.IntN(len(atoms))]
	}
	shape := shapes[random.IntN(len(shapes))]
	if random.IntN(20) == 0 {
		shape = "@ || @"
	}
	for strings.Contains(shape, "@") {
		shape = strings.Replace(shape, "@", expression(random, depth-1), 1)
	}
	return shape
}

// texts gives expressions, a fifth of them with a slip of the finger.
func texts(count int) []string {
	random := rand.New(rand.NewPCG(19, 2))
	all := make([]string, count)
	for i := range all {
		const slips = "-!.,:?()[]{}'\"\\ 0xXeEuUbr/\n`"
		all[i] = expression(random, 3)
		if at := random.IntN(len(all[i])); i%5 == 0 {
			all[i] = all[i][:at] + string(slips[random.IntN(len(slips))]) + all[i][at+random.IntN(2):]
		}
	}
	return all
}

func TestTheOutcomesOfRandomTextsArePinned(t *testing.T) {
	digest, evaluated := sha256.New(), 0
	for _, source := range texts(30_000) {
		got := outcome(source, sampleLimit)
		if fmt.Fprintln(digest, got); got != "refused" {
			evaluated++
		}
	}
	const want = "7967 5fed02f1e4682ad3e552fec4"
	if got := fmt.Sprintf("%d %.12x", evaluated, digest.Sum(nil)); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// A block may offer any limit, so a lower one must change nothing but whether there is an answer.
func TestALimitOnlyCutsEvaluationShort(t *testing.T) {
	for _, source := range texts(5000) {
		want := outcome(source, sampleLimit)
		_, written, evaluated := strings.Cut(want, ", cost ")
		if cost, _ := strconv.Atoi(written); evaluated && (outcome(source, cost) != want || outcome(source, cost-1) != "too costly" || outcome(source, cost/2) != "too costly") {
			t.Errorf("%s gives %s, and %s at that limit, and %s below", source, want, outcome(source, cost), outcome(source, cost-1))
		}
	}
}

func TestARefusalNamesThePlaceAndTheCause(t *testing.T) {
	for source, want := range map[string]string{
		"exists &&\n  aftr > 0":        `unknown name aftr; did you mean "after"? (line 2, column 3)`,
		"'é' == name )":                `expected an operator, found ")" (line 1, column 13)`,
		"change >= ":                   "the rule ends where a value should be (line 1, column 11)",
		"name = 'bank'":                "= is no operator; write == (line 1, column 6)",
		"name == 'bank":                "the string has no closing quote (line 1, column 9)",
		"name > 1":                     "> does not take (string, int) (line 1, column 6)",
		"change":                       "a rule must give a bool, and this gives decimal (line 1, column 1)",
		"double(after) > 0":            "rules have no double; use decimal() (line 1, column 1)",
		"type(after) == int":           "every number in a value is a decimal; test type(x) == decimal, and x % 1 == 0 for a whole one (line 1, column 16)",
		"signedBy(name)":               `rules have no function signedBy; did you mean "signed_by"? (line 1, column 1)`,
		"name.matches('(?i)a')":        "the pattern has flags or a named group, which rules do not have (line 1, column 14)",
		"\x1b[2J":                      `'\x1b' has no meaning here (line 1, column 1)`,
		strings.Repeat("(", 33) + "1)": "the rule is nested more than 32 deep (line 1, column 34)",
	} {
		if _, err := Compile(source); err == nil || err.Error() != want {
			t.Errorf("%q: got %v, want %s", source, err, want)
		}
	}
}

func TestAFailureNamesThePlaceAndNoValue(t *testing.T) {
	for source, want := range map[string]string{
		"exists &&\n get('order').tax > 0":  "there is no field tax; test for it with has() (line 2, column 15)",
		"decimal(get('text')) > 0":          "the value is not a number (line 1, column 1)",
		"get('order')[get('text')] == true": "the map has no such key; test for it with in (line 1, column 13)",
		"after":                             "the result is decimal, not a bool (line 1, column 1)",
	} {
		p, _ := Compile(source)
		if holds, err := p.Holds(subject(keys, sampleLimit)); holds || err == nil || err.Error() != want {
			t.Errorf("%q: got %v, %v, want %s", source, holds, err, want)
		}
	}
}

func FuzzEvaluation(f *testing.F) {
	for _, source := range texts(50) {
		f.Add(source, keys["order"].Data)
	}
	f.Fuzz(func(t *testing.T, source string, stored []byte) {
		v, invalid := txn.ParseValue(stored)
		if invalid != nil || !utf8.ValidString(source) || len(source) > txn.MaxRequireBytes {
			return
		}
		if p, err := Compile(source); err == nil {
			s := subject(sample{"balance/alder": v, "order": v}, sampleLimit)
			if holds, err := p.Holds(s); holds && err != nil {
				t.Error("it both holds and fails")
			}
		} else if err.Line < 1 || err.Column < 1 || err.Cause == "" {
			t.Errorf("the refusal is %v", err)
		}
	})
}

// BenchmarkCost gives the time that a unit of cost buys, for the dearest use of each kind of work.
func BenchmarkCost(b *testing.B) {
	var fields []string
	for i := range 20_000 {
		fields = append(fields, fmt.Sprintf(`"%08x":0`, uint32(i)*2654435761))
	}
	state := sample{
		"balance/alder": jsonValue("[" + strings.Repeat("1.5,", 2000) + "1]"),
		"object":        jsonValue("{" + strings.Join(fields, ",") + "}"),
		"numbers":       jsonValue("[" + strings.Repeat("1e77,", 100_000) + "1]"),
		"escapes":       jsonValue(`["` + strings.Repeat(`\n`, 500_000) + `"]`),
		"text":          {Data: []byte(strings.Repeat("é", 50_000))},
	}
	const long = "1234567890123456789012345678901234567.8901234567890123456789012345678901234567"
	for name, body := range map[string]string{
		"steps": "!!!!!!!!(1 + 1 == 2)", "errors": "(x.a || 1 / 0 == 1 || dyn(x) || true)", "lists": "size([x, x] + [x]) > 0", "maps": "{'b': x, 'a': y}.a > 0",
		"sums": "x + y > 0", "products": long + " / 0.5 > 0", "comparisons": "x < 1000000 && string(1000000) != ''", "loops": "[].all(z, true) && [].map(z, z) == []",
		"times": "timestamp('2030-01-31T12:00:00.123456789+01:00') > time", "durations": "duration('1h2m3.5s') > duration('0s')",
		"runes": "get('text').substring(49999) != ''", "search": "!get('text').contains('éééééééééééééééa')", "split": "size(get('text').split('')) > 0",
		"pattern": "!get('text').matches('(.*){20}[a-ce-gi-km-oq-su-w]')", "object": "get('object') != null", "numbers": "get('numbers') != null", "escapes": "get('escapes') != null",
		"digests": "sha256(key) != ''", "long digests": "sha256(get('text')) != ''",
	} {
		source := "after.all(x, after.all(y, " + body + "))"
		if strings.HasSuffix(body, "null") {
			source = body
		}
		p, err := Compile(source)
		if err != nil {
			b.Fatal(name, err)
		}
		b.Run(name, func(b *testing.B) {
			spent := 0
			for b.Loop() {
				s := subject(state, 4_000_000)
				p.evaluate(s)
				spent += s.Spent
			}
			b.ReportMetric(float64(b.Elapsed())/float64(spent), "ns/unit")
		})
	}
}
