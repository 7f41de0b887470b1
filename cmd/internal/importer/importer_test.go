package importer

import (
	"compress/gzip"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf16"

	"golang.org/x/text/encoding/charmap"
)

func readAll(input string, options Options) (string, error) {
	var out strings.Builder
	err := Read(strings.NewReader(input), options, func(r Record) error {
		fmt.Fprintf(&out, "%s=%s%x\n", r.Key, r.JSON, r.Binary)
		return nil
	})
	return out.String(), err
}

func inUTF16(text string) string {
	out := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(text)) {
		out = append(out, byte(unit), byte(unit>>8))
	}
	return string(out)
}

func zipped(text string) string {
	var out strings.Builder
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text)) // A Builder takes everything.
	_ = w.Close()
	return out.String()
}

type sample struct {
	input   string
	options Options
}

var spreadsheets = map[string]sample{
	"plain":               {input: "id,name,price\n007,Zoë <&>,\"1,50\"\n8,\"a \"\"b\"\"\",\n"},
	"mark and CRLF":       {input: "\uFEFFid,name,price\r\n007,Zoë <&>,\"1,50\"\r\n8,\"a \"\"b\"\"\",\r\n"},
	"CR alone":            {input: "id,name,price\r007,Zoë <&>,\"1,50\"\r8,\"a \"\"b\"\"\",\r"},
	"semicolons":          {input: "id;name;price\n007;Zoë <&>;1,50\n8;\"a \"\"b\"\"\";"},
	"declared separator":  {input: "sep=;\r\nid;name;price\n007;Zoë <&>;1,50\n8;\"a \"\"b\"\"\";"},
	"UTF-16 with tabs":    {input: inUTF16("id\tname\tprice\r\n007\tZoë <&>\t1,50\r\n8\t\"a \"\"b\"\"\"\t\r\n")},
	"title and blanks":    {input: "Stock, March;;\n;;\n\nid;name;price\n007;Zoë <&>;1,50\n;;\n8;\"a \"\"b\"\"\";\n;;\n"},
	"empty columns":       {input: ",id, name ,price,,\n,007,Zoë <&>,\"1,50\",,\n,8,\"a \"\"b\"\"\",\n"},
	"typed with spaces":   {input: "id, name, price\n007, Zoë <&>, \"1,50\"\n8, \"a \"\"b\"\"\",\n"},
	"code page":           {"id,name,price\n007,Zo\xeb <&>,\"1,50\"\n8,\"a \"\"b\"\"\",\n", Options{CodePage: charmap.Windows1252}},
	"mixed line ends":     {input: "id,name,price\r007,Zoë <&>,\"1,50\"\r\n8,\"a \"\"b\"\"\",\n"},
	"CR after LF":         {input: "id,name,price\n007,Zoë <&>,\"1,50\"\r8,\"a \"\"b\"\"\",\r\r\n"},
	"UTF-16 with CR":      {input: inUTF16("Stock\rid,name,price\r007,Zoë <&>,\"1,50\"\r8,\"a \"\"b\"\"\",\n")},
	"bare quotes":         {input: "id,name,price\n007,Zoë <&>,\"1,50\"\n8,a \"b\",\n"},
	"pandas":              {input: ",id,name,price\n0,007,Zoë <&>,\"1,50\"\n1,8,\"a \"\"b\"\"\",\n"},
	"R":                   {input: `"","id","name","price"` + "\n" + `"1","007","Zoë <&>","1,50"` + "\n" + `"2","8","a ""b""",""` + "\n"},
	"gzip":                {input: zipped("id,name,price\n007,Zoë <&>,\"1,50\"\n") + zipped("8,\"a \"\"b\"\"\",\n")},
	"short rows, padded":  {"id,name,price\n007,Zoë <&>,\"1,50\"\n8,\"a \"\"b\"\"\"\n", Options{Pad: true}},
	"JSON array":          {input: "[\n" + `{"id":"007","name":"Zoë <&>","price":"1,50"},` + "\n" + `{"id":"8","name":"a \"b\"","price":""}]`},
	"JSON Lines, joined":  {input: `{"id":"007","name":"Zoë <&>","price":"1,50"}` + "\n\r\uFEFF" + `{"id":"8","name":"a \"b\"","price":""}`},
	"title with a comma":  {input: "Prices, as usual.\nid,name,price\n007,Zoë <&>,\"1,50\"\n8,\"a \"\"b\"\"\",\n"},
	"long title":          {input: strings.Repeat("Stock\n", 12) + "id;name;price\n007;Zoë <&>;1,50\n8;\"a \"\"b\"\"\";\n"},
	"title with a quote":  {input: "\"Best\" stock\nid,name,price\n007,Zoë <&>,\"1,50\"\n8,\"a \"\"b\"\"\",\n"},
	"title of two cells":  {"Saved,today,\nid,name,price\n007,Zoë <&>,\"1,50\"\n8,\"a \"\"b\"\"\",\n", Options{KeyColumn: "ID"}},
	"header line is told": {"a,b,c\nid,name,price\n007,Zoë <&>,\"1,50\"\n8,\"a \"\"b\"\"\",\n", Options{HeaderLine: 2}},
}

