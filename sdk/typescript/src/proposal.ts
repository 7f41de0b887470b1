import { fromBase64, fromUtf8, toBase64, utf8 } from "./bytes.js";

/** A public key as accounts list it, and its signature in hex. */
export interface Signature {
  key: string;
  signature: string;
}

const isSignature = (each: Partial<Signature> | null): boolean => typeof each?.key === "string" && typeof each.signature === "string";

/** A transaction that is collecting signatures. Read `payload`, its JSON, before approving it. */
export class Proposal {
  /** `account` is the sender. `bodies` has the age files of its sealed values, in base64. They are not signed, since the payload has their digests. */
  constructor(readonly account: string, readonly payload: string, readonly signatures: readonly Signature[] = [], readonly bodies: readonly string[] = []) {}

  /** Reads what `toString` or `kauri tx --propose` wrote. */
  static parse(text: string): Proposal {
    try {
      const { account, payload_base64, signatures, bodies } = JSON.parse(text.replace(/^\uFEFF/, "")) as { account: unknown; payload_base64: string; signatures: Signature[]; bodies?: string[] };
      if (typeof account !== "string" || typeof payload_base64 !== "string" || !signatures.every(isSignature)) throw new TypeError("a field is missing");
      if (bodies?.some((body) => typeof body !== "string")) throw new TypeError("a body is not base64");
      return new Proposal(account, fromUtf8(fromBase64(payload_base64)), signatures, bodies ?? []);
    } catch (cause) {
      throw new TypeError("a proposal is JSON with account, payload_base64 and signatures", { cause });
    }
  }

  toJSON(): object {
    return { account: this.account, payload_base64: toBase64(utf8(this.payload)), signatures: this.signatures, ...(this.bodies.length > 0 && { bodies: this.bodies }) };
  }

  /** The JSON that is posted, which `kauri approve` and `kauri tx` also take. */
  toString(): string {
    return JSON.stringify(this);
  }
}
