import { timeOf } from "./arguments.js";
import { toBase64, toHex } from "./bytes.js";
import { Decimal, Json, kindOf, RawJson, stringify } from "./json.js";

/** What a key can hold. */
export type Value = Json | RawJson | Uint8Array;

/** A value, or an object that stands for one. */
export type Storable = Value | { toJSON(key: string): unknown };

/** An exact decimal. Prefer a string to a fractional `number`. */
export type Amount = string | number | bigint | Decimal;

const valueField = (value: Storable): object => (kindOf(value) === "Uint8Array" ? { value_base64: toBase64(value as Uint8Array) } : { value: new RawJson(stringify(value)) });

/**
 * Conditions and ops that apply together or not at all. It has one nonce for
 * life, so submitting the same object twice applies it once.
 */
export class Transaction {
  readonly nonce: string;
  readonly #conditions: RawJson[] = [];
  readonly #ops: RawJson[] = [];
  readonly #signers: string[] = [];
  #expires?: string;
  readonly #nonceIsRandom: boolean;

  constructor(nonce?: string) {
    if (nonce === "") throw new TypeError("the nonce is empty; for a random one, leave it out");
    this.#nonceIsRandom = typeof nonce !== "string";
    this.nonce = nonce ?? toHex(crypto.getRandomValues(new Uint8Array(16)));
  }

  put(key: string, value: Storable): this {
    return this.#append(this.#ops, { op: "put", key, ...valueField(value) });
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
    return this.#append(this.#conditions, { key, ...valueField(value) });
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

  /** Names accounts that must sign beside the sender. `Client.propose` then starts collecting their signatures. */
  signers(...accounts: string[]): this {
    if (accounts.some((account) => typeof account !== "string")) throw new TypeError(`each signer is an account's name, as in signers("birch", "cedar")`);
    this.#signers.push(...accounts);
    return this;
  }

  /** The JSON that is posted, or signed. */
  toString(): string {
    const ifAny = <T>(list: T[]): T[] | undefined => (list.length > 0 ? list : undefined);
    return stringify({ nonce: this.nonce, expires: this.#expires, signers: ifAny(this.#signers), if: ifAny(this.#conditions), ops: this.#ops });
  }

  // Values are encoded at once, so a later change to the caller's object cannot alter a retry.
  #append(list: RawJson[], step: object): this {
    for (const [name, field] of Object.entries(step)) if (field === undefined || field === null) throw new TypeError(`the ${name} cannot be ${String(field)}`);
    list.push(new RawJson(stringify(step)));
    return this;
  }
}
