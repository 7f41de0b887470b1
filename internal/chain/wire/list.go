package wire

// List appends the items after their number.
func List[T any](b []byte, list []T, appendItem func([]byte, T) []byte) []byte {
	b = Uvarint(b, uint64(len(list)))
	for _, item := range list {
		b = appendItem(b, item)
	}
	return b
}

// ReadList reads what List wrote, if that has at most limit items. It gives nil for none.
func ReadList[T any](r *Reader, limit int, readItem func(*Reader) T) (list []T) {
	for range r.Count(limit) {
		list = append(list, readItem(r))
	}
	return list
}
