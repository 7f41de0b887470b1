package chain

import "testing"

func TestABodyThatIsSmallerThanAnyAgeFileIsRefused(t *testing.T) {
	for size, valid := range map[int]bool{1: false, MinBodyBytes - 1: false, MinBodyBytes: true} {
		block := NewBlock(Ref{}, 1, []Entry{NewEntry([]byte("entry"), NewBody(make([]byte, size)))})
		for _, sent := range []*Block{block, block.WithoutBodies()} {
			if got, err := DecodeBlock(sent.Encode()); valid != (err == nil) || valid && got.Ref() != block.Ref() {
				t.Errorf("a body of %d bytes gave %v", size, err)
			}
		}
	}
}
