package textfile

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const mark = "\uFEFF"

const sample = "name = \"Māori 🌲\"\nport = 1\n"

func savings(t testing.TB, text string) map[string][]byte {
	saved := map[string][]byte{}
	for name, e := range map[string]encoding.Encoding{
		"utf-8":              unicode.UTF8,
		"utf-8 with mark":    unicode.UTF8BOM,
		"utf-16le with mark": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"utf-16be with mark": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		for end, ending := range map[string]string{"LF": "\n", "CRLF": "\r\n", "CR": "\r"} {
			data, err := e.NewEncoder().Bytes([]byte(strings.ReplaceAll(text, "\n", ending)))
			if err != nil {
				t.Fatal(err)
			}
			saved[name+" "+end] = data
		}
	}
	return saved
}

func TestEverySavingDecodesAlike(t *testing.T) {
	for name, data := range savings(t, sample) {
		if got, err := Decode(data); err != nil || string(got) != sample {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestStreamsDecodeAlike(t *testing.T) {
	long := strings.Repeat(sample, 300)
	for name, data := range savings(t, long) {
		got, err := io.ReadAll(NewReader(iotest.OneByteReader(bytes.NewReader(data)), encoding.Nop))
		if err != nil || string(got) != long {
			t.Errorf("%s: got %d bytes, %v", name, len(got), err)
		}
	}
	for input, want := range map[string]string{"caf\xe9 \x80": "café €", mark + "café": "café"} {
		if got, err := io.ReadAll(NewReader(strings.NewReader(input), charmap.Windows1252)); err != nil || string(got) != want {
			t.Errorf("%q: got %q, %v", input, got, err)
		}
	}
}

func TestErrorsNameThePlace(t *testing.T) {
	for input, want := range map[string]string{
		"a\nü caf\xe9":                  "line 2, column 6: byte 0xE9 is not UTF-8",
		mark + "a\r\nb\xe9":             "line 2, column 2: byte 0xE9 is not UTF-8",
		"\xff\xfea\x00\x00\xd8b\x00":    "line 1, column 2: this character is damaged",
		"\xfe\xff\x00\r\xdc\x00\x00b":   "line 2, column 1: this character is damaged",
		"\xff\xfea\x00b":                "line 1, column 2: this character is damaged",
		"a\x00b\x00":                    "line 1, column 2: a zero byte is not text",
		"\xff\xfe\x00\x00a\x00\x00\x00": "line 1, column 1: a zero byte is not text",
	} {
		path := filepath.Join(t.TempDir(), "config.toml")
		if err := os.WriteFile(path, []byte(input), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := ReadFile(path); err == nil || !strings.HasPrefix(err.Error(), path+": "+want) {
			t.Errorf("%q: got %v, want %s", input, err, want)
		}
		if _, err := DecodeJSON([]byte(input)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("JSON of %q: got %v, want %s", input, err, want)
		}
	}
}

func TestOnlyAWrittenReplacementCharacterIsKept(t *testing.T) {
	for _, input := range []string{"a\uFFFD", mark + mark + "a\uFFFD"} {
		if got, err := Decode([]byte(input)); err != nil || string(got) != "a\uFFFD" {
			t.Errorf("%q: got %q, %v", input, got, err)
		}
	}
	if got, err := io.ReadAll(NewReader(strings.NewReader("a\x81"), charmap.Windows1252)); err == nil {
		t.Errorf("a byte that the code page lacks gave %q", got)
	}
}

func FuzzDecode(f *testing.F) {
	for _, data := range savings(f, sample) {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := Decode(data)
		if err == nil && (!utf8.Valid(text) || bytes.HasPrefix(text, []byte(mark)) || bytes.Contains(text, []byte("\r"))) {
			t.Fatalf("%q gave %q", data, text)
		}
		if _, asJSON := DecodeJSON(data); (asJSON == nil) != (err == nil) {
			t.Fatalf("%q gave %v as text and %v as JSON", data, err, asJSON)
		}
	})
}
