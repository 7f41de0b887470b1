/** Reads replies and proofs. The ledger hashes a value's very text, with its escapes and repeated names, so that is kept. */

import { endOfString, parse } from "./json.js";

/** An object with a field named "value" has that field's text under this. */
export const written = Symbol("written");

export interface Written {
  value?: unknown;
  [written]?: string;
}

/** In JSON, this can only be the name of a field. Its letters may be escaped. */
const valueField = /[{,]\s*"(?:v|\\u0076)(?:a|\\u0061)(?:l|\\u006[cC])(?:u|\\u0075)(?:e|\\u0065)"\s*:[ \t\r\n]*/g;
const word = /[^\s,\]}]*/y;

/** Finds where a value ends, and leaves it to JSON.parse to say whether it is one. */
function endOfValue(text: string, at: number): number {
  if (!'"{['.includes(text[at])) return at + ((word.lastIndex = at), word.exec(text)?.[0].length ?? 0);
  let depth = 0;
  do {
    const character = text[at];
    if (character === "{" || character === "[") depth++;
    else if (character === "}" || character === "]") depth--;
    at = character === '"' ? endOfString(text, at) : at + 1;
  } while (depth > 0 && at < text.length);
  return at;
}

/** Gives the text with only what `keep` gives of each string, and none of the white space between them. */
function squeeze(text: string, keep: (from: number, to: number) => string): string {
  let [kept, at] = ["", 0];
  for (let quote; (quote = text.indexOf('"', at)) >= 0; ) kept += text.slice(at, quote).replace(/\s+/g, "") + keep(quote, (at = endOfString(text, quote)));
  return kept + text.slice(at).replace(/\s+/g, "");
}

/** Drops the white space between the tokens of JSON, as the ledger does. */
export const compact = (text: string): string => (/[ \t\r\n]/.test(text) ? squeeze(text, (from, to) => text.slice(from, to)) : text);

/** The receipts of the fullest block have about a million tokens. A transaction has 2,000 values. */
const [maxTokens, maxValues] = [1_250_000, 10_000];

/** Counts strings, commas and opening brackets, since parsing may take a hundred bytes for each. It refuses a number past 64 bits, which is slow to parse. */
export function hasFewTokens(text: string): boolean {
  // Each token takes a character, and few texts have such digits even in a string.
  if (text.length <= maxTokens && !/\d{21}/.test(text)) return true;
  const token = /["{[,]|\d{21}/g;
  for (let count = 1; token.test(text); count++) {
    const last = text[token.lastIndex - 1];
    if (count > maxTokens || !'"{[,'.includes(last)) return false;
    if (last === '"') token.lastIndex = endOfString(text, token.lastIndex - 1);
  }
  return true;
}

/** Parses one document. With `strict`, no field outside a value may be repeated. */
export function parseWritten(text: string, strict = false): unknown {
  return withValues(...withoutValues(text, Infinity), strict, (holder, value) => (holder.value = parse(value)));
}

/** It is `parseWritten` for an attestation whose signatures are still to be checked. Each value but a string is null until `parseValues` is called. */
export function parseUntrusted(text: string, strict: boolean): [document: unknown, parseValues: () => void] {
  const [[rest, values], later] = [withoutValues(text, maxValues), new Map<Written, string>()];
  if (!hasFewTokens(rest)) throw new RangeError("the reply has too many tokens");
  const document = withValues(rest, values, strict, (holder, value) => {
    holder.value = value.startsWith('"') ? parse(value) : null;
    if (holder.value === null) later.set(holder, value);
  });
  return [document, () => later.forEach((value, holder) => (holder.value = parse(value)))];
}

/** Gives the text with an index in place of each value, and the values. */
function withoutValues(text: string, most: number): [rest: string, values: string[]] {
  const values: string[] = [];
  let [rest, at] = ["", 0];
  for (valueField.lastIndex = 0; valueField.test(text); valueField.lastIndex = at) {
    if (values.length >= most) throw new RangeError("the reply has too many values");
    const from = valueField.lastIndex;
    rest += `${text.slice(at, from)}${values.length} `;
    values.push(text.slice(from, (at = endOfValue(text, from))));
  }
  return [rest + text.slice(at), values];
}

function withValues(rest: string, values: string[], strict: boolean, fill: (holder: Written, value: string) => void): unknown {
  let fields = 0;
  function putBack(node: unknown): void {
    if (typeof node !== "object" || node === null) return;
    const children = Object.values(node);
    if (!Array.isArray(node)) fields += children.length;
    children.forEach(putBack);
    if (Object.hasOwn(node, "value")) fill(node, ((node as Written)[written] = values[(node as Written).value as number]));
  }
  const document = parse(rest);
  if (strict || values.length > 0) putBack(document);
  if (strict && fields !== squeeze(rest, () => "").split(":").length - 1) throw new SyntaxError("a field is repeated");
  return document;
}

/** Splits a file into the documents that follow one another in it. */
export function documentsOf(text: string): string[] {
  const documents: string[] = [];
  for (let rest = text.trim(); documents.length === 0 || rest; ) {
    const end = Math.max(endOfValue(rest, 0), 1);
    documents.push(rest.slice(0, end));
    rest = rest.slice(end).trimStart();
  }
  return documents;
}
