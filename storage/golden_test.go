package storage

import (
	"fmt"
	"testing"

	"github.com/kauri-ledger/kauri/lab/golden"
)

// A snapshot's requests and chunks go between replicas. This one crosses an epoch.
func TestGoldenBytes(t *testing.T) {
	source := inMemory(t)
	source.Commit(source.Put("a", "1"), source.Put("b", long))
	source.Expect("committed", source.AddMember(1))
	source.Commit(source.Put("a", "2"))

	encodings, l := map[string][]byte{}, inMemory(t).newLoader()
	for stage := range stageDone {
		if l.next.stage != stage {
			t.Fatalf("stage %d has no golden bytes", stage)
		}
		chunk := source.chunk(l)
		encodings[fmt.Sprint("request-", stage)], encodings[fmt.Sprint("chunk-", stage)] = l.Request(), chunk
		source.Must(l.Add(chunk))
	}
	encodings["request-after-a-key"] = chunkRequest{stage: stageItems, height: 300, from: 301, afterKey: "a"}.append(nil)
	golden.Check(t, encodings)
}
