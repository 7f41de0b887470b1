package txn

// MaxReadKeys is the most keys that one read may name.
const MaxReadKeys = 1000

// A Selection is the keys that start with Prefix, from Start up to but not
// including End, in byte order or its Reverse. An empty End is no limit.
type Selection struct {
	Prefix  string `json:"prefix,omitempty"`
	Start   string `json:"start,omitempty"`
	End     string `json:"end,omitempty"`
	Reverse bool   `json:"reverse,omitempty"`
	// KeysOnly leaves the values unread.
	KeysOnly bool `json:"keys_only,omitempty"`
}

// After is what is left of the selection once a key of it has been given.
func (s Selection) After(key string) Selection {
	if !s.Reverse {
		s.Start = max(s.Start, key+"\x00")
	} else if s.End == "" || key < s.End {
		s.End = key
	}
	return s
}

// ParseKeys reads {"keys": […]} as Parse would.
func ParseKeys(data []byte) ([]string, error) {
	s := scanner{data: data}
	var keys []string
	present := s.object([]string{"keys"}, func(string) {
		s.list(MaxReadKeys, func() {
			s.peek()
			start, key := s.pos, string(s.text())
			if err := checkKey(key); err != nil {
				s.failAt(start, err)
			}
			keys = append(keys, key)
		})
	})
	if s.end(); present == 0 {
		s.failAt(0, invalid(`a read needs the field "keys"`))
	}
	return keys, s.err.orNil()
}
