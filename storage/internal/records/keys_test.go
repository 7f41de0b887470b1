package records

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"testing"
)

// Pebble requires that keys sort by what Split calls their prefix, and then by the rest.
func TestKeysSortByPrefixAndThenByVersion(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func() []byte {
		key := make([]byte, random.IntN(5))
		for i := range key {
			key[i] = []byte{0, 1, ItemTable, IDTable, 0xff}[random.IntN(5)]
		}
		return key
	}
	for range 50_000 {
		a, b := draw(), draw()
		i, j := KeyOrder.Split(a), KeyOrder.Split(b)
		if cmp.Or(bytes.Compare(a[:i], b[:j]), bytes.Compare(a[i:], b[j:])) != KeyOrder.Compare(a, b) {
			t.Fatalf("%x and %x sort otherwise when split", a, b)
		}
		next := KeyOrder.ImmediateSuccessor(nil, a[:i])
		if KeyOrder.Split(next) != len(next) || bytes.Compare(next, a) <= 0 || bytes.Compare(a[:i], b[:j]) < 0 && bytes.Compare(b[:j], next) < 0 {
			t.Fatalf("%x is not the prefix that follows %x, given %x", next, a, b)
		}
	}
	if key := ItemKey(nil, "a\x00b", 256); KeyOrder.Split(key) != len(key)-8 {
		t.Errorf("%x is not split before its version", key)
	}
}
