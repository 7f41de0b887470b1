/** Client for the Kauri ledger. */

export { Client } from "./client.js";
export type { ClientOptions, KeyOptions, ListOptions, PageOptions, ReadOptions } from "./client.js";
export type { WriteOptions } from "./delivery.js";
export { AccessError, KauriError, NotFoundError, OutcomeUnknownError, RuleViolatedError, TransactionFailedError, UnavailableError } from "./errors.js";
export type { Problem } from "./errors.js";
export { Decimal, parse, RawJson, stringify } from "./json.js";
export type { Json } from "./json.js";
export { Proposal } from "./proposal.js";
export type { Signature } from "./proposal.js";
export type { Block, BlockHeader, Change, Item, Reading, Receipt, Rule, Status, Tree, WatchEvent, WatchStep } from "./records.js";
export { Signer } from "./signer.js";
export { Transaction } from "./transaction.js";
export type { Amount, Storable, Value } from "./transaction.js";
export type { CallOptions } from "./transport.js";
export type { FollowOptions, WatchOptions } from "./watch.js";
