package consensus

// startRecovery stops a replica that has lost its vote state from signing, until
// its peers have shown it all that it could have known.
func (r *Replica) startRecovery() { r.recovery = r.newPoll() }

// finishRecovery waits for a quorum of the others, or for all of them: when every
// replica is restored at once, none has more to show.
//
// The replica may have voted beyond what they show, in their view or the next, so
// it counts against f until the next one ends.
func (r *Replica) finishRecovery() {
	p, e, v := r.recovery, r.epoch, r.view
	others := len(e.Voters)
	if e.self >= 0 {
		others--
	}
	if p == nil || r.diskFull || p.sound.Count() < e.quorum && p.answered.Count() < others {
		return
	}
	r.recovery = nil
	if high := r.voter.high; high.View == v.number {
		r.voter.voted, r.voter.lastTip = true, high.Tip()
	}
	r.voter.led = v.leadership != nil
	r.voter.afterSync(nil, func([]byte) {})
	r.resign("it lost its vote state")
}
