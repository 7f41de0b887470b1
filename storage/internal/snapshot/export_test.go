package snapshot

import "github.com/kauri-ledger/kauri/internal/chain/wire"

// KeysRequest asks for the keys after one.
func KeysRequest(height, from uint64, afterKey string) []byte {
	return chunkRequest{StageItems, height, from, afterKey}.append(nil)
}

// Rewind makes the Loader wait for the answer to an earlier request.
func (l *Loader) Rewind(request []byte) { l.next = readChunkRequest(wire.NewReader(request)) }
