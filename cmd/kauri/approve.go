package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// A submission holds the flags of commands whose transaction may need approvals.
type submission struct {
	proposal, nonce string
	force           bool
	// bodies holds those of the transaction's sealed values.
	bodies [][]byte
}

func (how *submission) addFlags(cmd *cobra.Command, membership bool) {
	addProposeFlag(cmd, &how.proposal)
	addNonceFlag(cmd, &how.nonce)
	if membership {
		cmd.Flags().BoolVar(&how.force, "force", false, "change the members even if that leaves no reachable quorum, or upgrade without some validators")
	}
}

func addProposeFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVar(path, "propose", "", "sign and save to a new `file`, or - for standard output, for others to approve, instead of submitting")
	cmd.Flags().BoolFunc("ask", "sign it, put it on the ledger for others to approve with 'kauri proposal', and print its id", func(text string) error {
		asked, err := strconv.ParseBool(text)
		if asked {
			*path = toInbox
		}
		return err
	})
	cmd.MarkFlagsMutuallyExclusive("propose", "ask")
}

// toInbox stands in the place of a proposal's path, as no path can, if it goes to the ledger.
const toInbox = "\x00"

func addSignerFlag(cmd *cobra.Command, signers *[]string) {
	cmd.Flags().StringSliceVar(signers, "signer", nil, "`account` that must sign too, with 'kauri approve'; repeat for more")
}

var errSignerWithoutProposal = usagef("--signer needs --ask or --propose FILE, with which to collect the signatures")

// asSubmitter is asClient for a command with the flags of a submission.
func asSubmitter(cmd *cobra.Command, membership bool, run func(s *session, how *submission, args []string) error) *cobra.Command {
	how := new(submission)
	how.addFlags(cmd, membership)
	return asClient(cmd, func(s *session, args []string) error { return run(s, how, args) })
}

// isOffline reports whether it makes a file for a chain whose id is known, and so needs no replica.
func (how *submission) isOffline(s *session) bool {
	return how.proposal != "" && how.proposal != toInbox && s.config.Chain != ""
}

// submit gives an empty receipt if the transaction was only proposed.
func (how *submission) submit(s *session, t txn.Transaction) (sdk.Receipt, error) {
	if err := how.guardProposal(s, &t); err != nil {
		return sdk.Receipt{}, err
	}
	if t.Nonce = cmp.Or(t.Nonce, how.nonce); how.proposal == toInbox {
		t.Nonce = cmp.Or(t.Nonce, txn.InboxNoncePrefix+txn.NewNonce())
	} else if how.proposal != "" {
		t.Nonce = cmp.Or(t.Nonce, txn.NewNonce())
	}
	t.Nonce = cmp.Or(t.Nonce, newNonce())
	if err := t.Check(); err != nil {
		return sdk.Receipt{}, err
	}
	if _, err := t.MatchBodies(how.bodies); err != nil {
		return sdk.Receipt{}, err
	}
	if !how.isOffline(s) {
		s.warnOfMembers(t)
	}
	if how.proposal == "" && s.config.Signer == nil {
		return s.SubmitJSON(s.ctx, txn.AppendBodies(t.AppendJSON(nil), how.bodies), how.force)
	}
	if how.proposal != "" {
		t.Expires = cmp.Or(t.Expires, time.Now().Add(txn.ProposalLife).Truncate(time.Second).UnixMicro())
	}
	signed := &txn.Signed{Account: s.config.Account, Payload: t.AppendJSON(nil), Bodies: how.bodies}
	if err := s.sign(signed); err != nil {
		return sdk.Receipt{}, err
	}
	if how.proposal == "" {
		return s.SubmitJSON(s.ctx, signed.AppendJSON(nil), how.force)
	}
	if how.proposal == toInbox {
		return sdk.Receipt{}, postProposal(s, signed, t.Expires)
	}
	var err error
	saved := "Saved " + how.proposal
	if how.proposal == standardStream {
		saved, err = "Printed the proposal", s.printf("%s\n", signed.AppendJSON(nil))
	} else {
		err = writeProposal(how.proposal, os.O_EXCL, ownerOnly, signed)
	}
	if err != nil {
		return sdk.Receipt{}, err
	}
	s.cmd.PrintErrf("%s, which expires at %s.\nThe other admins or signers run 'kauri approve' on it, and then anyone runs 'kauri tx' on it.\n",
		saved, txn.FormatTime(t.Expires))
	return sdk.Receipt{}, nil
}

