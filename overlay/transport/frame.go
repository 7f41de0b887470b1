package transport

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

var errViolation = errors.New("protocol violation")

// appendHeader starts a frame with its length, in four big-endian bytes.
func appendHeader(b, frame []byte) []byte {
	return binary.BigEndian.AppendUint32(b, uint32(len(frame)))
}

// readFrame reads a frame or, unless last is set, a piece of one. It takes memory only
// as bytes arrive, so a peer pays for it. It gives the size of a frame that the frameBuffer has dropped.
func (d *frameBuffer) readFrame(p *partial, from *account, r io.Reader, limit int, last bool, deliver func([]byte)) (dropped int, _ error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, err
	}
	claimed := binary.BigEndian.Uint32(header[:])
	if size := uint64(p.size) + uint64(claimed); size > uint64(limit) {
		return 0, fmt.Errorf("%w: a frame of %d bytes is over the lane's limit of %d", errViolation, size, limit)
	}
	if p.size == 0 && last && claimed <= chunkBytes {
		frame := make([]byte, claimed)
		if _, err := io.ReadFull(r, frame); err != nil {
			return 0, err
		}
		deliver(frame)
		return 0, nil
	}
	if err := d.read(p, from, r, int(claimed)); err != nil {
		return 0, err
	}
	if size := p.size; last && !d.finish(p, deliver) {
		return size, nil
	}
	return 0, nil
}
