package main

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/files/textfile"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/sdk/go/verified"
)

// A session is what the body of a client command works with.
type session struct {
	*sdk.Client
	printer
	ctx    context.Context
	cmd    *cobra.Command
	config sdk.Config
}

// asClient gives a command the flags that all client commands share, and its body.
func asClient(cmd *cobra.Command, run func(s *session, args []string) error) *cobra.Command {
	var config sdk.Config
	var keyPath, signerCommand, genesis, epochs string
	var asJSON bool
	var link connection
	f := cmd.Flags()
	f.StringSliceVar(&config.URLs, "url", nil, "`replicas` to use, in turn if one fails (default $KAURI_URL, or http://127.0.0.1:8080)")
	f.StringVar(&config.Token, "token", "", "bearer `token` (default $KAURI_TOKEN)")
	f.StringVar(&keyPath, "key", "", "`file` with the key to sign with (default $KAURI_KEY)")
	f.StringVar(&signerCommand, "signer-command", "", "shell `command` that signs its standard input with the key whose public half is in --key (default $KAURI_SIGNER_COMMAND)")
	f.StringVar(&config.Account, "account", "", "`name` of the key's account (default $KAURI_ACCOUNT, or the key file's name)")
	f.StringVar(&config.Chain, "chain", "", "`id` of the chain to sign for (default $KAURI_CHAIN, or ask a replica)")
	f.StringVar(&genesis, "genesis", "", "genesis `file`, or chain id, to check every answer against (default $KAURI_GENESIS, or believe the replica)")
	f.StringVar(&epochs, "epochs", "", "with --genesis, a `file` of your own that keeps the changes of members once they are checked (default $KAURI_EPOCHS)")
	link.addFlags(f)
	f.DurationVar(&config.Timeout, "timeout", 15*time.Second, "how long to keep trying each request")
	f.BoolVar(&asJSON, "json", false, "print JSON, one object to a line")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if config.Timeout < 0 {
			return usagef("--timeout cannot be negative")
		}
		if config.Token == "" && keyPath == "" {
			config.Token, keyPath = os.Getenv("KAURI_TOKEN"), os.Getenv("KAURI_KEY")
		}
		var name string
		if keyPath != "" {
			signerCommand, name = cmp.Or(signerCommand, os.Getenv("KAURI_SIGNER_COMMAND")), strings.TrimSuffix(filepath.Base(keyPath), filepath.Ext(keyPath))
		}
		if config.Signer, err = signerOf(cmd, keyPath, signerCommand); err != nil {
			return err
		}
		config.Account = cmp.Or(config.Account, os.Getenv("KAURI_ACCOUNT"), name)
		config.Chain = cmp.Or(config.Chain, os.Getenv("KAURI_CHAIN"))
		if genesis = cmp.Or(genesis, os.Getenv("KAURI_GENESIS")); genesis == "" && epochs != "" {
			return usagef("--epochs needs --genesis")
		}
		if config, err = checkedAgainst(cmd.Context(), config, genesis, cmp.Or(epochs, os.Getenv("KAURI_EPOCHS"))); err != nil {
			return err
		}
		if err := configureSealing(cmd, &config); err != nil {
			return err
		}
		client, err := link.open(cmd.Context(), &config)
		if err != nil {
			return err
		}
		s := &session{Client: client, printer: printer{cmd.OutOrStdout(), asJSON}, ctx: cmd.Context(), cmd: cmd, config: config}
		defer s.Close()
		return s.adviseOnOutcome(adviseOnHTTPS(s.advise(run(s, args))))
	}
	return cmd
}

// checkedAgainst has a client believe no replica, if there is a genesis file or a chain id.
func checkedAgainst(ctx context.Context, config sdk.Config, genesis, epochs string) (_ sdk.Config, err error) {
	trusted := []byte(genesis)
	if genesis == "" {
		return config, nil
	} else if new(chain.Hash).UnmarshalText(trusted) != nil {
		if trusted, err = await(ctx, textfile.ReadFile, genesis); err != nil {
			return config, err
		}
	}
	return verified.Configure(verified.Config{Config: config, Genesis: trusted, EpochsFile: epochs})
}