func TestSpreadsheetSavingsReadAlike(t *testing.T) {
	const want = `007={"id":"007","name":"Zoë <&>","price":"1,50"}` + "\n" + `8={"id":"8","name":"a \"b\"","price":""}` + "\n"
	for name, s := range spreadsheets {
		if got, err := readAll(s.input, s.options); err != nil || got != want {
			t.Errorf("%s: got %s, %v", name, got, err)
		}
	}
}

func TestATitleNeverDecidesTheDelimiter(t *testing.T) {
	const first, second = `={"ref":"A1","payee":"Alder","amount":"12,50"}` + "\n", `={"ref":"A2","payee":"Birch","amount":"-3,00"}` + "\n"
	for _, title := range []string{"Pending items are left out, as usual.\n", "North, Ltd\nMarch, 2030\nIn euros, net\n\n", "Account;0042\n", "a|b\tc\n"} {
		for _, delimiter := range []string{";", "\t", "|"} {
			input := title + strings.ReplaceAll("ref;payee;amount\nA1;Alder;12,50\nA2;Birch;-3,00\n", ";", delimiter)
			if got, err := readAll(input, Options{KeyColumn: "ref"}); err != nil || got != "A1"+first+"A2"+second {
				t.Errorf("%q gave %s, %v", input, got, err)
			}
			if got, err := readAll(input, Options{NumberRows: true}); err != nil || got != "00000001"+first+"00000002"+second {
				t.Errorf("%q, numbered, gave %s, %v", input, got, err)
			}
		}
	}
}

func TestNumberedRowsNeedNoKeyButAHeader(t *testing.T) {
	const object = `{"payee":"Alder","amount":"5"}`
	for _, input := range []string{"payee,amount\nAlder,5\n\nAlder,5\n", object + "\n" + object, "[" + object + "," + object + "]"} {
		if got, err := readAll(input, Options{NumberRows: true, Prefix: "s/"}); err != nil || got != "s/00000001="+object+"\ns/00000002="+object+"\n" {
			t.Errorf("%q gave %s, %v", input, got, err)
		}
		if _, err := readAll(input, Options{}); err == nil || !strings.Contains(err.Error(), "--number-rows") {
			t.Errorf("%q without numbers gave %v", input, err)
		}
	}
	for input, want := range map[string]string{
		"Alder,5\nBirch,6\n":                                          "line 1: this would be the header",
		"Alder,5 EUR\nBirch,-6 EUR\n":                                 "line 1: this would be the header",
		"payee;amount\nAlder;5\nPrinted, today\n":                     `line 3: "Printed, today" is one cell`,
		"payee;amount\nAlder;5\nBirch;6\nPrinted, today\nPage 1, 2\n": `line 4: "Printed, today" is one cell`,
		"Statement, March\npayee,amount\nAlder,5\n":                   "line 1: this would be the header",
		"payee,town\nAlder,Leeds,x\nBirch,York,y\n":                   "line 2: this would be the header",
		"payee,amount\nAlder,5\npayee,amount\n":                       "line 3: the header of line 1 is repeated",
	} {
		if got, err := readAll(input, Options{NumberRows: true}); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q gave %s, %v", input, got, err)
		}
	}
}

