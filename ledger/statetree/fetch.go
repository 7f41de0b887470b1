package statetree

// fetchedAtOnce is about as many changes as have their positions fit a core's cache.
const fetchedAtOnce = 48

// fetch brings into the processor's cache what the changes under a fork will read. A
// large tree is far bigger than the cache, and one path at a time would wait for
// memory at every level. Taking all of them down a level at a time overlaps the waits.
// The caller keeps the result, or the compiler would drop the loads.
func (a *arena) fetch(fork *position, depth int, changes []Leaf) (touched byte) {
	var room [fetchedAtOnce]*position
	at := room[:len(changes)]
	for i := range at {
		at[i] = fork
	}
	for descending := true; descending; depth++ {
		descending = false
		for i, p := range at {
			if p.kind == forkKind {
				children := a.children(p)
				touched += children[0].Bits + children[1].Bits + byte(children[1].twig)
				at[i], descending = &children[changes[i].Path.bit(depth)], true
			}
		}
	}
	var next [fetchedAtOnce]uint32
	for i, p := range at {
		next[i] = p.below
	}
	for range waitingLeaves {
		for i, index := range next[:len(at)] {
			if index != 0 {
				w := a.waiting.at(index)
				touched, next[i] = touched+w.Path[0], w.next
			}
		}
	}
	return touched
}
