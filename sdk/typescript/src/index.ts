/** Client for the Kauri ledger. */

export type { IdentityFile } from "./age.js";
export { Client } from "./client.js";
export type { WriteOptions } from "./delivery.js";
export type { Recipients } from "./directory.js";
export { AccessError, ErasedError, KauriError, NotFoundError, OutcomeUnknownError, RuleViolatedError, SealedError, TransactionFailedError, UnavailableError, UnprovedError } from "./errors.js";
export type { Problem } from "./errors.js";
export type { DecisionOptions, Inbox, InboxEntry } from "./inbox.js";
export { Decimal, parse, RawJson, stringify } from "./json.js";
export type { Json } from "./json.js";
export type { ClientOptions, HistoryOptions, KeyOptions, ListOptions, PageOptions, ProofOptions, ReadOptions } from "./options.js";
export { Proposal } from "./proposal.js";
export type { Signature } from "./proposal.js";
export type { Block, BlockHeader, Change, Decision, Erasure, Item, Reading, Receipt, Rule, Seal, Status, Stored, Tree, WatchEvent, WatchStep } from "./records.js";
export type { Fetch } from "./runtime.js";
export { Signer } from "./signer.js";
export type { SignFunction } from "./signer.js";
export { Transaction } from "./transaction.js";
export type { Amount, SealOptions, Storable, Value } from "./transaction.js";
export type { CallOptions } from "./transport.js";
export { Verifier } from "./verifier.js";
export type { Claim } from "./verifier.js";
export type { FollowOptions, WatchOptions } from "./watch.js";
