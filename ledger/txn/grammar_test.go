package txn

import (
	"fmt"
	"math/rand/v2"
	"net"
	"regexp"
	"strconv"
	"testing"
	"time"
)

// These tests hold the grammars to the code of the first release. If a new Go makes
// one fail, it is the reference that has moved: the grammar must stay as it is.

func oneOf(random *rand.Rand, choices ...string) string { return choices[random.IntN(len(choices))] }

// mutated is the text, half the time with a byte dropped, added or changed.
func mutated(random *rand.Rand, text string) string {
	if at := random.IntN(len(text) + 1); random.IntN(2) == 0 {
		piece := oneOf(random, "", "0", "9", ":", "[", "]", "-", "+", ".", ",", "_", " ", "\n", "t", "Z", "٣", "\xff")
		return text[:at] + piece + text[min(at+random.IntN(2), len(text)):]
	}
	return text
}

func TestTimesReadAsInTheFirstRelease(t *testing.T) {
	released := regexp.MustCompile(`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$`)
	random, valid := rand.New(rand.NewPCG(1, 2)), 0
	upTo := func(n int) string { return fmt.Sprintf("%02d", random.IntN(n+1)) }
	for range 100_000 {
		year := oneOf(random, "0000", "1900", "1969", "1970", "2000", "2024", "9999", upTo(99)+upTo(99))
		date := year + "-" + oneOf(random, "02", upTo(13)) + "-" + oneOf(random, upTo(32), upTo(99), "28", "29", "30", "31")
		fraction := oneOf(random, "", "."+strconv.FormatUint(random.Uint64()|1<<63, 10)[3:3+random.IntN(11)])
		zone := oneOf(random, "Z", oneOf(random, "+", "-")+upTo(24)+":"+upTo(60))
		text := mutated(random, date+"T"+upTo(24)+":"+upTo(60)+":"+upTo(60)+fraction+zone)

		want, err := time.Parse(time.RFC3339Nano, text)
		got, ok := parseTime(text)
		if ok != (err == nil && released.MatchString(text)) || ok && got != want.UnixMicro() {
			t.Fatalf("%q reads as %d, %t, and was %d, %v", text, got, ok, want.UnixMicro(), err)
		} else if ok {
			valid++
		}
	}
	if valid < 10_000 {
		t.Errorf("only %d times were valid", valid)
	}
}

func TestAddressesReadAsInTheFirstRelease(t *testing.T) {
	random, valid := rand.New(rand.NewPCG(3, 4)), 0
	for range 100_000 {
		host := oneOf(random, "", "a", "a.example", "10.0.0.1", "::1", "[::1]", "[fe80::1%eth0]", "[]", "[a]", "[[a]]", "é b")
		port := oneOf(random, "", "0", "80", "65535", "65536", "000000000000000000000080", "18446744073709551696", strconv.Itoa(random.IntN(100_000)))
		address := mutated(random, mutated(random, host+":"+port))

		host, port, err := net.SplitHostPort(address)
		_, badPort := strconv.ParseUint(port, 10, 16)
		if want := err == nil && host != "" && badPort == nil; isHostAndPort(address) != want {
			t.Fatalf("%q is no longer %t", address, want)
		} else if want {
			valid++
		}
	}
	if valid < 10_000 {
		t.Errorf("only %d addresses were valid", valid)
	}
}
