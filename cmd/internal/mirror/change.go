package mirror

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

// The change of a number is worked out here and not in SQL, so that a number is exactly what the ledger
// takes for one, and no value can overflow a cast and stop the mirror.

// shortText selects a row's JSON only if it could be a number, which may be in quotes.
var shortText = fmt.Sprintf(`CASE WHEN octet_length(value_text) <= %d THEN value_text ELSE '' END`, txn.MaxNumberBytes+len(`""`))

var absent = &txn.Item{Deleted: true}

// asItem keeps enough of a row to tell its number. A replica escapes no character that a number has.
func asItem(text string, deleted bool) *txn.Item {
	if len(text) > txn.MaxNumberBytes+len(`""`) {
		text = ""
	}
	return &txn.Item{Value: txn.Value{Data: []byte(strings.TrimSuffix(strings.TrimPrefix(text, `"`), `"`))}, Deleted: deleted}
}

// changesOf gives each row's change. It reads the values before them from kauri_items, so it comes before they are written.
func changesOf(ctx context.Context, tx pgx.Tx, r *rows) ([]pgtype.Text, error) {
	items, before := make([]*txn.Item, len(r.key)), map[string]*txn.Item{}
	var keys []string
	var keyBytes [][]byte
	for i := range items {
		items[i] = asItem(r.text[i].String, r.deleted[i])
		key := exactKey(r.key[i], r.keyBytes[i])
		if before[key] == nil && (r.deleted[i] || txn.ChangeBetween(absent, items[i]) != "") {
			before[key], keys, keyBytes = absent, append(keys, r.key[i]), append(keyBytes, r.keyBytes[i])
		}
	}
	changes := make([]pgtype.Text, len(items))
	if len(keys) == 0 {
		return changes, nil
	}
	var key, text string
	var bytes []byte
	found, _ := tx.Query(ctx, `SELECT key, key_bytes, `+shortText+` FROM kauri_items WHERE `+amongKeys, keys, keyBytes) // ForEachRow gives its error.
	_, err := pgx.ForEachRow(found, []any{&key, &bytes, &text}, func() error {
		before[exactKey(key, bytes)] = asItem(text, false)
		return nil
	})
	for i, item := range items {
		if key := exactKey(r.key[i], r.keyBytes[i]); before[key] != nil {
			changes[i], before[key] = optional(string(txn.ChangeBetween(before[key], item))), item
		}
	}
	return changes, err
}

// fillChanges gives the history that an earlier release wrote its changes, since a sum over some of a month's would be wrong
// and look right. It is one transaction, so a mirror that is killed begins it again. It holds one page at a time.
func (db *database) fillChanges(ctx context.Context) error {
	return db.transact(ctx, func(tx pgx.Tx) error {
		claim, err := tx.Exec(ctx, `UPDATE kauri_mirror SET has_changes = true WHERE has_changes IS NULL`)
		if err != nil || claim.RowsAffected() == 0 {
			return err
		}
		_, err = tx.Exec(ctx, `SET LOCAL statement_timeout = 0; DECLARE kauri_earlier CURSOR FOR
			SELECT key, key_bytes, version, `+shortText+`, deleted, listed FROM kauri_history ORDER BY key, key_bytes, version`)
		for walk, more := new(historyWalk), true; more && err == nil; {
			more, err = walk.fillPage(ctx, tx)
		}
		return err
	})
}

// A historyWalk remembers the last row that it passed.
type historyWalk struct {
	key  string
	item *txn.Item
}

func (w *historyWalk) fillPage(ctx context.Context, tx pgx.Tx) (more bool, err error) {
	var key, text string
	var bytes []byte
	var version int64
	var deleted, listed bool
	var keys, changes []string
	var keyBytes [][]byte
	var versions []int64
	found, _ := tx.Query(ctx, fmt.Sprintf(`FETCH %d FROM kauri_earlier`, fullRows)) // ForEachRow gives its error.
	fetched, err := pgx.ForEachRow(found, []any{&key, &bytes, &version, &text, &deleted, &listed}, func() error {
		if exact := exactKey(key, bytes); exact != w.key {
			w.key, w.item = exact, absent
		}
		item := asItem(text, deleted)
		if change := txn.ChangeBetween(w.item, item); change != "" && !listed {
			keys, keyBytes, versions, changes = append(keys, key), append(keyBytes, bytes), append(versions, version), append(changes, string(change))
		}
		w.item = item
		return nil
	})
	if err == nil && len(keys) > 0 {
		_, err = tx.Exec(ctx, `UPDATE kauri_history h SET change = r.change::numeric
			FROM unnest($1::text[], $2::bytea[], $3::bigint[], $4::text[]) AS r (key, key_bytes, version, change)
			WHERE h.key = r.key AND h.version = r.version AND h.key_bytes = r.key_bytes`, keys, keyBytes, versions, changes)
	}
	return fetched.RowsAffected() == fullRows, err
}
