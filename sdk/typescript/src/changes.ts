/** A stream cannot show that it has left nothing out, so a checked watch asks for attested pages of changes. */

import { changesRoute, Checker, inquiryOf, maxPageItems } from "./checker.js";
import { hasCode } from "./errors.js";
import { Position, Step } from "./events.js";
import { Failover } from "./failover.js";
import { authorOf, WireItem } from "./records.js";
import { silence, sleep } from "./transport.js";
import { toChange } from "./values.js";

/** Changes may gather for this long, since each page of them costs every validator a signature. */
const pollPause = 20;

interface Page {
  items: (WireItem & { block: string })[];
  through: { version: number; block: string };
}

function stepsOf({ items, through }: Page): Step[] {
  const steps: Step[] = [];
  for (const item of items) {
    const { version, height, block } = item;
    // One that may not see the transaction gets its version for an id, as in a stream.
    if (steps.at(-1)?.next !== version + 1) steps.push({ next: version + 1, block, event: { id: version.toString(16).padStart(64, "0"), version, height, ...authorOf(item), changes: [] } });
    steps.at(-1)?.event?.changes.push(toChange(item));
  }
  return [...steps, { next: through.version + 1, block: through.block }];
}

/** Yields the present replica's steps until it fails. */
export async function* attestedSteps(failover: Failover, checker: Checker, credentials: () => Promise<Record<string, string>>, prefix: string, position: Partial<Position>): AsyncGenerator<Step, never> {
  for (let awaited = 0; ; ) {
    const query = { prefix, from: position.next, after_block: position.block, limit: maxPageItems, min_height: awaited };
    const inquiry = inquiryOf({ path: changesRoute, query, headers: await credentials() });
    failover.deadline = performance.now() + 2 * silence;
    const proved = await checker.attest(failover, inquiry).catch((error: unknown) => (awaited > 0 && hasCode(error, "height_not_reached") ? undefined : Promise.reject(error)));
    awaited = 0;
    // A fresh answer shows whether the ledger has really stood still.
    if (!proved) continue;
    const page = proved.answer as unknown as Page;
    // Only a page that has not moved on is known to have reached the latest version.
    if (!position.next || position.next === page.through.version + 1) awaited = proved.height + 1;
    position = { next: page.through.version + 1, block: page.through.block };
    yield* stepsOf(page);
    if (page.items.length < maxPageItems) await sleep(pollPause, failover.signal);
  }
}