func (how *submission) submitAndPrint(s *session, t txn.Transaction) error {
	receipt, err := how.submit(s, t)
	if err == nil && how.proposal != "" {
		return nil
	}
	return s.printReceipt(receipt, err)
}

func adminOp(kind txn.Kind, admin txn.Admin) txn.Transaction {
	return txn.Transaction{Ops: []txn.Op{{Kind: kind, Admin: &admin}}}
}

// sign first checks the signatures that are there, so that an approval never goes to another chain.
func (s *session) sign(signed *txn.Signed) error {
	key, err := s.requireKey()
	if err != nil {
		return err
	}
	id, err := s.chainID()
	if err != nil {
		return err
	}
	if err := signed.Verify(id); err != nil {
		return err
	}
	return signed.SignWith(id, key)
}

// ownerOnly is the mode of a new proposal, since whoever reads one can submit it.
const ownerOnly os.FileMode = 0o600

func writeProposal(path string, flag int, mode os.FileMode, signed *txn.Signed) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|flag, mode)
	if err != nil {
		return err
	}
	_, err = file.Write(append(signed.AppendJSON(nil), '\n'))
	return errors.Join(err, file.Close())
}

// saveApproval replaces the proposal's file. A proposal that came from a pipe goes to standard output, and all else then to standard error.
func (s *session) saveApproval(path string, signed *txn.Signed) error {
	info, err := os.Stat(path)
	if path == standardStream || err == nil && !info.Mode().IsRegular() {
		err := s.printf("%s\n", signed.AppendJSON(nil))
		s.out = s.cmd.ErrOrStderr()
		return err
	} else if err != nil {
		return err
	}
	// Renaming onto a link would replace the link, and leave its file unsigned.
	if path, err = filepath.EvalSymlinks(path); err != nil {
		return err
	}
	// The approvals gathered so far must survive a failed write.
	if err := writeProposal(path+".new", os.O_TRUNC, info.Mode().Perm(), signed); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

func newApproveCommand() *cobra.Command {
	var onlyShow bool
	cmd := &cobra.Command{
		Use:   "approve FILE",
		Short: "Add an admin's or a signer's signature to a proposal",
		Long: `Print what a proposal does, and add a signature to the file. Read it with --show
first. With --chain, no network is needed, so the key can stay offline.
For - it reads standard input, and writes the signed proposal to standard output.

Each signature is checked, and the exit status is 1 if one is false. With an admin's
credential it also names every signer, and says how many more are needed. Characters
beyond ASCII are shown as \uXXXX, since they may be invisible or look like others.
With --identity it opens the sealed values. One of their readers cannot sign without that.`,
		Example: `  kauri member remove 3 --key north.key --propose remove-3.json
  kauri approve remove-3.json --show
  kauri approve remove-3.json --key south.key
  kauri tx remove-3.json`,
		Args: cobra.ExactArgs(1),
	}
	cmd.Flags().BoolVar(&onlyShow, "show", false, "print the proposal, and sign nothing")
	addIdentityFlag(cmd)
	return asClient(cmd, func(s *session, args []string) error {
		path := args[0]
		text, err := s.readText(path)
		if err != nil {
			return err
		}
		request, err := txn.Parse(text)
		if err == nil && request.Signed == nil {
			err = errors.New("it is not a proposal; 'kauri tx --propose' makes one of it")
		}
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		opened, err := openProposal(s, request.Signed, !onlyShow)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		if !onlyShow {
			if err := s.sign(request.Signed); err != nil {
				return err
			}
			if err := s.saveApproval(path, request.Signed); err != nil {
				return err
			}
		}
		// A key that is kept offline should not wait for a replica that nobody has named.
		named := s.cmd.Flags().Changed("url") || os.Getenv("KAURI_URL") != ""
		r := s.reviewSignatures(request, onlyShow || named || s.config.Chain == "")
		return errors.Join(s.printExactly(struct {
			Account     string          `json:"account"`
			Transaction txn.Transaction `json:"transaction"`
			Signers     []txn.Key       `json:"signers"`
			Sealed      []apiChange     `json:"sealed,omitempty"`
			review
		}{request.Signed.Account, request.Transaction, r.signers(), apiChanges(opened), r}, slices.Concat(proposalFacts(request), openedFacts(opened), r.facts())...), r.forged)
	})
}
