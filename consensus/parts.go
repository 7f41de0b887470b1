package consensus

import (
	"time"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/consensus/message"
	"github.com/kauri-ledger/kauri/consensus/report"
	"github.com/kauri-ledger/kauri/internal/chain"
)

// parts is the jobs of a replica.
type parts struct {
	// What the replica knows. Any part may read these, and calls a method to change them.
	voter     *voter
	blocks    *blockTree
	decisions *decisions
	timing    *timing
	contact   *contact
	pool      *pool
	stock     *stock

	// A write passes through these, in order.
	forwarder *forwarder
	spreader  *spreader
	supply    *supply
	leader    *leader
	tree      *treeHost
	listener  *listener
	verifier  *verifier
	assembler *assembler
	seeker    *seeker
	follower  *follower
	tally     *tally
	committer *committer

	// These are the pacemaker, which replaces a leader that fails.
	watch      *watch
	auditor    *auditor
	stopwatch  *stopwatch
	pleas      *pleas
	reports    *reports
	witnesses  *witnesses
	complaints *complaints
	newViews   *newViews

	// These fit the tree and the leader to the map.
	surveyor *surveyor
	mover    *mover

	// These bring a replica, or a read, up to date.
	standings *standings
	fetcher   *fetcher
	catchUp   *catchUp
	serving   *serving
	reads     *reads
	recovery  *recovery
	readiness *readiness

	// These spare a large network hops and messages.
	previews   *previews
	roll       *rollCall
	enrolments *enrolments
}

