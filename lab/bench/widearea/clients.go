package widearea

import (
	"context"
	"time"

	"github.com/kauri-ledger/kauri/lab/bench"
)

// clientPatience is how long a client waits for an answer before it sends another request.
const clientPatience = 30 * time.Second

func (t *trial) load(ctx context.Context) (_ bench.Target, _ bench.Load, err error) {
	load := bench.Load{PairBytes: pairBytes, Warmup: t.Warmup, Duration: t.Duration}
	placed := &placement{trial: t}
	placed.target, load.Clients, load.Batch = t.system.clients(t.nodes, t.Case)
	if _, isChain := placed.target.(bench.Chain); isChain {
		return followed{placed}, load, nil
	}
	if !t.Payments {
		return placed, load, nil
	}
	admin, err := bench.AdminOf(t.nodes, t.processes.Dir)
	if err == nil {
		err = admin.PutMoneyRule(ctx)
	}
	if err == nil {
		placed.target, err = admin.OpenAccounts(ctx)
	}
	return paying{placed}, load, err
}

// paying is a placement of payments.
type paying struct{ *placement }

func (p paying) Confirm(ctx context.Context, _ int, pair bench.Pair) error {
	replica, _ := p.trial.furthest()
	return p.target.(bench.Confirmer).Confirm(ctx, replica, pair)
}

// A placement sends each request to the replica that the case calls for.
type placement struct {
	trial  *trial
	target bench.Target
	// visits counts a lone client's requests.
	visits int
}

func (p *placement) Write(ctx context.Context, client int, pairs []bench.Pair) (bench.Outcome, error) {
	if p.trial.Gateway != Nobody {
		client = p.trial.Gateway
	} else if p.trial.Clients == 1 {
		client, p.visits = p.visits, p.visits+1
	}
	ctx, cancel := context.WithTimeout(ctx, clientPatience)
	defer cancel()
	return p.target.Write(ctx, client, pairs)
}

// Read asks the replica that is furthest ahead, since one on a thin link may be far behind.
func (p *placement) Read(ctx context.Context, _ int, key []byte) ([]byte, error) {
	replica, _ := p.trial.furthest()
	return p.target.Read(ctx, replica, key)
}

// followed is a bench.Chain that follows whichever replica is furthest ahead. Its heights are counts of transactions.
type followed struct{ *placement }

func (f followed) Height(context.Context) (int64, error) {
	_, transactions := f.trial.furthest()
	return transactions, nil
}

func (followed) Transactions(_ context.Context, above, upTo int64) (int64, error) {
	return upTo - above, nil
}