func TestAStatementsPreambleIsATitle(t *testing.T) {
	const input = "Account;DE0042\nPeriod;1.1.2030;31.1.2030\n\nDate;Payee;Memo;Amount\n2.1.2030;Shop;;-1,50\n2.1.2030;Shop;;-1,50\n"
	const object = `={"Date":"2.1.2030","Payee":"Shop","Memo":"","Amount":"-1,50"}` + "\n"
	if got, err := readAll(input, Options{NumberRows: true}); err != nil || got != "00000001"+object+"00000002"+object {
		t.Errorf("got %s, %v", got, err)
	}
	if _, err := readAll(input, Options{}); err == nil || !strings.Contains(err.Error(), `["Date" "Payee" "Memo" "Amount"], --number-rows`) {
		t.Errorf("without numbers: %v", err)
	}
}

func TestALineBreakInACellIsLFWhateverTheLineEnds(t *testing.T) {
	for _, end := range []string{"\n", "\r\n", "\r"} {
		input := strings.ReplaceAll("id,note\n1,\"a\nb\"\n", "\n", end)
		if got, err := readAll(input, Options{}); err != nil || got != `1={"id":"1","note":"a\nb"}`+"\n" {
			t.Errorf("%q: got %s, %v", end, got, err)
		}
	}
}

func TestJSONLinesKeepEveryDigitAndByte(t *testing.T) {
	items := `{"key":"a","value":{"2":1.10,"1":9007199254740993},"version":3,"height":1}` + "\r\n\n" + `{"key":"b","value_base64":"/wA="}` + "\n" + `{"key":"c","value":null}`
	if got, err := readAll(items, Options{Prefix: "p/"}); err != nil || got != "p/a={\"2\":1.10,\"1\":9007199254740993}\np/b=ff00\np/c=null\n" {
		t.Errorf("items: got %s, %v", got, err)
	}
	if got, err := readAll(`{"n":12,"x":true}`, Options{KeyColumn: "n"}); err != nil || got != "12={\"n\":12,\"x\":true}\n" {
		t.Errorf("whole objects: got %s, %v", got, err)
	}
}

