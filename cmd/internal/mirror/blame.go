package mirror

import (
	"context"
	"errors"
	"fmt"
	"sort"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// A statement writes rows, and counts those that changed something.
type statement func(context.Context, pgx.Tx, *rows) (int, error)

// A rowWriter sends the rows of one SQL transaction.
type rowWriter struct {
	tx      pgx.Tx
	written int
	// sought is set if the transaction is being repeated, only to find the row that was refused so.
	sought *pgconn.PgError
	// culprit describes that row, once it is found.
	culprit string
}

var errRehearsed = errors.New("the transaction was only repeated, and must not commit")

// transactRows is transact, but names the row if PostgreSQL refuses one. Rows go thousands to a statement,
// and its errors do not say which was at fault. So the work is repeated with fewer, and rolled back.
func (db *database) transactRows(ctx context.Context, work func(*rowWriter) error) error {
	var worked bool
	err := db.transact(ctx, func(tx pgx.Tx) error {
		err := work(&rowWriter{tx: tx})
		worked = err == nil
		return err
	})
	refused, ok := errors.AsType[databaseRefusal](err)
	if !ok {
		return err
	}
	search := &rowWriter{sought: refused.reply}
	_ = db.transact(ctx, func(tx pgx.Tx) error { // Whatever goes wrong now, the first error stands.
		// If only the commit failed, a deferred constraint refused the row.
		if worked {
			if _, err := tx.Exec(ctx, `SET CONSTRAINTS ALL IMMEDIATE`); err != nil {
				return err
			}
		}
		search.tx = tx
		return errors.Join(work(search), errRehearsed)
	})
	if search.culprit == "" {
		return err
	}
	return refusef("cannot mirror %s, since %w; %s, and then start the mirror again, which goes on from where it stopped", search.culprit, err, remedy(refused.reply))
}

func (w *rowWriter) write(ctx context.Context, send statement, r *rows) error {
	if len(r.key) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if w.sought != nil && w.isRefused(ctx, send, r) {
		// If it is refused even with no rows, as for a missing right, none is at fault.
		if n := sort.Search(len(r.key), func(n int) bool { return w.isRefused(ctx, send, r.first(n)) }); n > 0 && ctx.Err() == nil {
			w.culprit = describeRow(r, n-1)
		}
		return errRehearsed
	}
	written, err := send(ctx, w.tx, r)
	w.written += written
	return err
}

// isRefused tries rows, and undoes them.
func (w *rowWriter) isRefused(ctx context.Context, send statement, r *rows) bool {
	err := pgx.BeginFunc(ctx, w.tx, func(trial pgx.Tx) error {
		_, err := send(ctx, trial, r)
		return errors.Join(err, errRehearsed)
	})
	reply, answered := errors.AsType[*pgconn.PgError](err)
	return answered && reply.Code == w.sought.Code && reply.ConstraintName == w.sought.ConstraintName
}

func describeRow(r *rows, i int) string {
	what := "the value"
	if r.deleted[i] {
		what = "the deletion"
	}
	return fmt.Sprintf("%s of key %q at version %d", what, exactKey(r.key[i], r.keyBytes[i]), r.version[i])
}

// remedy never advises changing the key in the ledger, since history would still need the row.
func remedy(reply *pgconn.PgError) string {
	switch class := reply.Code[:min(2, len(reply.Code))]; class {
	case "54":
		return "drop the index that cannot hold it, or index something shorter, such as left(value->>'note', 500) or md5(value->>'note')"
	case "23":
		return "drop or loosen the constraint or unique index that it breaks"
	case "22":
		return "drop the index, generated column, check or trigger that converts it, or make that accept any value, as with CASE"
	}
	return "drop or mend the trigger, policy or index that refuses it"
}
