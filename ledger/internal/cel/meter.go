package cel

// The costs, in units of about ten nanoseconds for the dearest use. BenchmarkCost measures that.
// Within one rule and key, each name or key's value is read and paid for once. Package rules adds
// a small cost for each key, and the files in testdata pin what each operator and function costs.
//
// The dearer operations cost this much beside stepCost, where sizes are in bytes and divisions round down:
//
//	finding another key              300 + its size / 8
//	reading a value                  its size / 2, and in JSON 40 for each value and field name
//	is_account                       300
//	signed_by, signed_for            10, 20
//	+ and - on decimals or times     40 + the sizes of both sides
//	*, / and % on decimals           120 + the sizes of both sides
//	timestamp of a string            120
//	duration                         160 for each part
//	sha256                           60 + the size / 2
//	comparing strings or decimals    the shorter's size / 8
//	contains, split                  (the string's size / 8) * (1 + the argument's size / 32)
//	matches                          the pattern's steps, and at each place 1 for each step that it can be at
//	a macro, in, ==                  12 for each item that it visits
//
// For each key, require and erase add 20, and conserve adds 190 and twice the key's size / 8. A condition
// that reads what its sender may not is rounded up to a power of two, and to at least 2,048.
const (
	// stepCost is for each literal, name, operator and call that is evaluated.
	stepCost = 4
	// itemCost is for each item of a list or map that is built, visited or compared, and each look-up in a map.
	itemCost = 12
	// decimalCost is for reading or adding decimals and times, and productCost for the other arithmetic on them.
	decimalCost = 40
	productCost = 120
	// readCost is for finding another key, and formerCost for what the subject's own held before.
	readCost   = 300
	formerCost = 100
	// nearCost is for a question about the transaction itself.
	nearCost = 10
	// digestCost is for a SHA-256, beside its bytes.
	digestCost = 60
	// jsonCost is for each value and each field's name in the JSON that is read.
	jsonCost = 40

	// bytesPerUnit prices the work on text, and readBytesPerUnit the bytes of a value that is read or hashed.
	bytesPerUnit     = 8
	readBytesPerUnit = 2
)

// A Meter counts cost against a limit.
type Meter struct {
	Spent, Limit int
	// Waived is the part of Spent that took no work. It raises Limit by as much, up to Ceiling.
	Waived, Ceiling int
}

// Waive is Spend for a cost that counts towards the transaction's limit, but that its block need not pay for.
func (m *Meter) Waive(cost int) bool {
	if m.Exhausted() {
		return false
	}
	start := m.Spent
	m.Limit = max(m.Limit, min(m.Limit+cost, m.Ceiling))
	holds := m.Spend(cost)
	m.Waived += m.Spent - start
	return holds
}

// Work is what the block pays for.
func (m *Meter) Work() int { return max(min(m.Spent, m.Limit)-m.Waived, 0) }

// Spend reports whether the limit still holds. Work is paid for before it is done.
func (m *Meter) Spend(cost int) bool {
	m.Spent = min(m.Spent+cost, m.Limit+1)
	return !m.Exhausted()
}

// Exhausted reports whether the limit has been passed.
func (m *Meter) Exhausted() bool { return m.Spent > m.Limit }

func (m *Meter) spendBytes(n int) bool { return m.Spend(n / bytesPerUnit) }
