package engine

import (
	"errors"
	"iter"
	"sync"

	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// An Slot holds the engine in use, which a snapshot may replace.
type Slot struct {
	// mu guards engine, which is nil once closed.
	mu     sync.RWMutex
	engine *Engine
}

// Use gives the engine, which stays open until the caller calls Users.Done.
func (s *Slot) Use() (*Engine, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.engine == nil {
		return nil, diskio.ErrClosed
	}
	s.engine.Users.Add(1)
	return s.engine, nil
}

// Current gives the engine, or nil once the slot is closed. It does not keep the engine open.
func (s *Slot) Current() *Engine {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.engine
}

func (s *Slot) Replace(next *Engine) (old *Engine) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old, s.engine = s.engine, next
	return old
}

// Read runs a function on a view that neither commits nor pruning change.
func Read[T any](from *Slot, do func(records.Reader) (T, error)) (result T, err error) {
	e, err := from.Use()
	if err != nil {
		return result, err
	}
	defer e.Users.Done()
	return View(e, do)
}

// View is Read, for a caller that already holds the engine.
func View[T any](e *Engine, do func(records.Reader) (T, error)) (T, error) {
	snapshot := e.NewSnapshot()
	defer snapshot.Close()
	return do(records.Reader{Source: snapshot, Floor: e.Floor.Load(), Gaps: &e.Gaps, Refs: &e.refs})
}

// Stream turns a visit of one view into a sequence, which ends after an error.
func Stream[T any](from *Slot, visit func(r records.Reader, emit func(T) error) error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		none, err := Read(from, func(r records.Reader) (none T, err error) {
			return none, visit(r, func(item T) error {
				if !yield(item, nil) {
					return records.ErrStop
				}
				return nil
			})
		})
		if err != nil && !errors.Is(err, records.ErrStop) {
			yield(none, err)
		}
	}
}
