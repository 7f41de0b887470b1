/** Fetches the bodies of sealed values, and opens them. */

import { Identities } from "./age.js";
import { fromBase64, toHex } from "./bytes.js";
import { Read } from "./directory.js";
import { hasCode, NotFoundError, SealedError, UnprovedError } from "./errors.js";
import { Failover, firstAnswer } from "./failover.js";
import { readPlaintext } from "./plaintext.js";
import { hash, quoted } from "./proof/encoding.js";
import { Proposal } from "./proposal.js";
import { Change, Erasure, Seal, WireItem, WireValue } from "./records.js";
import { Request, sealedRoute } from "./transport.js";
import { inParallel } from "./turns.js";
import { fill, sealedBecause, toChange } from "./values.js";
import { parseWritten } from "./written.js";

export type SealedChange = Change<unknown> & { sealed: Seal };

/** A change, with its place in its key's history. */
export type Placed = [change: SealedChange, version: number, height: number];

export const mayOpen = <C extends Change<unknown>>(change: C | undefined): change is C & SealedChange => change?.sealed !== undefined && !change.sealed.erased;

/** Gives the value, or an error that never quotes the plaintext. */
export async function unseal({ key, sealed }: SealedChange, body: Uint8Array, identities: Identities, chains: string[]): Promise<WireValue | SealedError> {
  const plaintext = await identities.decrypt(body);
  if (!plaintext) return sealedBecause(sealed, "no identity that was given opens it, or it is not a sound age file");
  const read = readPlaintext(plaintext);
  if (!read) return sealedBecause(sealed, 'its plaintext is not JSON with just "chain", "key", "account", "readers" and a value');
  const isOwn = chains.some((chain) => [chain.toLowerCase(), key, sealed.account].every((name, i) => name === read.names[i]));
  if (!isOwn) return sealedBecause(sealed, "its body names another chain, key or writer, so it is refused");
  const { readers = sealed.readers } = read;
  const hasSameReaders = Array.isArray(readers) && readers.length === sealed.readers.length && readers.every((name, i) => name === sealed.readers[i]);
  return hasSameReaders ? read.value : sealedBecause(sealed, "its body names other readers, so it is refused");
}

async function fetchBody(failover: Failover, request: Request, digest: string): Promise<Uint8Array> {
  // The key is known to have had this value, so no refusal may pass for an absence.
  const body = await failover.askBytes(request).catch((error: unknown) => Promise.reject(error instanceof NotFoundError ? new UnprovedError(`a replica only says: ${error.message}`) : error));
  if (toHex(hash(body)) !== digest) throw new UnprovedError("a replica's body does not match the digest");
  return body;
}

/** Who opens. */
export interface Reader {
  identities: Identities;
  chains: string[];
  account: string;
  headers: Record<string, string>;
  failover(): Failover;
  read: Read;
}

/** What cannot be opened says so in its value. An error means that a body could not be fetched. */
export function openAll(reader: Reader, changes: Placed[]): Promise<void> {
  return inParallel(changes, async (placed) => fill(placed[0], await open(reader, placed)));
}

async function open(reader: Reader, [change, version, height]: Placed): Promise<WireValue | SealedError> {
  const { key, sealed } = change;
  if (reader.account && !sealed.readers.includes(reader.account)) return sealedBecause(sealed, `${quoted(reader.account)} is not among them`);
  // The digest shows that a body is the right one, so this needs no quorum.
  const request = { path: sealedRoute, query: { key, version, consistency: "local", min_height: height }, headers: reader.headers };
  const failover = reader.failover();
  let body: Uint8Array;
  try {
    body = await firstAnswer(failover, () => fetchBody(failover, request, sealed.sha256));
  } catch (refusal) {
    if (hasCode(refusal, "erased")) sealed.erased = await confirmErasure(reader.read, key, version);
    else if (!hasCode(refusal, "pruned")) throw refusal;
    return sealedBecause(sealed, "each replica that was asked says that it has pruned it");
  }
  return unseal(change, body, reader.identities, reader.chains);
}

/** Reads the version again, which says who has just erased it, and which the validators can attest. */
async function confirmErasure(read: Read, key: string, version: number): Promise<Erasure> {
  const { items } = await read<{ items?: WireItem[] }>("/v1/history", { key, before: version + 1, limit: 1 });
  const erased = items?.find((item) => item.version === version)?.sealed?.erased;
  if (!erased) throw new UnprovedError(`a replica says that the body of ${quoted(key)} is erased, and the ledger does not`);
  return erased;
}

/** Gives the accounts that a signature by `account` may count for. It counts by its key, so an account that the proposal does not name may be any of its signers. */
export function possibleNames(proposal: Proposal, account: string): string[] {
  const signers = (JSON.parse(proposal.payload) as { signers?: string[] }).signers ?? [];
  if (!Array.isArray(signers)) throw new TypeError("the proposal's payload is malformed");
  return account === proposal.account || signers.includes(account) ? [account] : [account, ...signers];
}

type Op = WireItem & { sealed?: { keep?: boolean } };

/** Gives each value that a proposal seals, unopened, with its body. */
export function proposedValues({ account, payload, bodies }: Proposal): [SealedChange, Uint8Array][] {
  try {
    const byDigest = new Map(bodies.map(fromBase64).map((body) => [toHex(hash(body)), body]));
    return (parseWritten(payload) as { ops: Op[] }).ops.flatMap((op): [SealedChange, Uint8Array][] => {
      if (!op.sealed || op.sealed.keep === true) return [];
      const sha256 = op.sealed.sha256.toLowerCase();
      const body = byDigest.get(sha256);
      if (!body) throw new RangeError(`no body has the digest of ${quoted(op.key)}`);
      return [[toChange({ value: null, ...op, sealed: { readers: op.sealed.readers, sha256, size: body.length, account, version: 0 } }) as SealedChange, body]];
    });
  } catch (cause) {
    throw new TypeError("the proposal's payload is malformed, or the body of a sealed value is missing", { cause });
  }
}
