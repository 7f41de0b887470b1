package verified

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/sdk/go/internal/checking"
)

const (
	keyNotFound   = "key_not_found"
	membersRoute  = "/v1/proofs/members"
	receiptsRoute = "/v1/proofs/receipts"
)

// isOpinion is true of the routes that give one replica's own view, and of a dry run.
func isOpinion(route string) bool {
	return slices.Contains([]string{"/v1/status", "/v1/tree", "/v1/evidence", "/v1/transactions", "/healthz", "/readyz"}, route) ||
		strings.HasPrefix(route, "/v1/dev/")
}

// An inquiry is a read, put as a request for its proof.
type inquiry struct {
	checking.Request
	question  proofcore.Question
	minHeight uint64
	// saved is set if the caller wants the proof itself.
	saved bool
	// receipt is the id of the one receipt that is wanted, if it is asked for by its nonce.
	receipt *chain.Hash
}

// attested gives the route and the kind of question that stand for a plain route.
var attested = map[string]struct {
	route string
	kind  proofcore.Kind
}{
	"/v1/kv": {"/v1/proofs", proofcore.List}, "/v1/reads": {"/v1/proofs/reads", proofcore.Reads}, "/v1/history": {"/v1/proofs/history", proofcore.History},
	"/v1/blocks": {"/v1/proofs/blocks", proofcore.Blocks}, "/v1/accounts": {"/v1/proofs/accounts", proofcore.Accounts},
	"/v1/rules": {"/v1/proofs/rules", proofcore.Rules}, "/v1/members": {membersRoute, proofcore.Members},
	"/v1/governance": {"/v1/proofs/governance", proofcore.Governance}, "/v1/proposals": {"/v1/proofs/proposals", proofcore.Proposals},
	"/v1/recipients":     {"/v1/proofs/recipients", proofcore.Recipients},
	"/v1/proofs/changes": {"/v1/proofs/changes", proofcore.Changes}, receiptsRoute: {receiptsRoute, proofcore.Receipts},
}

// nameInPath gives the parameter that stands for the rest of a path.
var nameInPath = map[string]string{"/v1/kv": "key", "/v1/history": "key", "/v1/blocks": "block", "/v1/accounts": "name", "/v1/proposals": "id"}

func inquiryOf(r checking.Request) (in *inquiry, err error) {
	in = &inquiry{Request: r}
	in.Query = url.Values{}
	maps.Copy(in.Query, r.Query)
	query := proofcore.Query{Values: in.Query}
	if in.minHeight, err = query.Number("min_height", 0); err != nil {
		return nil, err
	}
	if strings.HasPrefix(r.Path, "/v1/transactions/") {
		return in, in.nameTransaction()
	}
	for plain, to := range attested {
		if rest, found := strings.CutPrefix(r.Path, plain+"/"); found && nameInPath[plain] != "" {
			if rest, err = url.PathUnescape(rest); err != nil {
				return nil, err
			}
			in.Query.Set(nameInPath[plain], rest)
		} else if r.Path != plain && r.Path != to.route {
			continue
		}
		in.Path, in.saved = to.route, r.Path == to.route && plain != to.route
		return in, in.ask(query, to.kind)
	}
	return nil, fmt.Errorf("nothing can prove a reply of %.100s", r.Path)
}

func (in *inquiry) ask(query proofcore.Query, kind proofcore.Kind) (err error) {
	if kind == proofcore.List && query.Has("key") {
		kind = proofcore.Value
	} else if kind == proofcore.Blocks && query.Has("block") {
		kind = proofcore.Block
	}
	if in.question, err = query.Question(kind, slices.Concat(in.Query["key"], in.Query["name"], in.Query["id"])...); err != nil || in.Body == nil {
		return err
	}
	var names struct {
		Keys, Nonces []string
		IDs          []chain.Hash
	}
	err = json.Unmarshal(in.Body, &names)
	in.question.Keys, in.question.IDs, in.question.Nonces = names.Keys, names.IDs, names.Nonces
	return err
}

// nameTransaction asks by the nonce if there is one, since that finds a receipt even once its block is pruned.
func (in *inquiry) nameTransaction() (err error) {
	var id chain.Hash
	in.Path, in.saved = strings.CutSuffix(in.Path, "/proof")
	if id.UnmarshalText([]byte(path.Base(in.Path))) != nil {
		return errors.New("a transaction's id is 64 hex digits")
	}
	// The plain route gives the results of adds. A proof has them only if it is asked to.
	if !in.saved {
		in.Query.Set("results", "true")
	}
	results, err := proofcore.Query{Values: in.Query}.Flag("results", false)
	if err != nil {
		return err
	}
	nonces := in.Query["nonce"]
	if in.Query.Del("nonce"); nonces == nil || in.saved {
		in.Path, in.question = "/v1/transactions/"+id.String()+"/proof", proofcore.Question{Kind: proofcore.Transaction, IDs: []chain.Hash{id}, Results: results}
		return nil
	}
	in.Path, in.question, in.receipt = receiptsRoute, proofcore.Question{Kind: proofcore.Receipts, Nonces: nonces, Results: results}, &id
	in.Body, err = json.Marshal(map[string][]string{"nonces": nonces})
	return err
}

// foundReceipt reports whether the answer has the receipt that was asked for by its nonce.
// That receipt has another id if the nonce was used before the chain was refounded.
func (in *inquiry) foundReceipt(a *proofcore.Attested) bool {
	isSought := len(in.question.Nonces) == 1 && txn.ID(a.Chain, a.Account, in.question.Nonces[0]) == *in.receipt
	return len(a.Answer.Receipts) == 1 && (a.Answer.Receipts[0].ID == *in.receipt || isSought)
}

// render writes the answer as the plain route would. It starts from what was checked, and never from the replica's text.
func (in *inquiry) render(a *proofcore.Attested) ([]byte, error) {
	absent := func(code, what string) ([]byte, error) {
		detail := fmt.Sprintf("there is no %s %q, as attested at height %d", what, a.Question.Keys[0], a.Height)
		return nil, &kauri.Error{Status: http.StatusNotFound, Code: code, Detail: detail}
	}
	switch kind := a.Kind(); {
	case in.saved:
		return append(a.AppendJSON(nil), '\n'), nil
	case kind == proofcore.Absence:
		return absent(keyNotFound, "key")
	case kind == proofcore.Accounts && len(a.Question.Keys) > 0 && len(a.Answer.Accounts) == 0:
		return absent("account_not_found", "account")
	case kind == proofcore.Proposals && len(a.Question.Keys) > 0 && len(a.Answer.Items) == 0:
		return absent("proposal_not_found", "proposal")
	case in.receipt != nil && !in.foundReceipt(a):
		return nil, &kauri.Error{Status: http.StatusNotFound, Code: "transaction_not_found", Detail: "the validators have no receipt for that nonce yet"}
	case in.receipt != nil:
		return a.Answer.Receipts[0].MarshalJSON()
	case kind == proofcore.Receipts || kind == proofcore.Changes:
		return a.AppendJSON(nil), nil
	}
	return a.AppendPlainJSON(nil), nil
}
