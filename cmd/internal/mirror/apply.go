package mirror

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

const (
	columns = `key, key_bytes, value, value_text, value_bytes, version, height, time, id, account, readers, sealed_sha256`

	overwrite = ` ON CONFLICT (key, key_bytes) DO UPDATE SET
		value = excluded.value, value_text = excluded.value_text, value_bytes = excluded.value_bytes,
		version = excluded.version, height = excluded.height, time = excluded.time, id = excluded.id, account = excluded.account,
		readers = excluded.readers, sealed_sha256 = excluded.sealed_sha256`

	writeChanges = `WITH changes AS ` + sent + `,
		history AS (INSERT INTO kauri_history (` + columns + `, deleted, listed, memo, change) SELECT ` + columns + `, deleted, $17, memo, change::numeric FROM changes)
		INSERT INTO kauri_items (` + columns + `) SELECT ` + columns + ` FROM changes WHERE last AND NOT deleted` + overwrite

	amongKeys   = `(key, key_bytes) IN (SELECT * FROM unnest($1::text[], $2::bytea[]))`
	deleteItems = `DELETE FROM kauri_items WHERE ` + amongKeys
)

// asChanges writes rows to both tables. Listed says that they are known only from a list, so that what came just before them is not.
func asChanges(listed bool) statement {
	return func(ctx context.Context, tx pgx.Tx, changes *rows) (_ int, err error) {
		var differences []pgtype.Text
		if !listed {
			if differences, err = changesOf(ctx, tx, changes); err != nil {
				return 0, err
			}
		}
		_, err = tx.Exec(ctx, writeChanges, append(changes.arguments(differences), listed)...)
		if keys, keyBytes := changes.gone(); err == nil && len(keys) > 0 {
			_, err = tx.Exec(ctx, deleteItems, keys, keyBytes)
		}
		return len(changes.key), err
	}
}

// apply writes the changes between two positions.
func (db *database) apply(ctx context.Context, from, to position, changes *rows) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return db.transactRows(ctx, func(w *rowWriter) error {
		if err := move(ctx, w.tx, from, to); err != nil {
			return err
		}
		return w.write(ctx, asChanges(false), changes)
	})
}

const (
	startList = `SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = '10min';
		CREATE TEMPORARY TABLE kauri_listed ON COMMIT DROP AS SELECT key, key_bytes FROM kauri_items WITH NO DATA`

	// A key that has not changed since the position keeps its row, which knows who wrote it. It has none if it could not be read then.
	writeListed = `WITH page AS ` + sent + `,
		seen AS (INSERT INTO kauri_listed SELECT key, key_bytes FROM page),
		new AS (SELECT * FROM page p WHERE version > $17
			OR NOT EXISTS (SELECT FROM kauri_items i WHERE i.key = p.key AND i.key_bytes = p.key_bytes AND i.version = p.version)),
		history AS (INSERT INTO kauri_history (` + columns + `, deleted, listed) SELECT ` + columns + `, false, true FROM new
			ON CONFLICT (key, version, key_bytes) DO NOTHING)
		INSERT INTO kauri_items (` + columns + `) SELECT ` + columns + ` FROM new` + overwrite

	findUnlisted = `ANALYZE kauri_listed; DECLARE kauri_unlisted CURSOR FOR SELECT key, key_bytes FROM kauri_items i
		WHERE NOT EXISTS (SELECT FROM kauri_listed l WHERE l.key = i.key AND l.key_bytes = i.key_bytes)`

	// The history of a key that can no longer be read would stop short, and so give old values for later versions.
	dropUnreadable = `DELETE FROM kauri_history WHERE NOT EXISTS (SELECT FROM unnest($1::bytea[], $2::boolean[]) AS rights(part, exact)
		WHERE substr(coalesce(nullif(key_bytes, ''), convert_to(key, 'UTF8')), 1, length(part) + exact::int) = part)`
)

// replace brings the tables to a position by a list of its keys, and counts the changes. It is
// one transaction, so readers see the old state until they see the new.
func (db *database) replace(ctx context.Context, from, to position, height uint64, list iter.Seq2[*rows, error]) (changes int, err error) {
	asListed := func(ctx context.Context, tx pgx.Tx, page *rows) (int, error) {
		written, err := tx.Exec(ctx, writeListed, append(page.arguments(nil), from.version)...)
		return int(written.RowsAffected()), err
	}
	var listFailure error
	err = db.transactRows(ctx, func(w *rowWriter) error {
		if err := move(ctx, w.tx, from, to); err != nil {
			return err
		}
		if _, err := w.tx.Exec(ctx, startList); err != nil {
			return err
		}
		for page, err := range list {
			if listFailure = err; err != nil {
				return err
			}
			if err := w.write(ctx, asListed, page); err != nil {
				return err
			}
		}
		if err := deleteUnlisted(ctx, w, sdk.Event{Version: to.version, Height: height}); err != nil {
			return err
		}
		if !slices.Equal(from.readable, to.readable) {
			parts, exact := make([][]byte, len(to.readable)), make([]bool, len(to.readable))
			for i, part := range to.readable {
				parts[i], exact[i] = []byte(part.Prefix), part.Exact
			}
			if _, err := w.tx.Exec(ctx, dropUnreadable, parts, exact); err != nil {
				return err
			}
		}
		changes = w.written
		_, err := w.tx.Exec(ctx, `UPDATE kauri_mirror SET complete_from = version + 1`)
		return err
	})
	if listFailure != nil {
		return 0, listFailure
	}
	return changes, err
}

// deleteUnlisted dates each deletion by the list, since its own version is not known.
func deleteUnlisted(ctx context.Context, w *rowWriter, list sdk.Event) error {
	if _, err := w.tx.Exec(ctx, findUnlisted); err != nil {
		return err
	}
	for {
		var key string
		var keyBytes []byte
		gone := new(rows)
		found, _ := w.tx.Query(ctx, fmt.Sprintf(`FETCH %d FROM kauri_unlisted`, fullRows)) // ForEachRow gives its error.
		_, err := pgx.ForEachRow(found, []any{&key, &keyBytes}, func() error {
			gone.add(sdk.Change{Key: exactKey(key, keyBytes), Deleted: true}, list)
			return nil
		})
		if err != nil {
			return err
		}
		if len(gone.key) == 0 {
			_, err = w.tx.Exec(ctx, `CLOSE kauri_unlisted`)
			return err
		}
		if err := w.write(ctx, asChanges(true), gone); err != nil {
			return err
		}
	}
}
