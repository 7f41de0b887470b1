package overlay

import (
	"slices"

	"github.com/kauri-ledger/kauri/overlay/limits"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// The room for messages that came before their wave is shared out by sender, so
// a flood crowds out nobody else. The root, whose shards usually come early, has more.
const (
	earlyBytes        = limits.Early
	earlyMessageBytes = 2 << 10 // the least that a message is charged
)

type earlyMessage struct {
	from    int
	seq     uint64
	message waves.Message
	size    int
}

type earlyMessages struct {
	held []earlyMessage
	used map[int]int
}

func (e *earlyMessages) hold(m earlyMessage, room int) {
	m.size = max(m.size, earlyMessageBytes)
	if e.used[m.from]+m.size > room {
		return
	}
	if e.used == nil {
		e.used = map[int]int{}
	}
	e.used[m.from] += m.size
	e.held = append(e.held, m)
}

// release gives the messages of one wave, and drops those too old to matter.
func (e *earlyMessages) release(seq uint64) (released []earlyMessage) {
	e.held = slices.DeleteFunc(e.held, func(m earlyMessage) bool {
		if m.seq == seq {
			released = append(released, m)
		} else if m.seq+window > seq {
			return false
		}
		e.used[m.from] -= m.size
		return true
	})
	return released
}
