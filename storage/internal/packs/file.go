package packs

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"sort"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// A file has a u32 count, a table with that many rows in order of place, and then the bodies.
// A row is a u64 height, a u32 index and a u32 offset. There is no checksum, since each body is read by its digest.
const countBytes, rowBytes = 4, 8 + 4 + 4

// maxRows is more than any file has, and bounds what a damaged count can make a replica read.
const maxRows = 1 << 20

// encode gives the file that has those of the bodies whose data is held.
func encode(bodies []records.Body) []byte {
	count, size := 0, 0
	for _, b := range bodies {
		if b.Data != nil {
			count, size = count+1, size+len(b.Data)
		}
	}
	start := countBytes + count*rowBytes
	content := make([]byte, start, start+size)
	table := binary.BigEndian.AppendUint32(content[:0], uint32(count))
	for _, b := range bodies {
		if b.Data != nil {
			table = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(table, b.Height), uint32(b.Index)), uint32(len(content)))
			content = append(content, b.Data...)
		}
	}
	return content
}

// A reader finds bodies in one file. The zero reader finds none.
type reader struct {
	file  vfs.File
	table []byte
}

func newReader(file vfs.File) (*reader, error) {
	r, count := &reader{file: file}, make([]byte, countBytes)
	if _, err := r.readAt(count, 0); err != nil {
		return r, err
	}
	r.table = make([]byte, min(binary.BigEndian.Uint32(count), maxRows)*rowBytes)
	n, err := r.readAt(r.table, countBytes)
	r.table = r.table[:n]
	return r, err
}

// readAt does not take the end of the file for an error. What a short file lacks is missing, like what is damaged.
func (r *reader) readAt(into []byte, offset int64) (int, error) {
	n, err := r.file.ReadAt(into, offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

// find gives nil unless the file has exactly this body at its place.
func (r *reader) find(b records.Body) ([]byte, error) {
	i, found := sort.Find(len(r.table)/rowBytes, func(i int) int {
		row := r.table[i*rowBytes:]
		return b.Compare(txn.Place{Height: binary.BigEndian.Uint64(row), Index: int(binary.BigEndian.Uint32(row[8:]))})
	})
	if !found || b.Size == 0 {
		return nil, nil
	}
	data := make([]byte, b.Size)
	n, err := r.readAt(data, int64(binary.BigEndian.Uint32(r.table[i*rowBytes+8+4:])))
	if digest := sha256.Sum256(data[:n]); err != nil || !bytes.Equal(digest[:], b.SHA256[:]) {
		return nil, err
	}
	return data, nil
}
