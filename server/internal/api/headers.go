package api

import (
	"net/http"
	"slices"
	"strings"
)

// partHeaders say that a body is only a part of something, as when an upload is resumed.
var partHeaders = []string{"Content-Range", "Range", "Upload-Offset", "Upload-Complete", "X-Update-Range"}

// checkWriteHeaders refuses the headers by which a write means something other than what would be done
// with it. To ignore them would store a fragment or a wrapping as the value, or drop a condition.
func checkWriteHeaders(r *http.Request) error {
	h := r.Header
	for _, name := range partHeaders {
		if len(h[name]) > 0 {
			return invalidHeader.because("a write is always whole, so it takes no %s; send all of the body, and do not resume it", name)
		}
	}
	for _, encoding := range h["Content-Transfer-Encoding"] {
		if !slices.Contains([]string{"binary", "8bit", "7bit"}, strings.ToLower(encoding)) {
			return unsupportedEncoding.because("the Content-Transfer-Encoding %.64q is not supported; send the bytes as they are", encoding)
		}
	}
	switch {
	case r.Method == http.MethodPut && strings.HasPrefix(strings.ToLower(h.Get("Content-Type")), "multipart/"):
		return unsupportedEncoding.because("a multipart body is not taken apart; send the value alone, as curl does with --data-binary or -T")
	case len(h["If-Match"]) == 0 && len(h["If-Unmodified-Since"]) > 0:
		return invalidHeader.because("a write cannot depend on a date, so it takes no If-Unmodified-Since; give the key's version in If-Match")
	case r.Method == http.MethodPost && len(h["If-Match"])+len(h["If-None-Match"]) > 0:
		return invalidHeader.because(`If-Match and If-None-Match are for one key; give a transaction's conditions in its "if"`)
	}
	return nil
}
