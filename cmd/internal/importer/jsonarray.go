package importer

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"regexp"
)

// startsArray leaves a header such as [id],[name] to CSV.
var startsArray = regexp.MustCompile(`^\[\s*([{\]]|$)`)

// An arrayReader decodes a JSON array an element at a time, and knows their lines.
type arrayReader struct {
	*json.Decoder
	source *tracker
}

func readJSONArray(text *bufio.Reader, options Options, each func(Record) error) error {
	source := &tracker{text: text, line: 1}
	a := &arrayReader{json.NewDecoder(source), source}
	if _, err := a.Token(); err != nil {
		return a.explain(err)
	}
	objects := objectReader{Options: options}
	for a.More() {
		var object json.RawMessage
		if err := a.Decode(&object); err != nil {
			return a.explain(err)
		}
		source.advance(a.InputOffset() - int64(len(object)))
		line := source.line
		if object[0] != '{' {
			return lineError(line, "the array holds %.40s, which is not an object", object)
		}
		record, err := objects.read(line, object)
		if err == nil {
			err = each(record)
		}
		if source.advance(a.InputOffset()); err != nil {
			return err
		}
	}
	if _, err := a.Token(); err != nil {
		return a.explain(err)
	}
	source.advance(a.InputOffset())
	switch _, err := a.Token(); {
	case err == nil:
		return lineError(a.nextLine(), "more follows the array; import joined files one by one")
	case !errors.Is(err, io.EOF):
		return a.explain(err)
	}
	return nil
}

// nextLine is where the next element starts.
func (a *arrayReader) nextLine() int {
	ahead := a.source.ahead.Bytes()
	a.source.advance(a.source.offset + int64(len(ahead)-len(bytes.TrimLeft(ahead, "[, \t\n"))))
	return a.source.line
}

func (a *arrayReader) explain(err error) error {
	_, malformed := errors.AsType[*json.SyntaxError](err)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("the input stops within the array, so it is cut short")
	case !malformed && !errors.Is(err, errRowTooLong):
		return err
	}
	return lineError(a.nextLine(), "%v", err)
}
