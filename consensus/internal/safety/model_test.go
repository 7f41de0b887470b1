package safety

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/internal/chain"
)

var (
	modelPhases       = flag.Int("model.phases", 2, "the phases of the search for conflicting commits")
	modelCertificates = flag.Int("model.certificates", 5, "how many certificates that search may form; a fork needs twice the phases or more")
)

// The model has four replicas. One is Byzantine, leads every view and signs
// anything, so two correct votes make a certificate. A vote that completes none
// only binds its voter, and any run can be sorted by view; so a step is a whole
// certificate, or everyone entering the next view.
const modelViews = 4

// modelBlocks is genesis and two branches, each block named by its path.
var modelBlocks = []string{"", "a", "aa", "aaa", "b", "bb", "bbb"}

func modelRef(name string) (ref chain.Ref) {
	ref.Height = uint64(copy(ref.Hash[:], name))
	return ref
}

func modelName(ref chain.Ref) string { return string(ref.Hash[:ref.Height]) }

func modelExtends(tip, ancestor chain.Ref) bool {
	return tip.Height >= ancestor.Height && string(tip.Hash[:ancestor.Height]) == string(ancestor.Hash[:ancestor.Height])
}

type modelState struct {
	voters       [3]voteState
	newView      message.NewViewCertificate
	certificates []*chain.Certificate
	committed    chain.Ref
}

type modelSearch struct {
	phases, limit int
	seen          map[string]bool
	// unasked counts the rounds that a replica could make for itself.
	unasked int
	// ids gives each distinct certificate a number, for keys.
	ids   map[string]*chain.Certificate
	index map[*chain.Certificate]uint16
}

func (m *modelSearch) intern(ballot chain.Ballot) *chain.Certificate {
	key := []byte{byte(ballot.View)}
	for _, rung := range ballot.Ladder {
		key = append(key, byte(rung.Height), rung.Hash[0])
	}
	if m.ids[string(key)] == nil {
		c := &chain.Certificate{Ballot: ballot}
		m.ids[string(key)], m.index[c] = c, uint16(len(m.index))
	}
	return m.ids[string(key)]
}

// isNew treats the three correct replicas as alike.
func (m *modelSearch) isNew(s *modelState) bool {
	var voters [3]uint32
	for i, v := range s.voters {
		voters[i] = uint32(m.index[v.High])<<16 | uint32(v.LastTip.Hash[0])<<8 | uint32(v.LastTip.Height)<<1
		if v.Voted {
			voters[i]++
		}
	}
	slices.Sort(voters[:])
	var certificates []uint32
	for _, c := range s.certificates {
		certificates = append(certificates, uint32(m.index[c]))
	}
	slices.Sort(certificates)
	key := []byte{byte(s.voters[0].View)}
	if s.newView != nil {
		key = append(key, byte(s.newView.Highest().View), byte(s.newView.Highest().Height))
	}
	for _, n := range append(voters[:], certificates...) {
		key = append(key, byte(n), byte(n>>8), byte(n>>16), byte(n>>24))
	}
	if m.seen[string(key)] {
		return false
	}
	m.seen[string(key)] = true
	return true
}

// explore gives the steps to a conflicting commit, last first, or nil.
func (m *modelSearch) explore(s *modelState) []string {
	if len(s.certificates) > m.limit || !m.isNew(s) {
		return nil
	}
	view := s.voters[0].View
	for _, justify := range s.certificates {
		for _, tip := range modelBlocks {
			round := &message.Round{Tip: modelRef(tip), Justify: justify, NewView: s.newView}
			for absent := range s.voters {
				if trace := m.certify(*s, round, absent); trace != nil {
					return append(trace, fmt.Sprintf("view %d: all but replica %d vote for %q, justified by %q of view %d", view, absent, tip, modelName(justify.Tip()), justify.View))
				}
			}
		}
	}
	// A replica may vote unasked for its own round. The leader's rounds above include it, so it adds no behaviour.
	for _, certificate := range s.certificates {
		for _, v := range s.voters {
			v.observe(certificate)
			if round, may := v.ownRound(); may {
				if m.unasked++; !slices.Contains(s.certificates, round.Justify) || !slices.Contains(modelBlocks, modelName(round.Tip)) || v.mayVote(view, &round, modelExtends) != nil {
					return []string{fmt.Sprintf("view %d: a replica's own round for %q is one that the search does not try, or the rules refuse", view, modelName(round.Tip))}
				}
			}
		}
	}
	if view == modelViews {
		return nil
	}
	// The leader's best new-view certificate leaves out the correct replica that knows most.
	next, ranks := *s, []chain.Rank{}
	for i := range next.voters {
		next.voters[i].enter(view + 1)
		ranks = append(ranks, next.voters[i].High.Rank())
	}
	slices.SortFunc(ranks, chain.Rank.Compare)
	next.newView = message.NewViewCertificate{{Rank: ranks[0]}, {Rank: ranks[1]}}
	return m.explore(&next)
}

func (m *modelSearch) certify(s modelState, round *message.Round, absent int) []string {
	view := s.voters[0].View
	for i := range s.voters {
		if i != absent {
			if s.voters[i].mayVote(view, round, modelExtends) != nil {
				return nil
			}
			s.voters[i].record(round)
		}
	}
	c := m.intern(chain.Ballot{Epoch: 1, View: view, Ladder: ladderOf(view, round, m.phases)})
	if slices.Contains(s.certificates, c) {
		return nil
	}
	if rung := c.LastRung(); commits(c.Ladder, m.phases) && !modelExtends(s.committed, rung) {
		if !modelExtends(rung, s.committed) {
			return []string{fmt.Sprintf("conflicting commits: %q and %q", modelName(s.committed), modelName(rung))}
		}
		s.committed = rung
	}
	s.certificates = append(slices.Clip(s.certificates), c)
	return m.explore(&s)
}

func TestNoConflictingCommitsInTheModel(t *testing.T) {
	m := &modelSearch{phases: *modelPhases, limit: *modelCertificates, seen: map[string]bool{}, ids: map[string]*chain.Certificate{}, index: map[*chain.Certificate]uint16{}}
	start := modelState{certificates: []*chain.Certificate{m.intern(chain.Anchor(1, modelRef("")).Ballot)}}
	for i := range start.voters {
		start.voters[i] = voteState{Epoch: 1, View: 1, High: start.certificates[0]}
	}
	if trace := m.explore(&start); trace != nil {
		slices.Reverse(trace)
		t.Fatal("\n" + strings.Join(trace, "\n"))
	}
	if m.unasked == 0 {
		t.Error("no replica could ever vote unasked")
	}
	t.Logf("%d phases, up to %d certificates: %d states", m.phases, m.limit, len(m.seen))
}
