package faults

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/overlay/lanes"
	"github.com/kauri-ledger/kauri/overlay/topology"
	"github.com/kauri-ledger/kauri/overlay/waves"
)

// A strategy is what f colluding replicas do. The search draws and mutates them.
type strategy struct {
	// Seats is which replicas they are: "leaders" in the order of views, "inner" nodes of the first view, or "leaves".
	Seats string
	// Hold treats each kind of message that they send. Some limits that to half the recipients.
	Hold map[string]treatment `json:",omitempty"`
	Some bool                 `json:",omitempty"`
	// A faulty leader takes entries from others only after IntakeMS, and claims a Load. With Favour it takes junk at once.
	IntakeMS, Load int  `json:",omitempty"`
	Favour         bool `json:",omitempty"`
	// Each sends an entry of its own every JunkMS, with JunkBytes of padding and JunkConditions to test.
	// JunkWay is to the "leader", to the "others", to "everyone", or "spread" to just a quorum, and to the rest after JunkLateMS if that is set.
	JunkMS, JunkBytes, JunkConditions, JunkLateMS int    `json:",omitempty"`
	JunkWay                                       string `json:",omitempty"`
	// With Feign they say that they are dissatisfied with every correct leader.
	Feign bool `json:",omitempty"`
	// Also holds scripted behaviours.
	Also []string `json:",omitempty"`
}

type treatment struct {
	DelayMS, DropPercent int `json:",omitempty"`
}

var messageKinds = []string{"rounds", "heartbeats", "votes", "shards", "payload", "haves", "standings", "answers"}

func kindOf(m message.Message) string {
	switch m := m.(type) {
	case *message.Wave:
		if m.Heartbeat {
			return "heartbeats"
		}
		return "rounds"
	case *waves.Votes, *message.Vote:
		return "votes"
	case *waves.Shard:
		return "shards"
	case *message.Payload:
		return "payload"
	case *message.Have:
		return "haves"
	case *message.Standing:
		return "standings"
	case *message.Entries, *message.Blocks, *message.Span:
		return "answers"
	}
	return ""
}

func (s strategy) String() string {
	text, _ := json.Marshal(s) // It is plain data.
	return string(text)
}

// mutated changes one thing. Delays are drawn on a log scale, so that each timer has some just inside it.
func (s strategy) mutated(random *rand.Rand) strategy {
	logScale := func(low, high float64) int { return int(low * math.Pow(high/low, random.Float64())) }
	nudged := func(value int, low, high float64) int {
		if value > 0 && random.IntN(2) == 0 {
			return int(min(float64(value)*(0.7+0.7*random.Float64()), high))
		}
		return logScale(low, high) * min(random.IntN(5), 1)
	}
	oneOf := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	s.Hold = maps.Collect(maps.All(s.Hold))
	switch kind := oneOf(messageKinds...); random.IntN(12) {
	case 0:
		s.Seats = oneOf("leaders", "inner", "leaves")
	case 1, 2, 3:
		s.Hold[kind] = treatment{DelayMS: nudged(s.Hold[kind].DelayMS, 5, 3000)}
	case 4:
		s.Hold[kind] = treatment{DropPercent: nudged(s.Hold[kind].DropPercent, 10, 100)}
	case 5:
		s.Some = !s.Some
	case 6:
		s.IntakeMS, s.Favour = nudged(s.IntakeMS, 10, 30_000), random.IntN(2) == 0
	case 7:
		s.Load = nudged(s.Load, 1<<18, 8<<20)
	case 8:
		s.JunkMS, s.JunkBytes, s.JunkConditions = nudged(s.JunkMS, 100, 2000), nudged(s.JunkBytes, 100, 100_000), nudged(s.JunkConditions, 1, 900)
		s.JunkWay, s.JunkLateMS = oneOf("leader", "others", "everyone", "spread"), nudged(s.JunkLateMS, 100, 3000)*random.IntN(2)
	case 9, 10:
		s.Feign = !s.Feign
	default:
		s.Also = []string{oneOf("lie about its links", "claim what it lacks", "drop what it should relay", "claim to be cut off", "flood complaints", "send bad votes")}
	}
	return s
}

// scaled multiplies its delays.
func (s strategy) scaled(by float64) strategy {
	s.IntakeMS, s.Hold = int(float64(s.IntakeMS)*by), maps.Clone(s.Hold)
	for kind, t := range s.Hold {
		s.Hold[kind] = treatment{DelayMS: int(float64(t.DelayMS) * by), DropPercent: t.DropPercent}
	}
	return s
}

