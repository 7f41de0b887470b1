/** All use of age-encryption, which is loaded only when it is needed. Its errors may quote a secret, so none is passed on. */

import type { Decrypter } from "age-encryption";
import { fileText } from "./verifier.js";

/** The content of a file that `kauri keygen --identity` or `age-keygen` has saved. */
export type IdentityFile = string | Uint8Array;

const badIdentity = (): TypeError => new TypeError("an identity is the content of a file whose lines start with AGE-SECRET-KEY-1; 'kauri keygen --identity' makes one");

/** The text is not quoted, since it may be an identity that was given by mistake. */
const badRecipient = (account: string): TypeError => new TypeError(`a recipient of account ${JSON.stringify(account)} is mistyped, or is not age1 and 58 more characters`);

/** Every client holds a header to these bounds and this form, so that all readers of a body agree on whether it opens. The library has no bounds. */
const maxHeaderBytes = 64 << 10;
const header = /^age-encryption\.org\/v1\n(?:->(?! scrypt[ \n])(?: [!-~]+){1,129}\n(?:[A-Za-z0-9+/]{64}\n)*[A-Za-z0-9+/]{0,63}\n){1,1024}---/;

const hasSoundHeader = (body: Uint8Array): boolean => header.test(new TextDecoder("utf-8", { ignoreBOM: true }).decode(body.subarray(0, maxHeaderBytes)));

function identitiesIn(file: IdentityFile): string[] {
  const lines = fileText(file).split("\n").map((line) => line.trim()).filter((line) => line && !line.startsWith("#"));
  if (lines.length === 0 || !lines.every((line) => /^AGE-SECRET-KEY-1[02-9AC-HJ-NP-Z]{58}$/.test(line))) throw badIdentity();
  return lines;
}

export class Identities {
  readonly #lines: string[];
  #decrypter?: Decrypter;

  constructor(files: IdentityFile | IdentityFile[]) {
    this.#lines = [files].flat().flatMap(identitiesIn);
  }

  get any(): boolean {
    return this.#lines.length > 0;
  }

  /** Gives undefined if the body is for others, or is not a sound age file. */
  async decrypt(body: Uint8Array): Promise<Uint8Array | undefined> {
    this.#decrypter ??= await this.#load();
    return hasSoundHeader(body) ? this.#decrypter.decrypt(body).catch(() => undefined) : undefined;
  }

  async #load(): Promise<Decrypter> {
    const decrypter = new (await import("age-encryption")).Decrypter();
    try {
      for (const line of this.#lines) decrypter.addIdentity(line);
    } catch {
      throw badIdentity();
    }
    return decrypter;
  }
}

/** Checks their form. Their checksums wait until the library is loaded. */
export function checkRecipients(account: string, texts: readonly string[]): void {
  if (!texts.every((text) => /^age1[02-9ac-hj-np-z]{58}$/.test(text))) throw badRecipient(account);
}

export async function encrypt(plaintext: Uint8Array, readers: [account: string, recipients: readonly string[]][]): Promise<Uint8Array> {
  const encrypter = new (await import("age-encryption")).Encrypter();
  for (const [account, recipients] of readers) {
    try {
      for (const recipient of recipients) encrypter.addRecipient(recipient);
    } catch {
      throw badRecipient(account);
    }
  }
  const body = await encrypter.encrypt(plaintext).catch(() => Promise.reject(new TypeError("a reader's recipient is not a usable public key")));
  if (!hasSoundHeader(body)) throw new TypeError("the readers have too many recipients, so none of them could open the value");
  return body;
}
