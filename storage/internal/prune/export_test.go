package prune

// OutlastHold makes it seem that pruning has waited for as long as any pin may hold it back.
func (p *Pruner) OutlastHold() { p.owedSince = p.owedSince.Add(-longestHold) }
