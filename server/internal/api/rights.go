package api

import "slices"

// maxAccountChanges bounds the records that one resume reads.
const maxAccountChanges = 256

var errRightsChanged = rightsChanged.because("the keys that the account may read under the prefix are not those that the stream began with, " +
	"so going on could leave a gap; list the keys again, and watch from there")

// checkRights holds a stream to one set of keys. Its positions pass over whatever the caller may
// not read, so they are true only of the keys that it could read all along.
func (f *feed) checkRights() error {
	caller := &f.call.caller
	if !f.transactions || caller.open {
		return nil
	}
	now, refusal := caller.readable(f.prefix)
	if f.readable != nil {
		if !slices.Equal(now, f.readable) {
			return errRightsChanged
		}
		return nil
	}
	f.readable = now
	if seen := f.next - 1; f.resumed && seen > 0 {
		if err := f.checkRightsSince(seen); err != nil {
			return err
		}
	}
	return refusal
}

// checkRightsSince refuses a resume if the readable keys have changed after its position, even if they have
// changed back. The subscriber came to that position at some time since, and nothing says under which rights.
func (f *feed) checkRightsSince(seen uint64) error {
	changes := 0
	for account, err := range f.server.store.AccountSince(f.call.caller.account.Name, seen) {
		if err != nil {
			return err
		}
		if changes++; changes > maxAccountChanges || !slices.Equal(account.Readable(f.prefix), f.readable) {
			return errRightsChanged
		}
	}
	return nil
}
