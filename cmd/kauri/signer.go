package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/kauri-ledger/kauri/internal/files/keyfile"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// A commandSigner has another program sign, so that no HSM's or KMS's library is part of this one.
type commandSigner struct {
	ctx     context.Context
	command string
	public  crypto.PublicKey
	stderr  io.Writer
	// running is held for each signature, since the program may ask for a PIN.
	running sync.Mutex
}

// maxSignerOutput is more than any signature takes.
const maxSignerOutput = 1 << 10

func (s *commandSigner) Public() crypto.PublicKey { return s.public }

func (*commandSigner) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	return nil, errors.ErrUnsupported // The program is given whole messages.
}

// SignMessage never quotes the command, which may hold a PIN.
func (s *commandSigner) SignMessage(_ io.Reader, message []byte, _ crypto.SignerOpts) ([]byte, error) {
	s.running.Lock()
	defer s.running.Unlock()
	program := exec.CommandContext(s.ctx, "sh", "-c", s.command)
	program.Stdin, program.Stderr, program.WaitDelay = bytes.NewReader(message), s.stderr, time.Second
	out, err := program.StdoutPipe()
	if err == nil {
		err = program.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("--signer-command: %w", err)
	}
	defer context.AfterFunc(s.ctx, func() { _ = out.Close() })()
	signature, err := io.ReadAll(io.LimitReader(out, maxSignerOutput))
	_ = out.Close()
	if err := cmp.Or(program.Wait(), err); err != nil {
		return nil, fmt.Errorf("--signer-command failed: %w", err)
	}
	return signature, nil
}

// signerOf gives what signs for the key in a file. With a command, that file needs only the public half.
func signerOf(cmd *cobra.Command, keyPath, command string) (crypto.Signer, error) {
	switch {
	case keyPath == "" && command != "":
		return nil, usagef("--signer-command needs --key FILE, with the public key that it signs for")
	case keyPath == "":
		return nil, nil
	case command == "":
		return await(cmd.Context(), sdk.ReadSigner, keyPath)
	}
	public, err := await(cmd.Context(), keyfile.ReadPublic, keyPath)
	return &commandSigner{ctx: cmd.Context(), command: command, public: public, stderr: cmd.ErrOrStderr()}, err
}
