package everyday

// A scenario is cases that share a ledger. Each must also work with none of the others before it.
type scenario struct {
	size int
	// own is set if its case starts replicas by itself.
	own    bool
	closed bool
	// leastReplicas is set if a case stops one.
	leastReplicas int
	flags         []string
	prepare       step
	cases         []Case
}

// The interfaces.
const viaHTTP, viaCommand, viaSDK, viaPeers = "HTTP", "command", "Go SDK", "peers"

// A job is flat if the size is only what it must not be slowed by.
const flat, linear = 1, 10

const mirrorCase = "mirror"

func newCase(name, through string, growth int, measured step, does string) Case {
	return Case{Name: name, Does: does, Through: through, JobGrowth: growth, measured: measured}
}

func (c Case) between(before, after step) Case {
	c.before, c.after = before, after
	return c
}

var scenarios = []scenario{
	{size: 10_000, own: true, cases: []Case{
		newCase("payments", viaCommand, linear, payments, "SIZE signed payments under the money rule"),
	}},
	{size: 10_000, cases: []Case{
		newCase("hot-keys", viaHTTP, linear, hotKeys, "SIZE adds to four keys"),
	}},
	{size: 40, cases: []Case{
		newCase("large-values", viaHTTP, linear, largeValues, "SIZE values of 256 KiB, each put and read"),
	}},
	{size: 500, closed: true, cases: []Case{
		newCase("many-accounts", viaHTTP, linear, manyAccounts, "SIZE accounts, each of which is made and writes with its token"),
	}},
	{size: 5_000, prepare: putAllowList, cases: []Case{
		newCase("allow-list", viaHTTP, linear, allowedWrites, "SIZE writes under a rule that looks in 1,000 names"),
	}},
	{size: 100_000, closed: true, prepare: writeBalance, cases: []Case{
		newCase("statement", viaHTTP, flat, plainStatements, "a payee's 1,000 payments of a month, among SIZE versions, 50 times"),
		newCase("statement-attested", viaSDK, flat, attestedStatements, "the same, attested and checked"),
		newCase("statement-command", viaCommand, flat, printedStatements, "the same, by kauri history, 20 times"),
		newCase("long-history", viaSDK, linear, wholeHistory, "all SIZE versions of that balance"),
	}},
	{size: 1_000, cases: []Case{
		newCase("no-watches", viaHTTP, flat, steadyWrites, "100,000 writes, to compare the next with"),
		newCase("idle-watches", viaHTTP, flat, steadyWrites, "the same, beside SIZE watches that match none").between(openOwnWatches, writeToEachWatch),
		newCase("own-watches", viaHTTP, linear, writeToEachWatch, "SIZE watches, each of which is sent 10 changes of its own").between(openOwnWatches, nil),
	}},
	{size: 5, cases: []Case{
		newCase("checked-watches", viaSDK, flat, steadyWrites, "100,000 writes, beside SIZE checked watches that match none").between(openCheckedWatches, writeToEachWatch),
	}},
	{size: 20, cases: []Case{
		newCase("matching-watches", viaHTTP, linear, writeToAllWatches, "SIZE watches, which are all sent the same 10,000 changes").between(openSharedWatches, nil),
	}},
	{size: 20_000, prepare: finishJobs, cases: []Case{
		newCase("queue", viaHTTP, flat, readQueue, "a queue's first item, 200 times, once SIZE are done"),
	}},
	{size: 500, closed: true, cases: []Case{
		newCase("sealed", viaSDK, linear, sealedValues, "SIZE values of 1 KiB, each sealed, put and opened"),
	}},
	{size: 6, prepare: changeMembers, cases: []Case{
		newCase("epochs", viaCommand, linear, checkedGets(false), "kauri get --genesis, 20 times, after SIZE changes of members"),
		newCase("epochs-kept", viaCommand, flat, checkedGets(true), "the same, with --epochs"),
	}},
	{size: 20_000, cases: []Case{
		newCase("import", viaCommand, linear, importRows, "SIZE rows of CSV").between(writeCSV, listRows),
	}},
	{size: 20_000, prepare: writeRows, cases: []Case{
		newCase("attested-list", viaSDK, linear, listRows, "SIZE keys, listed, attested and checked"),
		newCase("export", viaCommand, linear, exportRows, "those keys").between(nil, checkExport),
		newCase(mirrorCase, viaCommand, linear, mirrorRows, "those keys, into PostgreSQL"),
		newCase("backup", viaCommand, linear, backUp, "that ledger, from a running replica"),
		newCase("restore", viaCommand, linear, restore, "that backup").between(loseLedger, checkReturned),
		newCase("audit", viaCommand, linear, audit, "that ledger").between(stopFollower, checkReturned),
	}},
	{size: 20_000, leastReplicas: 4, cases: []Case{
		newCase("catch-up", viaPeers, linear, catchUp, "a replica that has missed SIZE writes").between(writeWithoutFollower, checkReturned),
	}},
	{size: 20_000, flags: []string{"--retain-blocks", "20"}, cases: []Case{
		newCase("pruning", viaHTTP, linear, writeAndPrune, "SIZE writes to 10,000 keys with retain_blocks = 20, until they are pruned"),
	}},
}
