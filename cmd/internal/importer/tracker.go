package importer

import (
	"bytes"
	"io"
)

// A tracker feeds a decoder that reads ahead. It bounds a row, and keeps the line at which the decoder stands.
type tracker struct {
	text io.Reader
	// ahead holds what has been read from offset on. Its first line is line.
	ahead  bytes.Buffer
	offset int64
	line   int
}

func (t *tracker) Read(p []byte) (int, error) {
	room := maxRowBytes - t.ahead.Len()
	if room == 0 {
		return 0, errRowTooLong
	}
	n, err := t.text.Read(p[:min(len(p), room)])
	t.ahead.Write(p[:n])
	return n, err
}

// advance moves to a later offset, and gives the text that it passed, which is valid until the next Read.
func (t *tracker) advance(offset int64) []byte {
	passed := t.ahead.Next(int(offset - t.offset))
	t.offset, t.line = offset, t.line+bytes.Count(passed, []byte("\n"))
	return passed
}
