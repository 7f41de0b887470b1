package api_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/oldchain"
	"github.com/kauri-ledger/kauri/server/devnet"
)

func upgradeTo(v int) string { return fmt.Sprintf(`{"op":"upgrade","protocol":%d}`, v) }

func TestAnUpgradeWaitsForEveryValidator(t *testing.T) {
	c := start(t, oldchain.Found(t, 1, devnet.Options{Replicas: 4}))
	awaitMembers := func(path, want string) reply {
		for {
			if members := c.get("/v1/members"); members.field(path) == want {
				return members
			}
			c.put("wait", "1")
		}
	}
	awaitMembers("upgrade.ready", "true").has("protocol", "1").has("upgrade.protocol", "2").has("items.*.protocols.*", "1 2 3 1 2 3 1 2 3 1 2 3")
	c.get("/metrics").is(200, "kauri_protocol 1\n", "kauri_upgrade_ready 1\n", `replica="3"} 3`)
	c.setRunning(false, 3)
	awaitMembers("upgrade.waiting_for.*", "3").has("upgrade.ready", "false").has("items.*.protocols.*", "1 2 3 1 2 3 1 2 3")
	c.get("/metrics").is(200, "kauri_upgrade_ready 0\n")

	force := func(signed string) reply { return c.do("POST", "/v1/transactions?force=true", signed) }
	upgrade := c.adminSigned(upgradeTo(2))
	c.post(upgrade).refuses(422, "validators_not_ready", "replica-3")
	c.batch("", upgrade).is(200, "validators_not_ready")
	force(c.adminSigned(upgradeTo(1))).refuses(422, "invalid_upgrade", "at protocol 1 already")
	force(c.adminSigned(upgradeTo(4))).refuses(422, "invalid_upgrade", "protocol 4 is unknown")
	c.post(`{"ops":[`+upgradeTo(2)+`]}`).refuses(403, "forbidden")
	c.get("/v1/status").has("protocol", "1").has("epoch", "1")

	id := force(upgrade).is(200).field("id")
	c.post(upgrade).is(200).has("id", id)
	admin := c.selfSigned(c.chain(), "admin", c.network.AdminKey(), time.Minute)
	admin.get("/v1/transactions/"+id).is(200, upgradeTo(2))
	admin.get("/v1/transactions/" + id + "/proof").is(200)
	force(c.adminSigned(upgradeTo(2))).refuses(422, "invalid_upgrade", "at protocol 2 already")
	force(c.adminSigned(upgradeTo(4))).refuses(422, "invalid_upgrade", "protocol 4 is unknown")
	c.setRunning(true, 3)
	c.at(3).get("/v1/members").has("protocol", "2").has("epoch", "2").has("upgrade.protocol", "3")
	c.at(3).get("/v1/status").has("protocol", "2")
}
