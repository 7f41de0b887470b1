package importer

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

func readJSONLines(text *bufio.Reader, options Options, each func(Record) error) error {
	lines := bufio.NewScanner(text)
	lines.Buffer(nil, maxRowBytes)
	objects := objectReader{Options: options}
	line := 1
	for ; lines.Scan(); line++ {
		object := bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), []byte(byteOrderMark))) // Joined files have a mark each.
		if len(object) == 0 {
			continue
		}
		record, err := objects.read(line, object)
		if err != nil {
			if isUnfinished(object) && !lines.Scan() {
				err = lineError(line, "the input stops within an object, so it is cut short")
			}
			// After a failed read the scanner still hands over the half line that it has.
			return cmp.Or(lines.Err(), err)
		}
		if err := each(record); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return lineError(line, "the line is over %d MiB", maxRowBytes>>20)
	}
	return lines.Err()
}

func isUnfinished(object []byte) bool {
	return errors.Is(json.NewDecoder(bytes.NewReader(object)).Decode(new(json.RawMessage)), io.ErrUnexpectedEOF)
}

// An objectReader lets a file's first object say whether it holds items, or objects with an id.
type objectReader struct {
	Options
	begun bool
}

func (o *objectReader) read(line int, object []byte) (Record, error) {
	if !o.begun && o.KeyColumn == "" && !o.NumberRows {
		if names, _, _ := splitObject(object); findName(names, "key") < 0 && findName(names, "id") >= 0 {
			o.KeyColumn = "id"
			o.note(line, `there is no field "key", so each object is stored whole under its "id"`)
		}
	}
	o.begun = true
	record, err := o.readObject(object)
	if record.Line = line; err != nil {
		return Record{}, lineError(line, "%v", err)
	}
	return record, nil
}

// readObject takes an exported item or, given a key field or row numbers, any object as a whole.
func (o *objectReader) readObject(object []byte) (Record, error) {
	names, values, err := splitObject(object)
	if err != nil {
		return Record{}, err
	}
	if o.NumberRows {
		return Record{JSON: bytes.Clone(object)}, nil
	}
	keyField := cmp.Or(o.KeyColumn, "key")
	at := findName(names, keyField)
	if at < 0 {
		return Record{}, fmt.Errorf("the key is missing: there is no field %q; --key-column names another, and --number-rows makes keys if none is unique", keyField)
	}
	var record Record
	if record.Key, err = keyText(values[at]); err != nil {
		return Record{}, err
	}
	if o.KeyColumn != "" {
		record.JSON = bytes.Clone(object)
		return record, nil
	}
	for i, name := range names {
		switch strings.ToLower(name) {
		case "key", "version", "height":
		case "sealed":
			return Record{}, errors.New("the value is sealed, and import would store it in the clear or lose it; write it with 'kauri put --seal-for', or with an SDK")
		case "value":
			record.JSON = values[i]
		case "value_base64":
			if err := json.Unmarshal(values[i], &record.Binary); err != nil || values[i][0] != '"' {
				return Record{}, errors.New("value_base64 is not base64")
			}
		default:
			return Record{}, fmt.Errorf("an item has no field %q; to store each whole object, give --key-column", name)
		}
	}
	if (record.JSON == nil) == (record.Binary == nil) {
		return Record{}, errors.New("an item has either value or value_base64")
	}
	return record, nil
}

func splitObject(object []byte) (names []string, values []json.RawMessage, err error) {
	if err := json.Unmarshal(object, new(json.RawMessage)); err != nil || object[0] != '{' {
		return nil, nil, fmt.Errorf("JSON Lines has one whole object on each line: %w", cmp.Or(err, errors.New("this is another kind of value")))
	}
	decoder := json.NewDecoder(bytes.NewReader(object))
	seen := map[string]bool{}
	for _, err = decoder.Token(); err == nil && decoder.More(); {
		var token json.Token
		var value json.RawMessage
		if token, err = decoder.Token(); err == nil {
			err = decoder.Decode(&value)
		}
		name, _ := token.(string)
		if seen[name] {
			return nil, nil, fmt.Errorf("field %q is given twice", name)
		}
		names, values, seen[name] = append(names, name), append(values, value), true
	}
	return names, values, err
}

func keyText(raw json.RawMessage) (string, error) {
	if raw[0] == '-' || '0' <= raw[0] && raw[0] <= '9' {
		return string(raw), nil
	}
	var key string
	if json.Unmarshal(raw, &key) != nil || key == "" {
		return "", fmt.Errorf("the key is missing: it must be a string or a number, not %.40s", raw)
	}
	// encoding/json replaces half a surrogate pair without a word.
	if !jsontext.Value(raw).IsValid() {
		return "", fmt.Errorf("the key %s holds half a surrogate pair", raw)
	}
	return key, nil
}
