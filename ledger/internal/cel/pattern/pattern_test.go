package pattern

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

func TestWhatCompilesMatchesAsInRE2(t *testing.T) {
	parts := strings.Fields(`a a b é - . ^ $ | * + ? ( ( ) ) (?: [ [^ ] ] a-c \d \W \s \- \. \n \b \ {2} {1,} {0,2} {,2} {02} } : [:alpha:]`)
	letters := strings.Split("a a b c é 1 - . } ] \n \t", " ")
	random, compiled := rand.New(rand.NewPCG(1, 2)), 0
	join := func(from []string, most int) (text string) {
		for range random.IntN(most) {
			text += from[random.IntN(len(from))]
		}
		return text
	}
	for range 40_000 {
		source := join(parts, 8)
		ours, err := Compile(source, 2000)
		if err != nil {
			continue
		}
		theirs, err := regexp.Compile(source)
		if compiled++; err != nil {
			t.Fatalf("%q compiles, and RE2 says %v", source, err)
		}
		for range 10 {
			if text := join(letters, 6); ours.Matches(text, func(int) bool { return true }) != theirs.MatchString(text) {
				t.Fatalf("%q on %q is not %v", source, text, theirs.MatchString(text))
			}
		}
	}
	if compiled < 5000 {
		t.Errorf("only %d patterns compiled", compiled)
	}
}

func TestRepeatsCannotPassTheLimit(t *testing.T) {
	for _, source := range []string{"a{101}", "((a{1000}){1000}){1000}", "((){1000}){1000}", strings.Repeat("a|", 60), strings.Repeat("(", 17) + "a" + strings.Repeat(")", 17)} {
		if _, err := Compile(source, 100); err == nil {
			t.Errorf("%q compiles", source)
		}
	}
}