// faulty gives their positions. As leaders they have the first of so many terms, and as large a share of those as of a whole rotation.
func (s strategy) faulty(shape *topology.Shape, terms int) []int {
	plan := shape.Plan(1)
	order := slices.Concat(plan.Inner()[1:], plan.Leaves())
	switch s.Seats {
	case "leaders":
		order = nil
		for view := range shape.Size() {
			if view < (terms+1)/3 || view >= terms {
				order = append(order, shape.Root(uint64(1+view)))
			}
		}
	case "leaves":
		slices.Reverse(order)
	}
	return order[:chain.Faults(shape.Size())]
}

// takeOver makes a replica Byzantine, with no behaviour yet.
func (c *cluster) takeOver(r *replica) *adversary {
	r.turn("twin")
	return &adversary{c, r, "strategy", r.Tamper}
}

func (s strategy) adopt(a *adversary) {
	targeted := func(to chain.ID) bool { return !s.Some || to%2 == 0 }
	intercept(a, func(to chain.ID, m message.Message, lane lanes.Lane) bool {
		t := s.Hold[kindOf(m)]
		if !targeted(to) {
			t = treatment{}
		}
		w, isWave := m.(*message.Wave)
		claims := isWave && w.Heartbeat && s.Load > 0 && a.leads()
		if t == (treatment{}) && !claims {
			return false
		}
		frame := m.Frame()
		if claims {
			pulse := *w.Pulse
			pulse.Load = s.Load
			beat := &waves.Wave{Stamp: w.Stamp, Heartbeat: true, Revision: w.Revision, Note: pulse.Note()}
			beat.Seal(a.chain, a.self.Config.Crypto.SignWave)
			frame = beat.Frame()
		}
		if a.Rand.IntN(100) >= t.DropPercent {
			a.emitLater(time.Duration(t.DelayMS)*time.Millisecond, to, lane, frame)
		}
		return true
	})
	cling(a)
	// Their own replicas would ask for an accomplice to be replaced.
	intercept(a, func(chain.ID, *message.Handover, lanes.Lane) bool { return a.faulty(a.self.leader) })
	if s.IntakeMS > 0 {
		a.self.Ignore = func(from chain.ID, m message.Message) bool {
			late := a.leads() && targeted(from)
			switch m := m.(type) {
			case *message.Forward:
				late = late && (!s.Favour || !a.junk[m.Entry.Hash])
			case *message.Have:
				if junk := slices.DeleteFunc(slices.Clone(m.Entries), func(h chain.Hash) bool { return !a.junk[h] }); late && s.Favour && len(junk) > 0 {
					a.self.Replica.Receive(from, &message.Have{Epoch: m.Epoch, Height: m.Height, Entries: junk})
				}
			default:
				late = false
			}
			if late {
				a.self.After(time.Duration(s.IntakeMS)*time.Millisecond, func() { a.self.Replica.Receive(from, m) })
			}
			return late
		}
	}
	if s.JunkMS > 0 {
		// Among many, they share the sending of what five would, since every replica must execute it all.
		interval := time.Duration(s.JunkMS*max(chain.Faults(a.voters), 5)/5) * time.Millisecond
		a.every(interval, func(status report.Status) { s.sendJunk(a, status) })
	}
	if s.Feign {
		a.self.turn("feign dissatisfaction")
	}
	for _, name := range s.Also {
		a.self.turn(name)
	}
}

func (a *adversary) leads() bool { return a.self.Up() && a.self.leader == a.self.ID }

func (s strategy) sendJunk(a *adversary, status report.Status) {
	conditions := strings.TrimSuffix(strings.Repeat(`{"key":"padding","exists":true},`, s.JunkConditions), ",")
	payload := fmt.Sprintf(`{"nonce":"junk %x","if":[%s],"ops":[{"op":"put","key":"junk","value":"%s"}]}`, a.Rand.Uint64(), conditions, strings.Repeat("j", s.JunkBytes))
	entry := envelope.Gateway{}.Entry(a.submission(payload, "", nil, envelope.Bearer{}))
	a.junk[entry.Hash] = true
	switch forward := (&message.Forward{Height: status.Height, Entry: entry}); s.JunkWay {
	case "leader":
		a.emit(status.Leader, lanes.Forward, forward.Frame())
	case "others":
		a.emitAll(lanes.Forward, forward, status.Leader)
	case "everyone":
		a.emitAll(lanes.Forward, forward)
	default:
		var left []chain.ID
		for _, r := range a.running()[:chain.Faults(a.voters)] {
			if r.ID != status.Leader {
				left = append(left, r.ID)
			}
		}
		payload := &message.Payload{Height: status.Height, Entry: entry}
		a.emitAll(lanes.Forward, payload, left...)
		for i := 0; s.JunkLateMS > 0 && i < len(left); i++ {
			a.emitLater(time.Duration(s.JunkLateMS)*time.Millisecond, left[i], lanes.Forward, payload.Frame())
		}
		// Its own replica holds the entry too, and so votes as soon as any.
		a.self.Replica.Receive(a.self.ID, payload)
	}
}
