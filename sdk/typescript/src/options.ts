/** What callers may ask of a client and of its reads, and the parameters that those become. */

import { IdentityFile } from "./age.js";
import { textOf, timeOf } from "./arguments.js";
import { Recipients } from "./directory.js";
import { Fetch } from "./runtime.js";
import { Signer } from "./signer.js";
import { CallOptions, Query } from "./transport.js";

export interface ClientOptions {
  /** A bearer token. */
  token?: string;
  /** Signs every write and, if there is no token, makes tokens to read with. */
  signer?: Signer;
  /** The chain id to sign for. Without it, the first replica to answer is believed. */
  chain?: string;
  /** The content of genesis.json, or the chain's id. With it, the client believes no replica: the validators attest each read and each receipt. */
  genesis?: string | Uint8Array;
  /** Says whose a proxy's credential, or a token of single sign-on, is. Only `genesis` needs it. */
  account?: string;
  /** Opens sealed values. It is the content of an age identity file, or a list of those. The client fetches eight encrypted bodies at a time. */
  identity?: IdentityFile | IdentityFile[];
  /** The public keys of age to seal for, by account. For any other reader the client needs `genesis`, so that the validators attest them. */
  recipients?: Recipients;
  /** Makes the requests, in place of the runtime's own fetch and the environment's proxy. */
  fetch?: Fetch;
  /** Milliseconds for each call, retries included. The default is 30,000, and Infinity sets no limit. */
  timeout?: number;
  /** Lets credentials and signed transactions go to an http:// URL that is not on loopback. */
  plainHttp?: boolean;
}

export interface ReadOptions extends CallOptions {
  /** "local" answers from one replica alone, and may be stale. */
  consistency?: "linearizable" | "local";
  /** Waits until the replica has this height. */
  minHeight?: number;
}

export interface KeyOptions extends ReadOptions {
  /** Reads the past. */
  height?: number;
  /** Reads the past, as of the last block at or before this time. A string is RFC 3339, and keeps the microseconds that a Date loses. */
  at?: Date | string;
}

export interface PageOptions extends ReadOptions {
  pageSize?: number;
}

export interface HistoryOptions extends PageOptions {
  /** The version that all must be below. */
  before?: number;
  /** The period includes `since`, and leaves out `until`. A string is RFC 3339, and keeps the microseconds that a Date loses. */
  since?: Date | string;
  until?: Date | string;
  /** Begins with the oldest version. */
  oldestFirst?: boolean;
}

export interface ListOptions extends PageOptions, KeyOptions {
  /** The lowest key wanted. */
  start?: string;
  /** The key that all must be below. */
  end?: string;
  /** Begins with the highest key. */
  reverse?: boolean;
  /** If false, each value is undefined. */
  values?: boolean;
}

export interface ProofOptions {
  /** An auditor's random text. The proof then shows that it is no older than that. */
  challenge?: string;
}

const momentOf = (time?: Date | string): string | undefined => (time === undefined || typeof time === "string" ? time : timeOf(time));

export const pastOf = ({ height, at }: KeyOptions): Query => ({ height, at: momentOf(at) });

const boundOf = (name: string, key?: string): string | undefined => (key === undefined ? key : textOf(name, key));

export function selectionOf(prefix: string, options: ListOptions): Query {
  const range = { start: boundOf("start", options.start), end: boundOf("end", options.end), order: options.reverse ? "desc" : undefined };
  return { prefix, ...range, values: options.values === false ? "false" : undefined, ...pastOf(options) };
}

export function statementOf(key: string, { before, since, until, oldestFirst }: HistoryOptions): Query {
  return { key, before, since: momentOf(since), until: momentOf(until), order: oldestFirst ? "asc" : undefined };
}
