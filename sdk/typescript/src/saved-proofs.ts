/** Fetches proofs for someone else to check. */

import { inquiryOf } from "./checker.js";
import { firstAnswer } from "./failover.js";
import { ProofOptions, ReadOptions } from "./options.js";
import { Attested } from "./proof/attestation.js";
import { Session } from "./session.js";
import { Query } from "./transport.js";
import { checkFollows, proving } from "./verifier.js";

/** Gives a line for each page. */
export async function prove(session: Session, path: string, query: Query, options: ReadOptions & ProofOptions): Promise<string> {
  const checker = session.checker;
  for (let file = "", cursor: string | undefined, before: Attested | undefined; ; ) {
    const inquiry = inquiryOf(await session.request(path, { ...query, cursor, challenge: options.challenge }, options));
    const failover = session.failover(options);
    const [page, proved] = checker ? await firstAnswer(failover, () => checker.fetchProof(failover, inquiry)) : [await session.send(inquiry, options)];
    const last = before;
    if (last && proved) await proving(() => checkFollows(last, proved));
    [file, before, cursor] = [`${file}${page.trimEnd()}\n`, proved, (JSON.parse(page) as { next?: string }).next ?? undefined];
    if (cursor === undefined) return file;
  }
}
