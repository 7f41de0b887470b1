package envelope

import "encoding/binary"

// A cursor steps over what a wire.Reader would read, and gives zeros past the end. It checks
// nothing and makes no errors, so malformed bytes cost no more than good ones.
type cursor []byte

// number reads an integer, or a flag, and cuts it to a limit.
func (c *cursor) number(limit int) int {
	v, n := binary.Uvarint(*c)
	if n <= 0 {
		*c = nil
		return 0
	}
	*c = (*c)[n:]
	return int(min(v, uint64(limit)))
}

func (c *cursor) take(n int) (taken cursor) {
	n = min(n, len(*c))
	taken, *c = (*c)[:n], (*c)[n:]
	return taken
}

func (c *cursor) byte() byte {
	if b := c.take(1); len(b) == 1 {
		return b[0]
	}
	return 0
}

func (c *cursor) field() cursor { return c.take(c.number(len(*c))) }

func (c *cursor) skip(fields int) {
	for range fields {
		c.field()
	}
}

// skipPut steps over a key and a value.
func (c *cursor) skipPut() {
	c.skip(1)
	c.byte()
	c.skip(1)
}
