package server

// Rebuild runs change while consensus is stopped, as the install of a snapshot does.
func (s *Server) Rebuild(change func() error) error { return s.rebuild(change) }

// Submitting reports whether an entry is on its way to consensus, or with it.
func (s *Server) Submitting() bool { return len(s.pending.list()) > 0 }
