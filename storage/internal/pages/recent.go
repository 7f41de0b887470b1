package pages

// recentChunk is how much memory a recent takes at a time.
const recentChunk = 64 << 10

// A recent is a copy of the end of a log, which spares its readers a call to the system. The zero recent keeps nothing.
type recent struct {
	// chunks is a ring, in which each is made when it is first written.
	chunks     [][]byte
	start, end uint64
}

func newRecent(size int64, end uint64) recent {
	return recent{chunks: make([][]byte, size/recentChunk), start: end, end: end}
}

func (r *recent) from(address uint64) []byte {
	chunk := &r.chunks[address/recentChunk%uint64(len(r.chunks))]
	if *chunk == nil {
		*chunk = make([]byte, recentChunk)
	}
	return (*chunk)[address%recentChunk:]
}

func (r *recent) append(b []byte) {
	for len(b) > 0 && len(r.chunks) > 0 {
		n := copy(r.from(r.end), b)
		b, r.end = b[n:], r.end+uint64(n)
	}
	r.start = max(r.start, r.end-min(r.end, uint64(len(r.chunks))*recentChunk))
}

// read fills b, unless some of it is not kept.
func (r *recent) read(b []byte, address uint64) bool {
	if address < r.start || address+uint64(len(b)) > r.end {
		return false
	}
	for len(b) > 0 {
		n := copy(b, r.from(address))
		b, address = b[n:], address+uint64(n)
	}
	return true
}
