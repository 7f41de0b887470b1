package diskio

import (
	"errors"
	"fmt"
	"strings"
)

var (
	// ErrClosed is the answer of a DB after Close.
	ErrClosed = errors.New("the ledger's storage is closed")
	// ErrWriteFailed is wrapped by every error of a write, after which a restart recovers.
	ErrWriteFailed = errors.New("a write to the disk failed")
	// ErrDamaged is wrapped by every error about what is stored.
	ErrDamaged = errors.New("the stored data is damaged")
)

// Damaged gives an ErrDamaged that names its cause, and tells the operator what to do.
func Damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s; %s", ErrDamaged, fmt.Sprintf(format, args...), DamageAdvice)
}

const DamageAdvice = "check the disk, then move the data folder aside and either start the replica, " +
	"which fetches the ledger from its peers, or run `kauri restore`"

// DamageOf is an error's text, less what Damaged adds.
func DamageOf(err error) string {
	cause, _, _ := strings.Cut(strings.TrimPrefix(err.Error(), ErrDamaged.Error()+": "), "; "+DamageAdvice)
	return cause
}

// WriteFailed gives an ErrWriteFailed that names its cause, and tells the operator what to do.
func WriteFailed(cause any) error {
	return fmt.Errorf("%w: %v; free space or repair the disk, then start the replica again, and it recovers by itself", ErrWriteFailed, cause)
}
