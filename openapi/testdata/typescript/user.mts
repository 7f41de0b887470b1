// This uses Kauri only through kauri.mts, which the test generates beside it.
import createClient from "openapi-fetch";
import type { components, paths } from "./kauri.mjs";

declare const process: { argv: string[] };

function expect(what: string, got: unknown, want: unknown) {
  if (JSON.stringify(got) !== JSON.stringify(want)) {
    throw new Error(`${what}: got ${JSON.stringify(got)}, want ${JSON.stringify(want)}`);
  }
}

const client = createClient<paths>({ baseUrl: process.argv[2] });
const query = { timeout: "100s" };
const value = { total: 12.5, paid: null };
const body: components["schemas"]["Transaction"] = {
  if: [{ key: "orders/17", exists: false }],
  ops: [
    { op: "put", key: "orders/17", value },
    { op: "add", key: "balance/a", amount: "12.50" },
  ],
};

const receipt = await client.POST("/v1/transactions", { params: { query }, body });
expect("the outcome", receipt.data?.state ?? receipt.error, "committed");
const item = await client.GET("/v1/kv/{key}", { params: { path: { key: "orders/17" }, query } });
expect("the item", item.data, { key: "orders/17", value, version: receipt.data?.version, height: receipt.data?.height });
const again = await client.POST("/v1/transactions", { params: { query }, body });
expect("the second outcome", again.error?.code, "condition_failed");

await client.PUT("/v1/kv/{key}", { params: { path: { key: "plain" }, query }, body: [1, "two"] });
const reading = await client.POST("/v1/reads", { params: { query }, body: { keys: ["plain", "balance/a", "absent"] } });
expect("the values", reading.data?.items.map((i) => i && i.value), [[1, "two"], "12.5", null]);