var refusals = map[string]string{
	"id,name\n1,a\n2,Zo\xeb\n":                 "line 3, column 5: byte 0xEB is not UTF-8; name the file's encoding",
	"id,a;b\n1,2;3\n":                          "line 1: both ',' and ';'",
	"Title\n\nid,name\n1,\"a\nb\"\n,c\n":       "line 6: the key is missing",
	"id,name\n1,a\n2,b\n3,c,d\n":               `line 4: column 3 holds "d"`,
	"id,name,name\n1,a,b\n":                    `line 1: two columns are named "name"`,
	"sku,name\n1,a\n":                          `line 1: no column is named "key"`,
	"id,name\n1,a\n2,\"b\n3,c\n":               "line 3: a quote is never closed",
	"id,name\n1,a\n2,b\nPrinted today\n":       `line 4: "Printed today" is one cell`,
	"id,name,n\n1,a,2\nTotal,,2\n":             `line 3: the last row, "Total"`,
	"id,name\n1,a\nid,name\n":                  "line 3: the header of line 1 is repeated",
	"PK\x03\x04\xff":                           "this is a workbook",
	"\x28\xb5\x2f\xfd":                         "this is compressed, but not with gzip",
	zipped("id,v\n1,a\n2,b\n")[:30]:            "line 4: the compressed data is cut short",
	"id\titem\tunit\n1\tnut\t\"\n2\tpin\t\"\n": "line 2: a quote opens a cell that takes in",
	"id,item,unit\n1,\",kg\n2,x,kg\n3,\",g\n":  "line 2: a quote opens a cell that takes in",
	"id;item\r1;\"Best nut\r2;pin 2\"\r":       "line 2: a quote opens a cell that takes in",
	"id\tv\n1\t\"Best\" nut\n":                 "line 2: text follows the quote",
	"id,a,b\n1, \"x,y\"\n":                     "line 2: a space comes before the quote",
	"id,a,b\n1,x,y\n2,x":                       "line 3: the row has 2 cells",
	"id,a,b\n1,x\n2,x,y\n":                     "line 2: the row has 2 cells",
	"\uFEFFid,v\n1,a\n\uFEFFid,v\n2,b\n":       "line 3: the header of line 1 is repeated",
	"\"id\",\"v\"\n1,a\n\uFEFF\"id\",\"v\"\n":  "line 3: the header of line 1 is repeated",
	"id,v\n1,a\nV,ID\nb,2\n":                   "line 3: the header of line 1 is repeated",
	"id\n1\nid\n2\n":                           "line 3: the header of line 1 is repeated",
	"id,v\n1,a\n\uFEFFsku,w\n":                 "line 3: a byte-order mark",
	"id\n1\uFEFFid\n2\n":                       "line 2: a byte-order mark",
	",id,v\nMazda,1,a\n":                       `line 2: column 1 holds "Mazda"`,
	"id,v\u20281,a":                            "line 1: this is taken for the header, but no row follows",
	"[\n{\"id\":1},\n\n7]":                     "line 4: the array holds 7",
	"[\n{\"id\":1},\n{\"id\":":                 "line 3: the input stops within the array",
	"[\n{\"id\":1}":                            "line 2: the input stops within the array",
	"[{\"id\":1},\n{\"id\"}]":                  "line 2: invalid character",
	"[{\"id\":1}]\n[{\"id\":2}]":               "line 2: more follows the array",
	"[{\n\"id\":1\n},\n{\"di\":2}]":            "line 4: the key is missing",
	"{\"id\":1}\n{\"id\":":                     "line 2: the input stops within an object",
	"{\n\"id\":1}":                             "line 1: JSON Lines has one whole object",
	"{\"key\":\"a\",\"value\":1}\n{\"key\":1}": "line 2: an item has either",
	`{"key":"a","value":1,"value":2}`:          `line 1: field "value" is given twice`,
	`{"key":"\ud800","value":1}`:               "line 1: the key \"\\ud800\" holds half",
	`{"key":"a","vaule":1}`:                    `line 1: an item has no field "vaule"`,
}

func TestAmbiguityNamesTheLineAndCause(t *testing.T) {
	for input, want := range refusals {
		if _, err := readAll(input, Options{}); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", input, err, want)
		}
	}
	if _, err := readAll("id,a,b\n1,x", Options{Pad: true}); err == nil || !strings.Contains(err.Error(), "line 2: the file stops after 2") {
		t.Errorf("a cut row was padded: %v", err)
	}
	if _, err := readAll("[{\"id\":1},\n\""+strings.Repeat("x", 2*maxRowBytes), Options{}); err == nil || err.Error() != "line 2: the row is over 8 MiB" {
		t.Errorf("endless element: got %v", err)
	}
	if _, err := readAll("id,name\n1,a\n2,"+strings.Repeat("x", 2*maxRowBytes), Options{}); err == nil || err.Error() != "line 3: the row is over 8 MiB" {
		t.Errorf("endless row: got %v", err)
	}
}

