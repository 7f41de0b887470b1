import { timeOf } from "./arguments.js";
import { randomText, toBase64 } from "./bytes.js";
import { Decimal, Json, kindOf, RawJson, stringify } from "./json.js";
import { checkSecret } from "./plaintext.js";
import { Proposal } from "./proposal.js";
import { Sealing } from "./sealing.js";

/** What a key can hold. */
export type Value = Json | RawJson | Uint8Array;

/** A value, or an object that stands for one, such as one of the caller's own interfaces. */
export type Storable = Value | object;

/** An exact decimal. Prefer a string to a fractional `number`. */
export type Amount = string | number | bigint | Decimal;

export interface SealOptions {
  /** Seals the value, so that only these accounts can open it. The writer is not one unless it is named. */
  sealFor?: readonly string[];
  /** It is stored beside a sealed value, for rules and for whoever may read the key. The default is null. */
  clear?: Storable;
}

const valueField = (value: Storable): string => (kindOf(value) === "Uint8Array" ? `"value_base64":"${toBase64(value as Uint8Array)}"` : `"value":${stringify(value)}`);

/**
 * Conditions and ops that apply together or not at all. It has one nonce for
 * life, so submitting the same object twice applies it once.
 */
export class Transaction {
  readonly nonce: string;
  readonly #conditions: string[] = [];
  readonly #ops: string[] = [];
  readonly #signers: string[] = [];
  readonly #sealings: Sealing[] = [];
  #expires?: string;
  #memo?: string;
  readonly #nonceIsRandom: boolean;
  #wasEncoded = false;

  constructor(nonce?: string) {
    if (nonce === "") throw new TypeError("the nonce is empty; for a random one, leave it out");
    this.#nonceIsRandom = typeof nonce !== "string";
    this.nonce = nonce ?? randomText();
  }

  put<T extends Storable>(key: string, value: T, { sealFor, clear }: SealOptions = {}): this {
    if (sealFor === undefined) {
      if (clear !== undefined) throw new TypeError("only a sealed value has a clear part, so give sealFor too");
      return this.#append(this.#ops, { op: "put", key }, valueField(value));
    }
    const sealing = new Sealing(this.#ops.length, key, sealFor, checkSecret(value, valueField(value)));
    this.put(key, clear ?? null).#sealings.push(sealing);
    return this;
  }

  /** Replaces the clear part of a sealed value, and keeps its body and its readers. */
  putClear(key: string, clear: Storable): this {
    return this.#append(this.#ops, { op: "put", key, sealed: { keep: true } }, valueField(clear));
  }

  /** Removes every sealed value that the key has had from every replica, for good. It needs the admins' threshold, or a rule whose `erase` is true. */
  erase(key: string): this {
    return this.#append(this.#ops, { op: "erase", key });
  }

  delete(key: string): this {
    return this.#append(this.#ops, { op: "delete", key });
  }

  /** Adds to a number, and fails the transaction if the result is out of bounds. */
  add(key: string, amount: Amount, bounds: { min?: Amount; max?: Amount } = {}): this {
    if (kindOf(bounds) !== "Object" || bounds instanceof Decimal) throw new TypeError("the bounds are an object, such as { min: 0 }");
    const { min, max } = bounds;
    return this.#append(this.#ops, { op: "add", key, amount, ...(min === undefined ? {} : { min }), ...(max === undefined ? {} : { max }) });
  }

  ifExists(key: string, exists = true): this {
    return this.#append(this.#conditions, { key, exists });
  }

  /** Version 0 means that the key is absent. */
  ifVersion(key: string, version: number): this {
    return this.#append(this.#conditions, { key, version });
  }

  ifValue(key: string, value: Storable): this {
    return this.#append(this.#conditions, { key }, valueField(value));
  }

  /** Sets the last block time at which it may apply. */
  expires(time: Date): this {
    this.#expires = timeOf(time);
    return this;
  }

  /** Is `expires`, unless it has an expiry, or a chosen nonce with which a later run must be able to repeat it exactly. */
  expiresByDefault(time: Date): this {
    return this.#expires === undefined && this.#nonceIsRandom ? this.expires(time) : this;
  }

  /** It is for `Inbox.ask`. It leaves a nonce that was chosen or may have been sent, since under two nonces it could apply twice. */
  prefixNonce(prefix: string): this {
    return this.#nonceIsRandom && !this.#wasEncoded && !this.nonce.startsWith(prefix) ? Object.assign(this, { nonce: prefix + this.nonce }) : this;
  }

  /** Sets up to 256 bytes of text, which shows in the history of each key that the transaction writes. */
  memo(text: string): this {
    if (typeof text !== "string") throw new TypeError(`the memo cannot be ${kindOf(text).toLowerCase()}`);
    this.#memo = text || undefined;
    return this;
  }

  /** Names accounts that must sign beside the sender. `Client.propose` then starts collecting their signatures. */
  signers(...accounts: string[]): this {
    if (accounts.some((account) => typeof account !== "string")) throw new TypeError(`each signer is an account's name, as in signers("birch", "cedar")`);
    this.#signers.push(...accounts);
    return this;
  }

  /** The puts that `Client.seal` completes. */
  get sealings(): readonly Sealing[] {
    return this.#sealings;
  }

  /** The JSON that is posted. A transaction with a sealed value must first go through `Client.seal`. */
  toString(): string {
    const { payload, bodies } = this.toProposal("");
    return bodies.length > 0 ? `${payload.slice(0, -1)},"bodies":${JSON.stringify(bodies)}}` : payload;
  }

  /** Gives it as an account would send it, with no signature yet. */
  toProposal(account: string): Proposal {
    const ops = [...this.#ops];
    const bodies = this.#sealings.map(({ index, completed }) => {
      if (!completed) throw new TypeError("the transaction has a value that is not sealed yet; call Client.seal first");
      ops[index] = `${ops[index].slice(0, -1)},"sealed":${completed.sealed}}`;
      return completed.body;
    });
    this.#wasEncoded = true;
    return new Proposal(account, this.#payload(ops), [], bodies);
  }

  #payload(ops: string[]): string {
    const terms = JSON.stringify({ nonce: this.nonce, memo: this.#memo, expires: this.#expires, signers: this.#signers.length > 0 ? this.#signers : undefined }).slice(0, -1);
    return `${terms}${this.#conditions.length > 0 ? `,"if":[${this.#conditions.join(",")}]` : ""},"ops":[${ops.join(",")}]}`;
  }

  // Values are encoded at once, so a later change to the caller's object cannot alter a retry.
  #append(list: string[], step: object, value?: string): this {
    const fields = Object.entries(step).map(([name, field]) => {
      if (field === undefined || field === null) throw new TypeError(`the ${name} cannot be ${String(field)}`);
      return `"${name}":${stringify(field)}`;
    });
    list.push(`{${fields.join(",")}${value ? `,${value}` : ""}}`);
    return this;
  }
}
