package ledger

import (
	"errors"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/envelope"
)

// Rehearse gives the outcome that a submission whose signatures are valid would have alone
// in the next block, made now. It changes nothing and holds up no block, so it reads
// through past, which gives the state that a committed block left.
func (l *Ledger) Rehearse(s *envelope.Submission, gateway chain.ID, now int64, past func(effects.Summary) effects.Reader) (effects.Outcome, error) {
	l.mu.RLock()
	head := l.head
	stage := &Ledger{chain: l.chain, ancestors: l.ancestors, open: l.open, rules: l.rules}
	l.mu.RUnlock()
	stage.store = readOnly{past(head.Summary)}
	x := stage.newExecution(chain.Header{Height: head.Header.Height + 1, Time: max(now, head.Header.Time)}, head.LastVersion()+1, 1)
	x.validators, x.unclaimed = head.Validators, listBodies(s.Bodies, 0)
	var out effects.Outcome
	if x.inheritRules(); x.err == nil {
		x.order(&attempt{Submission: s, route: route{gateway: gateway}}, &out)
	}
	return out, x.err
}

type readOnly struct{ effects.Reader }

func (readOnly) Apply([]*effects.Executed, *chain.Certificate) error { return errors.ErrUnsupported }
