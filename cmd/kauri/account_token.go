package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/readtoken"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// issueToken makes the token here, so that only its hash ever reaches the ledger.
func (s *session) issueToken(how *submission, stored *storedAccount) error {
	if receipt, found := how.earlierRun(s, stored.gaveToken); found {
		s.cmd.PrintErrln("An earlier run with this nonce printed the token, which cannot be shown again.")
		s.out = s.tokenlessOutput()
		return s.printReceipt(receipt, failureOf(receipt))
	}
	if how.proposal == standardStream || how.proposal == toInbox {
		return usagef("the new token goes to standard output, so give --propose a file, or give the account a key")
	}
	token := "kauri_" + rand.Text() + rand.Text()
	stored.account.Tokens = append(stored.account.Tokens, txn.TokenHash(token))
	members, _, err := how.governanceOf(s)
	if err != nil {
		return err
	}
	if members.Protocol.ProvesTokens() {
		stored.account.TokenKeys = append(stored.account.TokenKeys, txn.KeyOfToken(token))
	}
	receipt, err := how.submit(s, stored.change())
	unknown := errors.Is(err, sdk.ErrOutcomeUnknown)
	switch {
	case err != nil && !unknown:
		return s.printReceipt(receipt, err)
	case s.json:
		return errors.Join(err, s.printJSON(struct {
			Account string      `json:"account"`
			Token   string      `json:"token"`
			Receipt sdk.Receipt `json:"receipt,omitzero"`
		}{stored.account.Name, token, receiptOrPending(receipt, err)}))
	case unknown:
		s.cmd.PrintErrln("This token works if the change commits.")
	case how.proposal == "":
		s.cmd.PrintErrln(describeReceipt(receipt))
	}
	s.cmd.PrintErrln("The ledger keeps only a hash of this token, so save it now:")
	return errors.Join(err, s.printf("%s\n", token))
}

// tokenlessOutput keeps a script that reads the token from taking a receipt for it.
func (s *session) tokenlessOutput() io.Writer {
	if s.json {
		return s.out
	}
	return s.cmd.ErrOrStderr()
}

// gaveToken reports an op that wrote this very account, with tokens of its own.
func (a *storedAccount) gaveToken(op txn.Op) bool {
	if op.Kind != txn.PutAccount || len(op.Admin.Account.Tokens) == 0 {
		return false
	}
	written := op.Admin.Account
	written.Tokens, written.TokenKeys = a.account.Tokens, a.account.TokenKeys
	return written.Digest() == a.account.Digest()
}

func newIssueTokenCommand() *cobra.Command {
	return asSubmitter(&cobra.Command{
		Use:     "issue-token NAME",
		Short:   "Give an account another bearer token, and print it once",
		Example: "  kauri account issue-token shop --key admin.key",
		Args:    cobra.ExactArgs(1),
	}, false, func(s *session, how *submission, args []string) error {
		stored, err := s.fetchAccount(args[0])
		if err != nil {
			return err
		}
		return s.issueToken(how, &stored)
	})
}

func newRevokeTokenCommand() *cobra.Command {
	return asSubmitter(&cobra.Command{
		Use:   "revoke-token NAME (TOKEN | HASH | all)",
		Short: "Revoke a bearer token, and end its event streams",
		Long:  "Revoke a bearer token, named by itself or by the start of its hash, which\n'kauri account show' lists.",
		Example: `  kauri account revoke-token shop 3fa9c2d1 --key admin.key
  kauri account revoke-token shop all --key admin.key`,
		Args: cobra.ExactArgs(2),
	}, false, func(s *session, how *submission, args []string) error {
		return s.editAccount(how, args[0], func(a *txn.Account, again bool) error {
			which, before := strings.TrimSpace(args[1]), len(a.Tokens)
			a.RevokeTokens(func(hash chain.Hash) bool {
				return which == "all" || hash == txn.TokenHash(which) || len(which) >= 6 && strings.HasPrefix(hash.String(), strings.ToLower(which))
			})
			if len(a.Tokens) == before && !again {
				return fmt.Errorf("account %s has no such token; give the token, or at least 6 digits of its hash", args[0])
			}
			return nil
		})
	})
}

func newReadTokenCommand() *cobra.Command {
	var life time.Duration
	cmd := &cobra.Command{
		Use:   "read-token",
		Short: "Sign a token that only reads, for curl or the explorer",
		Long: `Sign a bearer token that reads whatever the key's account may read. It needs no admin
and changes nothing in the ledger. It ends when it expires, or when the key is removed.`,
		Example: "  kauri account read-token --key admin.key --for 8h",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().DurationVar(&life, "for", time.Hour, "how long it lasts, up to 24h")
	return asClient(cmd, func(s *session, _ []string) error {
		if _, err := s.requireKey(); err != nil {
			return err
		}
		if life <= 0 {
			return usagef("--for must be positive")
		} else if life > readtoken.MaxLife {
			return usagef("--for: %v", readtoken.ErrTooLong)
		}
		token, err := s.ReadToken(s.ctx, time.Now().Add(life))
		switch {
		case err != nil:
			return err
		case s.json:
			return s.printJSON(map[string]string{"account": s.config.Account, "token": token})
		}
		return s.printf("%s\n", token)
	})
}
