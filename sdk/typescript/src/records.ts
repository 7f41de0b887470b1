/** What replicas answer, under the field names of the REST API. */

import { Json } from "./json.js";
import { written } from "./written.js";

export interface Receipt {
  id: string;
  state: "committed" | "failed" | "pending" | "rejected";
  height?: number;
  index?: number;
  version?: number;
  time?: string;
  /** Why it failed or was rejected. */
  code?: string;
  detail?: string;
  /** The index of the condition or op that failed. */
  culprit?: number;
  /** The rule that refused it at `key`. `message` is that rule's own, and `reason` a stable code for how. */
  rule?: string;
  key?: string;
  message?: string;
  reason?: string;
  /** The admins that signed an admin op or an erasure. With a genesis, only `Client.receipt` gives them. */
  approved_by?: string[];
  /** The decimal that each op left, if it adds to a key that the caller may read. It is left out if none does. */
  results?: (string | null)[];
  /** Set if this is only what would have happened. `rule_cost` is then what the rules cost. */
  dry_run?: boolean;
  rule_cost?: number;
  /** It comes with a batch's "pending", an unknown outcome, which the same transaction with this nonce settles. */
  nonce?: string;
}

/** Binds every transaction that writes or deletes a key under its prefix. */
export interface Rule {
  name: string;
  prefix: string;
  conserve: boolean;
  require?: string;
  message?: string;
  /** A condition under which a key may be erased without the admins. */
  erase?: string;
  /** An expression. The keys for which it gives the same string are conserved apart. */
  conserve_by?: string;
}

/** An admin op or an erasure that has committed. */
export interface Decision {
  id: string;
  version: number;
  height: number;
  time: string;
  /** It sent the transaction, and `approved_by` names the admins that signed it. */
  account: string;
  approved_by: string[];
  op: Record<string, Json>;
  /** Set if `op` leaves out the rights of an account, which are too long. */
  abridged?: boolean;
}

/** Who erased a sealed value, and when. */
export interface Erasure {
  account: string;
  version: number;
  time: string;
}

/** What the ledger shows of a sealed value to whoever may read its key. */
export interface Seal {
  /** The writer's claim of who can open it. */
  readers: string[];
  /** These two are those of the encrypted body. */
  sha256: string;
  size: number;
  /** These two are those of the transaction that sealed it. */
  account: string;
  version: number;
  erased?: Erasure;
  /** Says whether the client has opened it, so that reading `value` does not throw. */
  opened: boolean;
}

/** What a read gives, unless the caller names a type of its own. Bytes that are not UTF-8 are a `Uint8Array`. */
export type Stored = Json | Uint8Array | undefined;

/** A key's value, or its deletion. Its JSON leaves out `bytes`. */
export interface Change<T = Stored> {
  key: string;
  deleted: boolean;
  /** It is undefined for a deletion. Nothing checks that it is a `T`. If it is sealed and not opened, reading it or `bytes` throws `SealedError`. */
  value: T;
  /** The stored bytes: a string's UTF-8, or any other value's JSON text. */
  bytes: Uint8Array;
  sealed?: Seal;
  /** The part of a sealed value that is not sealed. */
  clear?: Stored;
}

export interface Item<T = Stored> extends Change<T> {
  version: number;
  height: number;
  /** Only history gives this. It gives the transaction's `id`, `account` and `memo` if the caller may see them. */
  time?: string;
  id?: string;
  account?: string;
  memo?: string;
  /** In history, the decimal by which this version changed a number. */
  change?: string;
}

/** Many keys at one height. */
export interface Reading<T = Stored> {
  /** In the order asked, with undefined for an absent key. */
  items: (Item<T> | undefined)[];
  height: number;
}

/** A committed transaction's changes under the watched prefix. */
export interface WatchEvent<T = Stored> {
  id: string;
  version: number;
  height: number;
  changes: Change<T | undefined>[];
  time?: string;
  /** The sender, if it has an account and the caller may see the transaction. */
  account?: string;
  memo?: string;
}

/** A place in the ledger to save: just after `version`, which `block` ordered. */
export interface WatchStep<T = Stored> {
  version: number;
  block?: string;
  /** It is undefined if this is only word that nothing more changed up to here. */
  event?: WatchEvent<T>;
}

export interface BlockHeader {
  height: number;
  hash: string;
  parent: string;
  time: string;
  transaction_count: number;
}

export interface Block extends BlockHeader {
  transactions: Receipt[];
}

export interface Tree {
  epoch: number;
  view: number;
  revision: number;
  mode: "tree" | "repaired" | "star";
  root: number;
  fanout: number;
  depth: number;
  stretch: number;
  bins: number[][];
  nodes: { id: number; name: string; parent: number | null; children: number[]; silent: boolean; round_trip_ms?: number }[];
  layout: "bins" | "map" | "direct";
  payload: "tree" | "everyone";
  votes: "tree" | "everyone";
}

export interface Status {
  replica: number | null;
  chain: string;
  /** The chains that this one was refounded from, if there are any. */
  ancestors?: string[];
  epoch: number;
  view: number;
  leader: number;
  height: number;
  version: number;
  hash: string;
  state_root: string;
  pending: number;
  state: "ready" | "catching_up" | "no_quorum" | "disk_full";
  /** The protocol that the chain runs. */
  protocol: number;
}

type Author = Pick<Item, "time" | "id" | "account" | "memo">;

/** Leaves out what the replica did. */
export const authorOf = ({ time, id, account, memo }: Author): Author => ({ ...(time && { time }), ...(id && { id }), ...(account && { account }), ...(memo && { memo }) });

export interface WireValue {
  value?: Json;
  [written]?: string;
  value_base64?: string;
}

export interface WireItem extends Author, WireValue {
  key: string;
  sealed?: Omit<Seal, "opened">;
  deleted?: boolean;
  change?: string;
  version: number;
  height: number;
}
