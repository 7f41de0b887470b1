package mirror

import (
	"cmp"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// Rows are full at either bound. A ledger's transaction is never split, so they may pass it by one.
const (
	fullRows  = 5000
	fullBytes = 4 << 20
)

// rows holds changes by column, to be sent as one array for each.
type rows struct {
	key             []string
	keyBytes        [][]byte
	text            []pgtype.Text
	fits            []bool
	bytes           [][]byte
	deleted         []bool
	version, height []int64
	time            []pgtype.Timestamptz
	id, account     []pgtype.Text
	memo            []pgtype.Text
	// readers has commas between the names, since an array cannot hold arrays of different lengths.
	readers, digest []pgtype.Text

	// last is the row of each key's latest change.
	last map[string]int
	size int
}

// sent names the arrays of rows.arguments as a table.
const sent = `(
	SELECT *, CASE WHEN fits THEN value_text::jsonb END AS value, string_to_array(reader_list, ',') AS readers
	FROM unnest($1::text[], $2::bytea[], $3::text[], $4::boolean[], $5::bytea[], $6::boolean[],
		$7::bigint[], $8::bigint[], $9::timestamptz[], $10::text[], $11::text[], $12::boolean[], $13::text[], $14::text[], $15::text[], $16::text[])
	AS r (key, key_bytes, value_text, fits, value_bytes, deleted, version, height, time, id, account, last, reader_list, sealed_sha256, memo, change)
)`

// arguments takes the change of each row, or nil for none.
func (r *rows) arguments(change []pgtype.Text) []any {
	last := make([]bool, len(r.key))
	for _, row := range r.last {
		if row < len(last) {
			last[row] = true
		}
	}
	return []any{r.key, r.keyBytes, r.text, r.fits, r.bytes, r.deleted, r.version, r.height, r.time, r.id, r.account, last, r.readers, r.digest, r.memo, change}
}

func (r *rows) add(change sdk.Change, by sdk.Event) {
	if r.last == nil {
		r.last = map[string]int{}
	}
	// Only the clear part of a sealed value is copied, since nothing could erase the rest from here.
	var seal sdk.Seal
	if change.Sealed != nil {
		seal, change.Value = *change.Sealed, change.Sealed.Clear
	}
	r.readers, r.digest = append(r.readers, optional(strings.Join(seal.Readers, ","))), append(r.digest, optional(seal.SHA256))
	r.last[change.Key] = len(r.key)
	r.size += len(change.Key) + len(change.JSON) + len(change.Binary)

	key, keyBytes := withoutNUL(change.Key), []byte{}
	if key != change.Key {
		keyBytes = []byte(change.Key)
	}
	r.key, r.keyBytes = append(r.key, key), append(r.keyBytes, keyBytes)

	fits, bytes := fitsJSONB(change.JSON), change.Binary
	if !fits && len(change.JSON) > 0 && change.JSON[0] == '"' {
		bytes = change.Bytes()
	}
	r.text, r.fits, r.bytes = append(r.text, optional(string(change.JSON))), append(r.fits, fits), append(r.bytes, bytes)
	r.deleted = append(r.deleted, change.Deleted)

	r.version, r.height = append(r.version, int64(by.Version)), append(r.height, int64(by.Height))
	r.time = append(r.time, optionalTime(by.Time))
	id := by.ID
	if strings.HasPrefix(id, standInPrefix) {
		id = ""
	}
	r.id, r.account = append(r.id, optional(id)), append(r.account, optional(by.Account))
	r.memo = append(r.memo, optional(withoutNUL(by.Memo)))
}

// withoutNUL is needed because text cannot hold one. Its stand-in is one byte too, so that the longest key fits in an index beside its bytes.
func withoutNUL(text string) string { return strings.ReplaceAll(text, "\x00", "\x1a") }

// standInPrefix starts what an event has in place of the id of a transaction that the account may not see.
var standInPrefix = strings.Repeat("0", 48)

// first gives the first n rows. One that a later row replaces is still not the last of its key.
func (r *rows) first(n int) *rows {
	return &rows{
		key: r.key[:n], keyBytes: r.keyBytes[:n], text: r.text[:n], fits: r.fits[:n], bytes: r.bytes[:n], deleted: r.deleted[:n],
		version: r.version[:n], height: r.height[:n], time: r.time[:n], id: r.id[:n], account: r.account[:n], last: r.last,
		readers: r.readers[:n], digest: r.digest[:n], memo: r.memo[:n],
	}
}

// exactKey undoes the stand-in for NUL.
func exactKey(key string, keyBytes []byte) string { return cmp.Or(string(keyBytes), key) }

func (r *rows) full() bool { return len(r.key) >= fullRows || r.size >= fullBytes }

// gone lists the keys whose latest change deletes them.
func (r *rows) gone() (keys []string, keyBytes [][]byte) {
	for _, row := range r.last {
		if row < len(r.key) && r.deleted[row] {
			keys, keyBytes = append(keys, r.key[row]), append(keyBytes, r.keyBytes[row])
		}
	}
	return keys, keyBytes
}

func optional(text string) pgtype.Text { return pgtype.Text{String: text, Valid: text != ""} }

func optionalTime(t time.Time) pgtype.Timestamptz {
	return pgtype.Timestamptz{Time: t, Valid: !t.IsZero()}
}
