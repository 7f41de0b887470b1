package api

import (
	"errors"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// maxAnswerBytes ends a page whose keys and values come to so much.
const maxAnswerBytes = maxPageBytes / 2

// maxHiddenAuthors is the most versions in a page of history whose transactions the account may not see.
const maxHiddenAuthors = 128

// An answerer works out what validators sign. Every correct one must get the same answer, so it
// reads only as of the subject's height, whatever has committed since. It is the attest.Ledger.
type answerer struct {
	store   *storage.DB
	open    bool
	fresh   *freshness
	keys    *keyReader
	records *records
	streams *streamer
}

func (a *answerer) Validators() *chain.Validators { return a.store.Ledger().Validators() }

func (a *answerer) Height() (uint64, <-chan struct{}) {
	committed := a.fresh.changed.wait()
	return a.fresh.height(), committed
}

// An inquiry is one subject being answered.
type inquiry struct {
	*answerer
	*proofcore.Question
	// as stands for the account's own request, with its rights as of the block.
	as    *call
	block effects.Summary
	out   *proofcore.Answer
	bytes int
	pause func() error
}

var errBadQuestion = invalidParameter.because("the question does not fit its kind")

// Answer takes a subject from a peer, so it assumes nothing of it.
func (a *answerer) Answer(s *proofcore.Subject, pause func() error) (*proofcore.Statement, error) {
	// A replica that began from a snapshot has the headers below it, but not the rules and accounts of their time.
	if lowest := a.store.Lowest(); s.Height+1 < lowest {
		return nil, &storage.PrunedError{Lowest: lowest}
	}
	block, err := a.store.Summary(s.Height)
	if err != nil {
		return nil, err
	}
	statement := &proofcore.Statement{Subject: *s, Time: block.Header.Time}
	in := &inquiry{answerer: a, Question: &s.Question, as: &call{caller: caller{open: a.open}}, block: block, out: &statement.Answer, pause: pause}
	if err := in.identify(s); err != nil {
		return nil, err
	}
	answer := map[proofcore.Kind]func() error{
		proofcore.Value: in.read, proofcore.Reads: in.read, proofcore.List: in.list, proofcore.History: in.history, proofcore.Changes: in.changes,
		proofcore.Transaction: in.receipts, proofcore.Receipts: in.receipts, proofcore.Blocks: in.headers, proofcore.Block: in.wholeBlock,
		proofcore.Accounts: in.accounts, proofcore.Rules: in.rules, proofcore.Members: in.members, proofcore.Recipients: in.recipients,
		proofcore.Governance: in.decisions, proofcore.Proposals: in.proposals,
	}[in.Kind]
	if answer == nil {
		return nil, errBadQuestion
	}
	return statement, answer()
}

func (in *inquiry) identify(s *proofcore.Subject) error {
	if s.Account == "" {
		if !in.open || s.Credential != (chain.Hash{}) {
			return errNoCredential
		}
		return nil
	}
	account, err := in.store.AsOf(in.block.LastVersion()).Account(s.Account)
	if err != nil {
		return orMissing(err, unauthenticated, "the account has been deleted")
	}
	if s.Credential != (chain.Hash{}) && !slices.ContainsFunc(account.Tokens, func(token chain.Hash) bool { return proofcore.CredentialOf(token) == s.Credential }) {
		return unauthenticated.because("the token has been revoked")
	}
	in.as.caller.account = &account.Account
	return nil
}

// height is the one to read at.
func (in *inquiry) height() (uint64, error) {
	height := in.block.Header.Height
	if in.At != nil {
		if *in.At >= in.block.Header.Time {
			return 0, errNotSettled(&in.block, "try again")
		}
		var err error
		if height, err = in.keys.heightAt(*in.At); err != nil {
			return 0, err
		}
	}
	switch wanted := in.Question.Height; {
	case wanted == nil:
		return height, nil
	case *wanted > in.block.Header.Height:
		return 0, errFutureHeight(in.block.Header.Height, *wanted)
	case in.At != nil && *wanted != height:
		return 0, errBadCursor
	default:
		return *wanted, nil
	}
}

// hasRoom reports whether the page takes another item, and otherwise notes that there is more.
func (in *inquiry) hasRoom(items int) bool {
	in.out.More = items >= max(in.Limit, 1) || in.bytes >= maxAnswerBytes
	return !in.out.More
}

func (in *inquiry) add(item proofcore.Item) {
	// Storage gives the erasures that this replica has reached, and other validators may be elsewhere.
	if seal := item.Seal; seal != nil && seal.Erased != nil && seal.Erased.Version > in.block.LastVersion() {
		item.Seal = new(*seal)
		item.Seal.Erased = nil
	}
	in.out.Items, in.bytes = append(in.out.Items, item), in.bytes+len(item.Key)+len(item.Value.Data)+len(item.Memo)
}

func (in *inquiry) read() error {
	if in.Kind == proofcore.Value && len(in.Keys) != 1 {
		return errBadQuestion
	}
	for _, key := range in.Keys {
		if err := in.as.caller.requireRead(key); err != nil {
			return err
		}
	}
	height, err := in.height()
	if err != nil {
		return err
	}
	if in.Kind == proofcore.Reads {
		in.out.Height = height
	}
	for i, key := range in.Keys {
		item, err := in.store.Get(key, height)
		if errors.Is(err, storage.ErrNotFound) {
			item = txn.Item{Key: key, Deleted: true}
		} else if err != nil {
			return err
		}
		if in.add(proofcore.Item{Item: item}); in.bytes > maxPageBytes {
			return errTooManyBytes(i, height)
		}
	}
	return nil
}

func (in *inquiry) list() (err error) {
	if in.out.Height, err = in.height(); err != nil {
		return err
	}
	if in.out.Readable, err = in.as.caller.readable(in.Prefix); err != nil {
		return err
	}
	for item, err := range in.keys.selected(in.Question, in.out.Readable, in.out.Height, in.pause) {
		if err != nil || !in.hasRoom(len(in.out.Items)) {
			return err
		}
		in.add(proofcore.Item{Item: item})
	}
	return nil
}

// history says that there is more wherever pruning may have taken some, and refuses a page that it has taken whole.
func (in *inquiry) history() error {
	if len(in.Keys) != 1 {
		return errBadQuestion
	}
	if err := in.as.caller.requireRead(in.Keys[0]); err != nil {
		return err
	}
	span, err := in.keys.spanOf(in.Question, in.block.LastVersion())
	if err != nil {
		return err
	}
	for v, err := range in.keys.versions(&in.as.caller, in.Keys[0], span) {
		if err != nil || !in.hasRoom(len(in.out.Items)) {
			return err
		}
		in.add(v.Item)
		// Where the page ends must not tell the size of a transaction that the account may not see.
		if span.Below = v.Version; v.hidden() {
			in.bytes += maxAnswerBytes / maxHiddenAuthors
		} else {
			in.bytes += v.read / (maxAuthorBytes / maxAnswerBytes)
		}
	}
	below, err := in.keys.prunedPart(span)
	if in.out.More = below > 0; in.out.More && (len(in.out.Items) == 0 || in.store.Lowest() > in.block.Header.Height+1) {
		return in.keys.errHistoryPruned()
	}
	return err
}

// changes ends a page between transactions, so Through says exactly how far it is complete.
func (in *inquiry) changes() error {
	last := in.block.LastVersion()
	f := &feed{server: in.streams, call: in.as, prefix: in.Prefix, transactions: true, resumed: len(in.IDs) > 0, next: in.From}
	if f.next == 0 {
		f.next = last + 1
	}
	var after *chain.Hash
	if f.resumed {
		after = &in.IDs[0]
	}
	if err := in.streams.holdsPosition(f.next-1, after); err != nil {
		return err
	}
	if err := f.checkRights(); err != nil {
		return err
	}
	in.out.Readable, in.out.Through = f.readable, max(f.next-1, min(last, f.next+feedVersions))
	if f.next <= in.out.Through {
		if err := in.addChanges(f); err != nil {
			return err
		}
	}
	block, err := in.streams.blockOf(in.out.Through)
	in.out.Block, in.out.More = block.Checkpoint.Block, false
	return err
}

func (in *inquiry) addChanges(f *feed) error {
	for ordered, err := range in.streams.news.Transactions(f.filter(), f.next, in.out.Through) {
		if err != nil {
			return err
		}
		changes, err := f.changesOf(ordered)
		if err != nil {
			return err
		}
		r := &ordered.Receipt
		if len(changes) > 0 && !in.hasRoom(len(in.out.Items)) {
			in.out.Through = r.Version - 1
			return nil
		}
		if len(changes) == 0 {
			continue
		}
		seen, err := f.seesSender(ordered)
		if err != nil {
			return err
		}
		for _, item := range changes {
			change := proofcore.Item{Item: item, Time: r.Time, Block: f.named.Checkpoint.Block}
			if seen {
				change.ID, change.Account, change.Memo = r.ID, ordered.Submission.Account, ordered.Submission.Transaction.Memo
			}
			in.add(change)
		}
	}
	return nil
}