var (
	urlPassword = regexp.MustCompile(`(://[^:/@\s]*:)\S*@`)
	// The flag's parser quotes what it cannot split, which may have no scheme.
	unsplitURLs = regexp.MustCompile(`(?s)".*@.*" (for "--url" flag)`)
)

// hidePasswords is for text that may quote a URL, however malformed.
func hidePasswords(text string) string {
	return urlPassword.ReplaceAllString(unsplitURLs.ReplaceAllString(text, "$1"), "${1}xxxxx@")
}

const addLocal = "add ?consistency=local"

// A reworded error puts the command line's words in place of the API's.
type reworded struct {
	error
	old, new string
}

func (e reworded) Error() string { return strings.Replace(e.error.Error(), e.old, e.new, 1) }

func (e reworded) Unwrap() error { return e.error }

func hasCode(err error, code string) bool {
	refusal, ok := errors.AsType[*sdk.Error](err)
	return ok && refusal.Code == code
}

// advise adds what to do on the command line to a replica's refusal.
func (s *session) advise(err error) error {
	refusal, ok := errors.AsType[*sdk.Error](err)
	switch {
	case errors.Is(err, sdk.ErrUncheckedRecipient):
		return reworded{err, "use a client from package verified, or set Config.Recipients", "give --genesis FILE, or give the reader as NAME=RECIPIENT"}
	case errors.Is(err, sdk.ErrSealed) && len(s.config.Identities) == 0:
		return fmt.Errorf("%w; give --identity FILE", err)
	case !ok:
	case errors.Is(err, sdk.ErrOutcomeUnknown):
		// Most advice leads to a new transaction, which could apply the write twice.
		if s.config.Checker != nil && s.config.Signer == nil && s.config.Token == "" && strings.HasPrefix(refusal.Detail, "this needs a credential") {
			return reworded{err, refusal.Detail, "--genesis needs a credential to check a receipt, so add --key FILE or --token TOKEN"}
		}
	case strings.Contains(refusal.Detail, addLocal):
		if s.cmd.Flags().Lookup("local") == nil {
			return reworded{err, ", or " + addLocal + " to accept a stale answer", ""}
		}
		return reworded{err, addLocal, "give --local"}
	case refusal.Code == "future_height":
		return reworded{err, "add ?min_height=", "give --min-height "}
	case refusal.Code == "pruned":
		return reworded{err, "give a since", "give a --since"}
	case refusal.Chain != "" && s.config.Chain != "" && !strings.EqualFold(refusal.Chain, s.config.Chain):
		return fmt.Errorf("%w; the replica is on chain %.64s, and --genesis or --chain names another", err, refusal.Chain)
	case refusal.Code == "unauthenticated" && strings.HasPrefix(refusal.Detail, "the account needs"):
		return fmt.Errorf("%w; give --ask, or --propose FILE, to gather the others", err)
	case refusal.Code == "unauthenticated" && strings.HasPrefix(refusal.Detail, "signer "):
		return fmt.Errorf("%w; each signer runs 'kauri approve' on the file that --propose saves", err)
	case refusal.Code == "unauthenticated" && s.config.Signer != nil:
		return fmt.Errorf("%w; the key was used as account %q, and --account names another", err, s.config.Account)
	case refusal.Code == "unauthenticated" && s.config.Token == "":
		return errors.New("this needs a credential: give --key FILE or --token TOKEN (unauthenticated)")
	case refusal.Code == "approvals_needed":
		return fmt.Errorf("%w; give --ask to put it on the ledger for them, or save it with --propose FILE, have other admins run 'kauri approve FILE', and then run 'kauri tx FILE'", err)
	case refusal.Code == "quorum_unreachable":
		return fmt.Errorf("%w; --force forces it", err)
	}
	return err
}

func (s *session) requireKey() (crypto.Signer, error) {
	if s.config.Signer == nil {
		return nil, usagef("this needs --key FILE, to sign with")
	}
	return s.config.Signer, nil
}

// readText reads a file, or standard input for "-", however an editor saved it.
func (s *session) readText(path string) ([]byte, error) {
	if path != "-" {
		return await(s.ctx, textfile.ReadFile, path)
	}
	return textfile.Read(s.cmd.InOrStdin(), "standard input")
}

func optionalArgument(args []string) string { return strings.Join(args, "") }
