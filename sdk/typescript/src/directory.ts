/** Finds whom to seal for, and who is sealing. */

import { checkRecipients } from "./age.js";
import { KauriError, requireAnswer } from "./errors.js";
import { Query } from "./transport.js";

const maxReaders = 32;

/** The public keys of age to seal for, by account. */
export type Recipients = Record<string, string | readonly string[]>;

export type Read = <T>(path: string, query: Query) => Promise<T>;

interface Listing {
  account: string;
  recipients: string[];
}

function usable(account: string, texts: readonly string[]): readonly string[] {
  checkRecipients(account, texts);
  if (texts.length === 0) throw new KauriError(422, { code: "no_recipient", detail: `reader ${JSON.stringify(account)} is no account, or has no recipient to seal for` });
  return texts;
}

/** Knows the recipients that the client was given, and whose its token is. */
export class Directory {
  readonly #given: Map<string, readonly string[]>;
  #tokenOwner?: string;

  constructor(given: Recipients, private readonly isChecked: boolean) {
    this.#given = new Map(Object.entries(given).map(([account, texts]) => [account, usable(account, [texts].flat())]));
  }

  /** Asks afresh for each call, so that nothing is sealed for an identity that has been replaced. */
  async recipientsOf(read: Read, accounts: string[]): Promise<Map<string, readonly string[]>> {
    const [found, unknown] = [new Map(this.#given), [...new Set(accounts)].filter((name) => !this.#given.has(name))];
    if (unknown.length > 0 && !this.isChecked) {
      throw new TypeError(`the recipients of ${JSON.stringify(unknown[0])} are not known: a faulty replica could name its own recipient, so give the client the genesis, or recipients`);
    }
    for (let first = 0; first < unknown.length; first += maxReaders) {
      const some = unknown.slice(first, first + maxReaders);
      const items = await this.#ask(read, some);
      requireAnswer(some.every((name, i) => items[i]?.account === name));
      for (const { account, recipients } of items) found.set(account, usable(account, recipients));
    }
    return found;
  }

  /** A token does not say whose it is. The name is empty for an anonymous client. */
  async tokenOwner(read: Read): Promise<string> {
    if (this.#tokenOwner === undefined) await this.#ask(read, ["-"]);
    return this.#tokenOwner ?? "";
  }

  async #ask(read: Read, accounts: string[]): Promise<Listing[]> {
    const { account, items } = await read<{ account: string; items: Listing[] }>("/v1/recipients", { accounts: accounts.join(",") });
    requireAnswer(typeof account === "string" && Array.isArray(items));
    this.#tokenOwner = account;
    return items;
  }
}
