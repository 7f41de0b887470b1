/** JSON that loses no digit. JSON.parse would round 9007199254740993 and shorten 1.10. */

export type Json = null | boolean | number | bigint | string | Decimal | Json[] | { [field: string]: Json };

const numberSyntax = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

/** Newer runtimes can write a number's own digits. */
const native = JSON as { rawJSON?: (text: string) => unknown; isRawJSON?: (value: unknown) => boolean };

/** A number's significant digits and its exponent, which all its spellings share. */
function canonical(text: string): string {
  const [mantissa, exponent = "0"] = text.toLowerCase().split("e");
  const [whole, fraction = ""] = mantissa.replace("-", "").split(".");
  const digits = (whole + fraction).replace(/^0+/, "");
  let end = digits.length;
  while (digits[end - 1] === "0") end--;
  return end === 0 ? "0" : `${digits.slice(0, end)}e${Number(exponent) - fraction.length + digits.length - end}`;
}

function numberForJson(text: string): unknown {
  if (native.rawJSON) return native.rawJSON(text);
  if (canonical(String(Number(text))) !== canonical(text)) throw new RangeError(`JSON.stringify would round ${text}; use this package's stringify`);
  return Number(text);
}

// Each Decimal and RawJson has this as a field of its own. So a copy made field by field keeps its meaning,
// and structuredClone, which would leave only { text }, refuses and quotes this function.
function exactToJSON(this: { text: string }): unknown {
  // To copy a value that holds a Decimal or RawJson, use parse(stringify(value)).
  return numberSyntax.test(this.text) ? numberForJson(this.text) : parse(this.text);
}

/** A number that neither `number` nor `bigint` would write back with the same digits. */
export class Decimal {
  constructor(readonly text: string) {
    if (!numberSyntax.test(text)) throw new SyntaxError(`${JSON.stringify(text)} is not a JSON number`);
    Object.assign(this, { toJSON: exactToJSON });
  }

  toString(): string {
    return this.text;
  }

  /** The nearest `number`. */
  valueOf(): number {
    return Number(this.text);
  }
}

/** JSON text that is stored as it stands, for what objects cannot say, such as the order of numeric keys. */
export class RawJson {
  constructor(readonly text: string) {
    JSON.parse(text);
    if (/\p{Surrogate}/u.test(text)) throw new TypeError("the JSON has half of a surrogate pair, which UTF-8 cannot hold");
    Object.assign(this, { toJSON: exactToJSON });
  }
}

/** The name of a built-in kind, such as "Date". Unlike instanceof, it holds for values of another frame. */
export const kindOf = (value: unknown): string => Object.prototype.toString.call(value).slice(8, -1);

const toJSONOf = (value: unknown): unknown => (Object(value) === value ? (value as { toJSON?: unknown }).toJSON : undefined);

/** Writes what JSON.stringify means, with every digit. It throws where that would lose something, as with NaN or a Map. */
export function stringify(value: unknown): string {
  return required(write(value, "", new Set()));
}

function required(text: string | undefined): string {
  if (text === undefined) throw new TypeError("JSON cannot hold undefined");
  return text;
}

function write(value: unknown, name: string, within: Set<unknown>): string | undefined {
  if (typeof value === "string" || Number.isFinite(value)) return JSON.stringify(value);
  if (kindOf(value) === "Date" && Number.isNaN(Number(value))) throw new TypeError("JSON cannot hold an invalid Date");
  const toJSON = toJSONOf(value);
  if (typeof toJSON === "function" && toJSON !== exactToJSON) value = toJSON.call(value, name);
  if (toJSONOf(value) === exactToJSON) return (value as RawJson).text;
  if (["Number", "String", "Boolean", "BigInt"].includes(kindOf(value))) value = (value as object).valueOf();
  if (typeof value === "bigint") return value.toString();
  if (typeof value === "number" && !Number.isFinite(value)) throw new TypeError(`JSON has no ${value}`);
  if (value === null || ["undefined", "boolean", "number", "string"].includes(typeof value) || native.isRawJSON?.(value)) return JSON.stringify(value);
  if (!Array.isArray(value) && kindOf(value) !== "Object") throw new TypeError(`JSON cannot hold a ${kindOf(value)}`);
  if (within.has(value)) throw new TypeError("JSON cannot hold a value that holds itself");
  within.add(value);
  const parts: string[] = [];
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length; i++) parts.push(required(write(value[i], String(i), within)));
  } else {
    for (const [field, item] of Object.entries(value as object)) {
      const text = write(item, field, within);
      if (text !== undefined) parts.push(`${JSON.stringify(field)}:${text}`);
    }
  }
  within.delete(value);
  return Array.isArray(value) ? `[${parts.join(",")}]` : `{${parts.join(",")}}`;
}

/** Gives the offset after the string that opens at an offset. A pattern for it would overflow the stack on a large value. */
export function endOfString(text: string, at: number): number {
  while ((at = text.indexOf('"', at + 1)) > 0) {
    let before = at;
    while (text[before - 1] === "\\") before--;
    if ((at - before) % 2 === 0) return at + 1;
  }
  return text.length;
}

function scalar(token: string): Json {
  if (!numberSyntax.test(token)) return JSON.parse(token) as Json;
  const number = Number(token);
  if (/^-?[1-9]\d*$/.test(token)) return Number.isSafeInteger(number) ? number : BigInt(token);
  return String(number) === token ? number : new Decimal(token);
}

type Open = { container: Json[] | { [field: string]: Json }; field?: string };

/** Matches wherever JSON.parse might change a number's digits, and in some strings. */
const mayBeInexact = /(?:^|[:,[])\s*(?:-0|-?\d+[.eE][-+.\deE]+\s*(?:$|[,\]}])|-?\d{16})/;

/** Parses JSON. Integers past 2^53 become `bigint`, and other numbers that would change become `Decimal`. */
export function parse(text: string): Json {
  // This also rejects bad syntax, so that the walk below need not.
  const plain = JSON.parse(text) as Json;
  if (typeof plain === "string" || !mayBeInexact.test(text)) return plain;
  const top: Json[] = [];
  const stack: Open[] = [{ container: top }];

  function add(value: Json): void {
    const open = stack[stack.length - 1];
    if (Array.isArray(open.container)) {
      open.container.push(value);
    } else if (open.field === undefined) {
      open.field = value as string;
    } else {
      // Plain assignment would let a field named __proto__ set the prototype.
      if (open.field === "__proto__") Object.defineProperty(open.container, open.field, { value, enumerable: true, writable: true, configurable: true });
      else open.container[open.field] = value;
      open.field = undefined;
    }
  }

  const token = /["{}[\]]|[^\s"{}[\]:,]+/g;
  for (let match; (match = token.exec(text)); ) {
    const [first] = match;
    if (first === "{" || first === "[") stack.push({ container: first === "{" ? {} : [] });
    else if (first === "}" || first === "]") add((stack.pop() as Open).container);
    else add(first === '"' ? (JSON.parse(text.slice(match.index, (token.lastIndex = endOfString(text, match.index)))) as string) : scalar(first));
  }
  return top[0];
}
