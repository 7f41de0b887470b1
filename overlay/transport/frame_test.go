package transport

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"testing"
	"time"
)

func readFrame(r io.Reader, limit int) (frame []byte, err error) {
	_, err = newFrameBuffer(96<<20, new(time.Time)).readFrame(new(partial), new(account), r, limit, true, func(whole []byte) { frame = whole })
	return frame, err
}

func FuzzReadFrame(f *testing.F) {
	const limit = 1 << 20
	long := bytes.Repeat([]byte("0123456789"), 60_000)
	for _, frame := range [][]byte{nil, []byte("vote"), long} {
		f.Add(append(appendHeader(nil, frame), frame...))
	}
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 1})
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := readFrame(bytes.NewReader(data), limit)
		if err == nil && (len(frame) > limit || !bytes.HasPrefix(data, append(appendHeader(nil, frame), frame...))) {
			t.Errorf("read a frame of %d bytes that was not sent", len(frame))
		}
	})
}

func TestAHeaderAloneClaimsLittleMemory(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := readFrame(bytes.NewReader([]byte{2, 0, 0, 0, 'x'}), 48<<20)
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; err == nil || used > 1<<20 {
		t.Errorf("error %v after allocating %d bytes", err, used)
	}
	if _, err := readFrame(bytes.NewReader([]byte{0, 0, 0, 5, 1, 2, 3, 4, 5}), 4); !errors.Is(err, errViolation) {
		t.Errorf("a frame over the limit gave %v", err)
	}
}
