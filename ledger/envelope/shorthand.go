package envelope

import "slices"

// A signed payload is JSON, and over half of a payment's is punctuation and the names of fields. On thin links those
// bytes are the limit. So a leaf may spell each common phrase as one byte, of a kind that JSON never has raw.
//
// Each payload is shortened by itself. A compressor that took several at once would let one client, who
// watches the links, learn another's text from the length of the whole. Storage also reads each alone.

// phrases is consensus. Bytes 9, 10 and 13 are white space to JSON, and stand for themselves.
var phrases = [' ']string{
	1: `{"nonce":"`, 2: `","memo":"`, 3: `","expires":"`, 4: `","if":[{"key":"`, 5: `","exists":false`, 6: `","version":`, 7: `},{"key":"`,
	8: `","ops":[{"op":"add","key":"`, 11: `","ops":[{"op":"put","key":"`, 12: `","ops":[{"op":"delete","key":"`,
	14: `}],"ops":[{"op":"add","key":"`, 15: `}],"ops":[{"op":"put","key":"`, 16: `}],"ops":[{"op":"delete","key":"`,
	17: `"},{"op":"add","key":"`, 18: `"},{"op":"put","key":"`, 19: `"},{"op":"delete","key":"`,
	20: `},{"op":"add","key":"`, 21: `},{"op":"put","key":"`, 22: `},{"op":"delete","key":"`,
	23: `","amount":"`, 24: `","amount":"-`, 25: `","min":"0`, 26: `","value":`, 27: `","value":"`, 28: `"}]}`, 29: `}]}`,
}

const (
	// shorthandMark is the first phrase. A payload is in shorthand if it begins with that.
	shorthandMark = 1
	// ownName stands for the sender's account, which is often a part of its keys.
	ownName = 31
	// maxShorthandBytes bounds what a payload in shorthand stands for. A longer one would gain little.
	maxShorthandBytes = 1024
)

// phrasesByStart lists the phrases that begin with each byte, longest first.
var phrasesByStart = func() (starting [256][]byte) {
	for code, phrase := range phrases {
		if phrase != "" {
			starting[phrase[0]] = append(starting[phrase[0]], byte(code))
		}
	}
	for _, codes := range starting {
		slices.SortFunc(codes, func(a, b byte) int { return len(phrases[b]) - len(phrases[a]) })
	}
	return starting
}()

// appendShortened takes a payload that is valid JSON. It leaves one as it is unless that saves a quarter,
// since a store points at a value in the block only if it is there as it stands.
func appendShortened(b, payload []byte, account string) []byte {
	start := len(b)
	if len(payload) > maxShorthandBytes || !hasPhrase(payload, phrases[shorthandMark]) {
		return append(b, payload...)
	}
	for rest := payload; len(rest) > 0; {
		code, size := rest[0], 1
		for _, candidate := range phrasesByStart[code] {
			if hasPhrase(rest, phrases[candidate]) {
				code, size = candidate, len(phrases[candidate])
				break
			}
		}
		if len(account) > size && code == account[0] && hasPhrase(rest, account) {
			code, size = ownName, len(account)
		}
		b, rest = append(b, code), rest[size:]
	}
	if len(b)-start > len(payload)*3/4 {
		return append(b[:start], payload...)
	}
	return b
}

func hasPhrase(text []byte, phrase string) bool {
	return len(text) >= len(phrase) && string(text[:len(phrase)]) == phrase
}

func isShorthand(payload []byte) bool { return len(payload) > 0 && payload[0] == shorthandMark }

// spelledOut writes a payload in shorthand into room. It gives nothing, which is malformed, if that is too small.
func spelledOut(room *[maxShorthandBytes]byte, payload, account []byte) []byte {
	size := 0
	for _, c := range payload {
		switch {
		case size == len(room) || len(account) == 0:
			return nil
		case c >= ' ' || c != ownName && phrases[c] == "":
			room[size] = c
			size++
		case c == ownName && len(account) <= len(room)-size:
			size += copy(room[size:], account)
		case c != ownName && len(phrases[c]) <= len(room)-size:
			size += copy(room[size:], phrases[c])
		default:
			return nil
		}
	}
	return room[:size]
}