// assemble makes the parts, and gives each what it needs.
func assemble(config Config, host contract.Host, stored contract.Stored) *Replica {
	s := &seat{process: &process{config: config, clock: clock{last: host.Now(), maxStep: config.Timeout / 4}}}
	s.host = &gate{host, s}
	s.suspectedAt = map[report.Suspected]time.Duration{}
	// They need each other, so all exist before any is filled in.
	p := parts{
		new(voter), new(blockTree), new(decisions), &timing{base: config.Timeout, plainTree: config.PlainTree}, new(contact), newPool(config.Work), newStock(),
		new(forwarder), new(spreader), new(supply), new(leader), new(treeHost),
		new(listener), new(verifier), new(assembler), new(seeker), new(follower), new(tally), new(committer),
		new(watch), new(auditor), new(stopwatch), new(pleas), new(reports), new(witnesses), new(complaints), new(newViews),
		new(surveyor), new(mover),
		new(standings), new(fetcher), new(catchUp), new(serving), new(reads), new(recovery), new(readiness),
		new(previews), new(rollCall), new(enrolments),
	}
	r := &Replica{s, p}
	s.step, s.height = r.step, func() uint64 { return p.blocks.root.Height }

	*p.voter = voter{chain: config.Chain, sign: config.Crypto.SignVote, store: config.Store, run: s.run}
	*p.blocks = blockTree{
		mayEndEpoch: config.Ledger.MayEndEpoch, weigh: config.Work, needed: r.neededTips,
		root: stored.Head.Ref(), rootTime: stored.Head.Time, rootCheckpoint: stored.Checkpoint.Digest(), nodes: map[chain.Hash]*node{},
	}
	*p.decisions = decisions{phases: config.Phases, blocks: p.blocks, assembler: p.assembler}

	answers := &answers{process: s.process, pool: p.pool, budgets: map[chain.ID]*budget{}}

	*p.forwarder = forwarder{
		seat: s, pool: p.pool, blocks: p.blocks, decisions: p.decisions, timing: p.timing, contact: p.contact, auditor: p.auditor, spreader: p.spreader, supply: p.supply,
		carried: map[chain.ID]*budget{},
	}
	*p.spreader = spreader{
		seat: s, stock: p.stock, pool: p.pool, blocks: p.blocks, timing: p.timing, supply: p.supply, surveyor: p.surveyor,
		relays: &relays{seat: s, stock: p.stock, pool: p.pool, timing: p.timing, surveyor: p.surveyor},
	}
	*p.supply = supply{seat: s, stock: p.stock, pool: p.pool, blocks: p.blocks, timing: p.timing, answers: answers, arrived: p.assembler.arrived, offers: newPool(config.Work)}
	*p.leader = leader{
		seat: s, voter: p.voter, blocks: p.blocks, decisions: p.decisions, timing: p.timing, contact: p.contact,
		pooled: p.pool, offers: p.supply.offers, supply: p.supply, follower: p.follower, newViews: p.newViews, reports: p.reports, adopt: r.adopt,
	}
	*p.tree = treeHost{seat: s, timing: p.timing, leader: p.leader, roll: p.roll, follower: p.follower, surveyor: p.surveyor, describe: r.Tree}
	*p.listener = listener{seat: s, contact: p.contact, verifier: p.verifier, peers: p.standings, follower: p.follower, roll: p.roll, newViews: p.newViews, witnesses: p.witnesses}
	*p.verifier = verifier{seat: s, voter: p.voter, decisions: p.decisions, recovery: p.recovery, adopt: r.adopt}
	*p.assembler = assembler{seat: s, stock: p.stock, blocks: p.blocks, voter: p.voter, decisions: p.decisions, timing: p.timing, forwarder: p.forwarder, fetchedAt: never}
	*p.seeker = seeker{seat: s, timing: p.timing, surveyor: p.surveyor, overdue: p.assembler.overdue}
	*p.follower = follower{
		seat: s, voter: p.voter, blocks: p.blocks, timing: p.timing,
		verifier: p.verifier, newViews: p.newViews, assembler: p.assembler, tally: p.tally, peers: p.standings, voted: p.leader.voted,
	}
	*p.tally = tally{seat: s, voter: p.voter, decisions: p.decisions, adopt: r.adopt}
	*p.committer = committer{
		seat: s, blocks: p.blocks, voter: p.voter, decisions: p.decisions,
		follower: p.follower, catchUp: p.catchUp, pool: p.pool, committed: r.committed,
	}

	*p.watch = watch{
		seat: s, voter: p.voter, blocks: p.blocks, decisions: p.decisions, timing: p.timing, contact: p.contact, auditor: p.auditor,
		complaints: p.complaints, leader: p.leader, peers: p.standings, reads: p.reads, pool: p.pool, forwarder: p.forwarder, reports: p.reports,
	}
	*p.auditor = auditor{seat: s, pool: p.pool, blocks: p.blocks, decisions: p.decisions, timing: p.timing, contact: p.contact, complaints: p.complaints, stopwatch: p.stopwatch}
	*p.stopwatch = stopwatch{
		seat: s, pool: p.pool, blocks: p.blocks, voter: p.voter, decisions: p.decisions, timing: p.timing, complaints: p.complaints,
		shownAt: never,
	}
	*p.pleas = pleas{seat: s, pool: p.pool, decisions: p.decisions, timing: p.timing, complaints: p.complaints}
	*p.reports = reports{seat: s, voter: p.voter, decisions: p.decisions, timing: p.timing, verifier: p.verifier, peers: p.standings}
	*p.witnesses = witnesses{seat: s, complaints: p.complaints}
	*p.complaints = complaints{seat: s, voter: p.voter, timing: p.timing, contact: p.contact, leader: p.leader, peers: p.standings, witnesses: p.witnesses, fail: r.failView}
	*p.newViews = newViews{seat: s, voter: p.voter, timing: p.timing, contact: p.contact, peers: p.standings, verifier: p.verifier, complaints: p.complaints, moveTo: r.enterView}

	*p.surveyor = surveyor{seat: s, timing: p.timing, decisions: p.decisions}
	*p.mover = mover{seat: s, decisions: p.decisions, contact: p.contact, surveyor: p.surveyor, auditor: p.auditor, stopwatch: p.stopwatch, pleas: p.pleas, complaints: p.complaints}

	*p.standings = standings{
		seat: s, voter: p.voter, decisions: p.decisions, contact: p.contact,
		verifier: p.verifier, catchUp: p.catchUp, complaints: p.complaints, answered: r.answered, told: map[chain.ID]time.Duration{},
	}
	*p.fetcher = fetcher{
		seat: s, voter: p.voter, blocks: p.blocks, decisions: p.decisions, timing: p.timing, contact: p.contact,
		follower: p.follower, assembler: p.assembler, catchUp: p.catchUp,
	}
	*p.catchUp = catchUp{
		seat: s, blocks: p.blocks, decisions: p.decisions, timing: p.timing, peers: p.standings, committer: p.committer, verifier: p.verifier, fetcher: p.fetcher,
		asked: map[chain.ID]request{}, resting: map[chain.ID]time.Duration{}, yields: map[chain.ID]yield{}, askedAt: never, gainedAt: never,
		scouts: &scouts{seat: s, blocks: p.blocks, decisions: p.decisions, verifier: p.verifier},
	}
	*p.serving = serving{
		process: s.process, blocks: p.blocks, answers: answers,
		readingBlocks: map[chain.ID]bool{}, readingSpan: map[chain.ID]bool{},
		waiting: map[chain.ID]*message.FetchSpan{}, served: map[chain.ID]uint64{},
	}
	polls := &poller{seat: s, decisions: p.decisions, timing: p.timing, lastNonce: uint64(max(0, host.Wall().UnixMicro()))}
	*p.reads = reads{seat: s, voter: p.voter, decisions: p.decisions, poller: polls, enrolments: p.enrolments}
	*p.recovery = recovery{seat: s, voter: p.voter, poller: polls, complaints: p.complaints, reads: p.reads, catchUp: p.catchUp}
	*p.readiness = readiness{seat: s, decisions: p.decisions, timing: p.timing, contact: p.contact, poller: polls, leader: p.leader, catchUp: p.catchUp}

	*p.previews = previews{seat: s, contact: p.contact, listener: p.listener}
	*p.roll = rollCall{seat: s, voter: p.voter, timing: p.timing, contact: p.contact, leader: p.leader, readers: p.enrolments}
	*p.enrolments = enrolments{seat: s, voter: p.voter, timing: p.timing, roll: p.roll, verifier: p.verifier, reads: p.reads, lastAt: never}
	return r
}
