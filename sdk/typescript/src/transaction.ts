import { timeOf } from "./arguments.js";
import { randomText, toBase64 } from "./bytes.js";
import { Decimal, Json, kindOf, RawJson, stringify } from "./json.js";

/** What a key can hold. */
export type Value = Json | RawJson | Uint8Array;

/** A value, or an object that stands for one, such as one of the caller's own interfaces. */
export type Storable = Value | object;

/** An exact decimal. Prefer a string to a fractional `number`. */
export type Amount = string | number | bigint | Decimal;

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
  #expires?: string;
  readonly #nonceIsRandom: boolean;

  constructor(nonce?: string) {
    if (nonce === "") throw new TypeError("the nonce is empty; for a random one, leave it out");
    this.#nonceIsRandom = typeof nonce !== "string";
    this.nonce = nonce ?? randomText();
  }

  put<T extends Storable>(key: string, value: T): this {
    return this.#append(this.#ops, { op: "put", key }, valueField(value));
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

  /** Names accounts that must sign beside the sender. `Client.propose` then starts collecting their signatures. */
  signers(...accounts: string[]): this {
    if (accounts.some((account) => typeof account !== "string")) throw new TypeError(`each signer is an account's name, as in signers("birch", "cedar")`);
    this.#signers.push(...accounts);
    return this;
  }

  /** The JSON that is posted, or signed. */
  toString(): string {
    const terms = JSON.stringify({ nonce: this.nonce, expires: this.#expires, signers: this.#signers.length > 0 ? this.#signers : undefined }).slice(0, -1);
    return `${terms}${this.#conditions.length > 0 ? `,"if":[${this.#conditions.join(",")}]` : ""},"ops":[${this.#ops.join(",")}]}`;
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
