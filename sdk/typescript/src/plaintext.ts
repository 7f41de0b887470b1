/** What a body holds. It names its chain, key, writer and readers, so that nobody can pass it off as another's. */

import { fromBase64, fromUtf8, utf8 } from "./bytes.js";
import { endOfString } from "./json.js";
import type { WireValue } from "./records.js";
import { parseWritten, written } from "./written.js";

/** Every client has this limit, so that all readers of a body agree on whether it opens. */
const maxNesting = 200;

function isShallow(text: string): boolean {
  const token = /["{}[\]]/g;
  for (let depth = 0, match; (match = token.exec(text)); ) {
    if (match[0] === '"') token.lastIndex = endOfString(text, match.index);
    else if ((depth += "{[".includes(match[0]) ? 1 : -1) > maxNesting) return false;
  }
  return true;
}

/** Takes a value, and the JSON field that holds it. No replica can check a sealed value, so this does. */
export function checkSecret(value: unknown, field: string): string {
  if ((typeof value === "string" && /\p{Surrogate}/u.test(value)) || !isShallow(field)) throw new TypeError(`a sealed value must be UTF-8, and nested at most ${maxNesting} deep`);
  return field;
}

export const writePlaintext = (chain: string, key: string, account: string, readers: readonly string[], secret: string): Uint8Array =>
  utf8(`${JSON.stringify({ chain, key, account, readers }).slice(0, -1)},${secret}}`);

/** Bytes that are UTF-8 come back as a string, as they do from the ledger. */
function bytesOf(given: string): WireValue | undefined {
  const encoded = given.replace(/[\r\n]/g, "");
  if (encoded.length % 4 !== 0 || !/^[A-Za-z0-9+/]*={0,2}$/.test(encoded)) return undefined;
  const bytes = fromBase64(encoded);
  try {
    return { value: fromUtf8(bytes) };
  } catch {
    return { value_base64: encoded };
  }
}

/** Gives undefined for what is malformed. It is strict, so that no writer can make two readers' parsers see different values. */
export function readPlaintext(plaintext: Uint8Array): { names: unknown[]; readers: unknown; value: WireValue } | undefined {
  try {
    const fields = parseWritten(fromUtf8(plaintext), true) as WireValue & Record<string, unknown>;
    const [names, text] = [[fields.chain, fields.key, fields.account], fields[written]];
    if (Object.keys(fields).length !== ("readers" in fields ? 5 : 4) || names.includes(undefined) || !isShallow(text ?? "")) return undefined;
    const value = text === undefined ? bytesOf(fields.value_base64 as string) : { value: typeof fields.value === "string" ? fromUtf8(utf8(fields.value)) : fields.value, [written]: text };
    return value && { names, readers: fields.readers, value };
  } catch {
    // The parser's error would quote the plaintext.
    return undefined;
  }
}
