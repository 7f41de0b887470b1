package proofcore

import (
	"strings"
	"testing"
)

func FuzzCursor(f *testing.F) {
	f.Add(strings.Trim(Cursor{At: 12, Key: "a//b"}.JSON(), `"`))
	f.Add("AAAA")
	f.Fuzz(func(t *testing.T, text string) {
		c, err := ParseCursor(text)
		if err != nil || text == "" {
			return
		}
		if again, err := ParseCursor(strings.Trim(c.JSON(), `"`)); err != nil || again != c {
			t.Fatalf("%q gave %v, and then %v, %v", text, c, again, err)
		}
	})
}