func TestQuotingSettlesWhatQuotesMean(t *testing.T) {
	const dittos = "id\tv\n1\t\"\n2\t\"\n"
	for _, c := range []struct{ input, quoting, want string }{
		{dittos, NoQuoting, `1={"id":"1","v":"\""}` + "\n" + `2={"id":"2","v":"\""}`},
		{dittos, StandardQuoting, `1={"id":"1","v":"\n2\t"}`},
		{"id,v\n1,\"1 High St\nLeeds, UK\"\n", "", `1={"id":"1","v":"1 High St\nLeeds, UK"}`},
		{"id,v\n1,\"a\rb\"\n", "", `1={"id":"1","v":"a\nb"}`},
	} {
		if got, err := readAll(c.input, Options{Quoting: c.quoting}); err != nil || got != c.want+"\n" {
			t.Errorf("%q with quoting %q: got %s, %v", c.input, c.quoting, got, err)
		}
	}
}

func TestRowsTakenForTitlesAreNoEmptyTable(t *testing.T) {
	if _, err := readAll("1,a\n2,b\nid,v\n", Options{KeyColumn: "id"}); err == nil || !strings.HasPrefix(err.Error(), "line 3: this is taken for the header") {
		t.Errorf("got %v", err)
	}
	if got, err := readAll("sep=;\nStock\nid;v\n", Options{}); got != "" || err != nil {
		t.Errorf("an empty table gave %s, %v", got, err)
	}
}

func TestWhatIsAssumedIsNotedOnce(t *testing.T) {
	for input, want := range map[string]string{
		"id,size\n1,24\" screen\n2,27\"\n": "line 2: a quote in the midst",
		",id\n0,a\n1,b\n":                  "line 1: the first column has no name",
		`[{"id":1},{"id":2}]`:              `line 1: there is no field "key"`,
		"id,name\n1,An":                    "line 2: the file stops with no line end",
		"id,name\n":                        "line 1: no row follows",
		"":                                 "line 1: the input is empty",
	} {
		var notes []string
		_, err := readAll(input, Options{Note: func(note string) { notes = append(notes, note) }})
		if err != nil || len(notes) != 1 || !strings.HasPrefix(notes[0], want) {
			t.Errorf("%q: got %q, %v", input, notes, err)
		}
	}
}

// Whatever a standard writer makes of any cells is read back exactly, and is refused by default only for its quotes.
func TestWrittenTablesReadBackExactly(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"a", "é", " ", ",", ";", "\t", `"`, "\n"}
	for range 500 {
		var text, want strings.Builder
		w := csv.NewWriter(&text)
		w.Comma, w.UseCRLF = []rune(",;\t")[random.IntN(3)], random.IntN(2) == 0
		rows := [][]string{{"id", "v"}}
		for id := range 3 {
			cell := ""
			for range random.IntN(5) {
				cell += pieces[random.IntN(len(pieces))]
			}
			rows = append(rows, []string{fmt.Sprint(id), cell})
			fmt.Fprintf(&want, "%d={\"id\":\"%[1]d\",\"v\":%q}\n", id, cell)
		}
		if err := w.WriteAll(rows); err != nil {
			t.Fatal(err)
		}
		for _, quoting := range []string{StandardQuoting, ""} {
			got, err := readAll(text.String(), Options{Quoting: quoting})
			if inDoubt := quoting == "" && err != nil && strings.Contains(err.Error(), "--quoting standard"); !inDoubt && (err != nil || got != want.String()) {
				t.Fatalf("%q gave %s, %v", text.String(), got, err)
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, s := range spreadsheets {
		f.Add(s.input)
	}
	for input := range refusals {
		f.Add(input)
	}
	f.Fuzz(func(t *testing.T, input string) {
		_ = Read(strings.NewReader(input), Options{}, func(r Record) error { // Refusing is fine.
			if r.Key == "" || r.Line < 1 || r.Binary == nil && !json.Valid(r.JSON) {
				t.Fatalf("%q gave %+v", input, r)
			}
			return nil
		})
	})
}
