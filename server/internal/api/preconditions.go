package api

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

const maxTags = 64

// A tagList is an If-Match or If-None-Match header (RFC 9110, section 13.1).
type tagList struct {
	given, any bool
	// versions leaves out the tags that are no version, and so match nothing.
	versions []uint64
}

// firstTag also takes a version whose quotes a shell has removed.
var firstTag = regexp.MustCompile(`^(?:W/)?("[^"\x00-\x20]*"|\d+)[ \t]*(?:,[ \t,]*|$)`)

// parseTags takes a weak tag for its version, even in If-Match: a proxy that
// compresses weakens the tag, but the key is the same.
func parseTags(h http.Header, name string) (list tagList, err error) {
	if len(h[name]) == 0 {
		return list, nil
	}
	rest := strings.Trim(strings.Join(h[name], ","), ", \t")
	if list.given, list.any = true, rest == "*"; list.any {
		return list, nil
	}
	// An empty header is refused, not ignored: it is what an unset shell variable leaves.
	for count := 0; count == 0 || rest != ""; count++ {
		tag := firstTag.FindStringSubmatch(rest)
		if tag == nil || count == maxTags {
			return tagList{}, invalidHeader.because(`%s is * or a list of up to %d versions, such as "341", "350"`, name, maxTags)
		}
		if version, err := strconv.ParseUint(unquote(tag[1]), 10, 64); err == nil {
			list.versions = append(list.versions, version)
		}
		rest = rest[len(tag[0]):]
	}
	return list, nil
}

// matches takes 0 for the version of a key that is absent.
func (l tagList) matches(version uint64) bool {
	return l.any && version != 0 || slices.Contains(l.versions, version)
}

type preconditions struct{ match, noneMatch tagList }

func parsePreconditions(r *http.Request) (p preconditions, err error) {
	if p.match, err = parseTags(r.Header, "If-Match"); err != nil {
		return p, err
	}
	if p.noneMatch, err = parseTags(r.Header, "If-None-Match"); r.Method == http.MethodGet || r.Method == http.MethodHead {
		err = nil // The whole reply is always a safe answer.
	}
	return p, err
}

// check gives the status that a version earns a read, or 200 if both headers hold.
func (p preconditions) check(version uint64) int {
	switch {
	case p.match.given && !p.match.matches(version):
		return http.StatusPreconditionFailed
	case p.noneMatch.matches(version):
		return http.StatusNotModified
	}
	return http.StatusOK
}

func preconditionFailed(key string, version uint64) error {
	p := code(txn.ConditionFailed.String()).because("%.100q has version %d, which If-Match or If-None-Match rules out; read the key again", key, version)
	p.Status = http.StatusPreconditionFailed
	return p
}

// conditions gives the headers as a transaction's conditions, if they can say the same:
// they have neither "or" nor "not".
func (p preconditions) conditions(key string) (conditions []txn.Condition, exact bool) {
	switch {
	case p.match.any:
		conditions = append(conditions, txn.Condition{Key: key, Test: txn.TestExists, Exists: true})
	case len(p.match.versions) == 1:
		conditions = hasVersion(key, p.match.versions[0])
	case p.match.given:
		return nil, false
	}
	if p.noneMatch.any {
		conditions = append(conditions, txn.Condition{Key: key, Test: txn.TestExists})
	}
	return conditions, len(p.noneMatch.versions) == 0
}

func hasVersion(key string, version uint64) []txn.Condition {
	return []txn.Condition{{Key: key, Test: txn.TestVersion, Version: version}}
}
