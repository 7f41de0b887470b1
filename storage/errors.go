package storage

import (
	"errors"
	"fmt"
	"strings"
)

var (
	// ErrNotFound means that the ledger has no such thing.
	ErrNotFound = errors.New("not found")
	// errClosed is the answer of a DB after Close.
	errClosed        = errors.New("the ledger's storage is closed")
	errWriteFailed   = errors.New("a write to the disk failed")
	errNewerProtocol = errors.New("the chain has been upgraded")
	// ErrInUse means that another process has the data folder open.
	ErrInUse = errors.New("another process has it open")
	// ErrDamaged is wrapped by every error about what is stored.
	ErrDamaged = errors.New("the stored data is damaged")
)

// A PrunedError means that retention or a snapshot left out what was asked for.
type PrunedError struct {
	// Lowest is the lowest height whose block is held.
	Lowest uint64
}

func (e *PrunedError) Error() string {
	return fmt.Sprintf("that has been pruned; the lowest height held is %d", e.Lowest)
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s; %s", ErrDamaged, fmt.Sprintf(format, args...), damageAdvice)
}

const damageAdvice = "check the disk, then move the data folder aside and either start the replica, " +
	"which fetches the ledger from its peers, or run `kauri restore`"

// damageOf is an error's text, less what damaged adds.
func damageOf(err error) string {
	cause, _, _ := strings.Cut(strings.TrimPrefix(err.Error(), ErrDamaged.Error()+": "), "; "+damageAdvice)
	return cause
}

func writeFailed(cause any) error {
	return fmt.Errorf("%w: %v; free space or repair the disk, then start the replica again, and it recovers by itself", errWriteFailed, cause)
}
