package txn

import (
	"fmt"
	"time"
)

// A Time is a block's, in microseconds since 1970. As text it is RFC 3339.
type Time int64

// MarshalText is FormatTime.
func (t Time) MarshalText() ([]byte, error) { return []byte(FormatTime(int64(t))), nil }

// UnmarshalText refuses a time that no block could have.
func (t *Time) UnmarshalText(text []byte) error {
	parsed, err := time.Parse(time.RFC3339Nano, string(text))
	if err != nil || parsed.Nanosecond()%1000 != 0 {
		return fmt.Errorf("%.40q is not an RFC 3339 time in whole microseconds", text)
	}
	*t = Time(parsed.UnixMicro())
	return nil
}
