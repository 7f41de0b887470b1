package main

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
)

// exactly writes each character beyond ASCII as JSON escapes it, since so many of them are
// invisible, or look like others. It is for text that someone is about to sign or to vouch for.
func exactly(text string) string {
	var ascii strings.Builder
	for _, r := range text {
		if r < unicode.MaxASCII {
			ascii.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&ascii, `\u%04x`, unit)
		}
	}
	return ascii.String()
}

// printExactly is printFacts through exactly, with a warning if that changed anything.
func (p printer) printExactly(asJSON any, facts ...any) error {
	var plain bytes.Buffer
	if err := (printer{&plain, p.json}).printFacts(asJSON, facts...); err != nil {
		return err
	}
	text := exactly(plain.String())
	if !p.json && text != plain.String() {
		text += `Warning: each \uXXXX above is a character beyond ASCII, which may be invisible or look like another.` + "\n"
	}
	return p.printf("%s", text)
}
