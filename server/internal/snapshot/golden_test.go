package snapshot

import (
	"reflect"
	"testing"

	"github.com/kauri-ledger/kauri/lab/golden"
)

func TestGoldenBytes(t *testing.T) {
	encodings := map[string][]byte{}
	var sampled [256]bool
	for name, m := range map[string]message{
		"request": {kind: request, serial: 300, position: pieceBytes, data: []byte("which chunk")},
		"piece":   {kind: piece, serial: 300, position: pieceBytes + 7, data: []byte("its end")},
		"refusal": {kind: refusal, serial: 300, data: []byte{}},
	} {
		encodings[name], sampled[m.kind] = m.encode(), true
		if got, err := decode(m.encode()); err != nil || !reflect.DeepEqual(got, m) {
			t.Errorf("%s decodes to %+v (%v)", name, got, err)
		}
	}
	golden.Check(t, encodings)

	for kind := range sampled {
		if _, err := decode(message{kind: byte(kind)}.encode()); err == nil && !sampled[kind] {
			t.Errorf("kind %d has no golden bytes", kind)
		}
	}
}
