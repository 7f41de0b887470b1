/** What replicas answer, under the field names of the REST API. */

import { fromBase64, utf8 } from "./bytes.js";
import { Json, valueSource } from "./json.js";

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
}

/** A key's value, or its deletion. */
export interface Change {
  key: string;
  deleted: boolean;
  /** Bytes that are not UTF-8 are a `Uint8Array`. It is undefined for a deletion. */
  value: Json | Uint8Array | undefined;
  /** The stored bytes: a string's UTF-8, or any other value's JSON text. */
  bytes: Uint8Array;
}

export interface Item extends Change {
  version: number;
  height: number;
  /** Only history gives this. It gives the transaction's `id` and `account` if the caller may see them. */
  time?: string;
  id?: string;
  account?: string;
}

/** Many keys at one height. */
export interface Reading {
  /** In the order asked, with undefined for an absent key. */
  items: (Item | undefined)[];
  height: number;
}

/** A committed transaction's changes under the watched prefix. */
export interface WatchEvent {
  id: string;
  version: number;
  height: number;
  changes: Change[];
  time?: string;
  /** The sender, if it has an account and the caller may see the transaction. */
  account?: string;
}

/** A place in the ledger to save: just after `version`, which `block` ordered. */
export interface WatchStep {
  version: number;
  block?: string;
  /** It is undefined if this is only word that nothing more changed up to here. */
  event?: WatchEvent;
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

type Author = Pick<Item, "time" | "id" | "account">;

/** Leaves out what the replica did. */
export const authorOf = ({ time, id, account }: Author): Author => ({ ...(time && { time }), ...(id && { id }), ...(account && { account }) });

export interface WireItem extends Author {
  key: string;
  value?: Json;
  value_base64?: string;
  deleted?: boolean;
  version: number;
  height: number;
}

export function toChange(wire: WireItem): Change {
  if (wire.value_base64 !== undefined) {
    const bytes = fromBase64(wire.value_base64);
    return { key: wire.key, deleted: false, value: bytes, bytes };
  }
  const text = typeof wire.value === "string" ? wire.value : valueSource(wire) ?? "";
  return { key: wire.key, deleted: wire.deleted === true, value: wire.value, bytes: utf8(text) };
}

export const toItem = (wire: WireItem): Item => ({ ...toChange(wire), version: wire.version, height: wire.height, ...authorOf(wire) });
