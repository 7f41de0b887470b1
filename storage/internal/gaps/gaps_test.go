package gaps

import (
	"fmt"
	"testing"
)

func name(prefix string, n int) []byte { return fmt.Appendf(nil, "%s%07d", prefix, n) }

func TestGapsAndDeletionsAreBoundedAndTheGapInUseStays(t *testing.T) {
	var m Map
	polled, filled := Range{[]byte("a"), []byte("b")}, Range{[]byte("c"), []byte("d")}
	for _, r := range []Range{polled, filled} {
		_ = m.Survey(r, func(uint64) (*Gap, error) { return &Gap{Range: r}, nil })
	}
	for version := range 100 {
		if _, found := m.First(polled, false); !found {
			t.Fatalf("the gap in use was forgotten by version %d", version)
		}
		c := m.Commit()
		for i := range 1000 {
			c.Put(name("c", 1000*version+i))
			c.Delete(name("e", 1000*version+i), uint64(version+1))
		}
		c.End(uint64(version + 1))
		if len(m.gaps)*gapOverhead > maxGapBytes || len(m.deletions)*deletionOverhead > maxDeletionBytes {
			t.Fatalf("it holds %d gaps and %d deletions", len(m.gaps), len(m.deletions))
		}
	}
	for version := range uint64(100) {
		keys, _, known := m.DeletedAfter(version, Range{[]byte("e"), []byte("f")})
		if known && len(keys) != 1000*int(100-version) || !known && version >= 50 {
			t.Errorf("after version %d it has %d deletions, and says %t", version, len(keys), known)
		}
	}
}

func TestFewGapsInARowAreKeptApart(t *testing.T) {
	var m Map
	m.Begin(100)
	for i := range 1000 {
		r := Range{name("a", i), name("a", i+1)}
		_ = m.Survey(r, func(uint64) (*Gap, error) { return &Gap{r, uint64(100 - i%2)}, nil })
	}
	if len(m.gaps) < 2 || len(m.gaps) > maxTouching+1 {
		t.Errorf("there are %d gaps", len(m.gaps))
	}
}
