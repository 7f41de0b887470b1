/** JSON that loses no digit. JSON.parse would round 9007199254740993 and shorten 1.10. */

export type Json = null | boolean | number | bigint | string | Decimal | Json[] | { [field: string]: Json };

const numberSyntax = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

/** A number that neither `number` nor `bigint` would write back with the same digits. */
export class Decimal {
  constructor(readonly text: string) {
    if (!numberSyntax.test(text)) throw new SyntaxError(`${JSON.stringify(text)} is not a JSON number`);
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
  }
}

export function stringify(value: unknown): string {
  if (value instanceof Decimal || value instanceof RawJson) return value.text;
  if (typeof value === "bigint") return value.toString();
  if (typeof value === "number" && !Number.isFinite(value)) throw new TypeError(`JSON has no ${value}`);
  if (value === null || ["boolean", "number", "string"].includes(typeof value) || value instanceof Date) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${Array.from(value, stringify).join(",")}]`;
  if (Object.prototype.toString.call(value) !== "[object Object]") {
    throw new TypeError(`JSON cannot hold ${Object.prototype.toString.call(value)}`);
  }
  const fields = Object.entries(value as object).filter(([, field]) => field !== undefined);
  return `{${fields.map(([name, field]) => `${JSON.stringify(name)}:${stringify(field)}`).join(",")}}`;
}

/** Calls `visit` on each string, number, word and bracket of valid JSON, with the token's offset. */
function eachToken(text: string, visit: (token: string, at: number) => void): void {
  const start = /["{}[\]]|[^\s"{}[\]:,]+/g;
  for (let match; (match = start.exec(text)); ) {
    if (match[0] === '"') {
      // A pattern for the whole string overflows the stack on a large value.
      let end = match.index + 1;
      while (end < text.length && text[end] !== '"') end += text[end] === "\\" ? 2 : 1;
      start.lastIndex = end + 1;
    }
    visit(text.slice(match.index, start.lastIndex), match.index);
  }
}

function scalar(token: string): Json {
  if (!numberSyntax.test(token)) return JSON.parse(token) as Json;
  const number = Number(token);
  if (/^-?[1-9]\d*$/.test(token)) return Number.isSafeInteger(number) ? number : BigInt(token);
  return String(number) === token ? number : new Decimal(token);
}

type Fields = { [field: string]: Json };
type Open = { container: Json[] | Fields; from: number; field?: string };

const sources = new WeakMap<object, string>();

/** The text that a parsed object's `value` field had. */
export function valueSource(parsed: object): string | undefined {
  return sources.get(parsed);
}

/** Parses JSON. Integers past 2^53 become `bigint`, and other numbers that would change become `Decimal`. */
export function parse(text: string): Json {
  JSON.parse(text); // Rejects bad syntax, so that the walk below need not.
  const top: Json[] = [];
  const stack: Open[] = [{ container: top, from: 0 }];

  function add(value: Json, from: number, to: number): void {
    const open = stack[stack.length - 1];
    if (Array.isArray(open.container)) {
      open.container.push(value);
    } else if (open.field === undefined) {
      open.field = value as string;
    } else {
      // Plain assignment would let a field named __proto__ set the prototype.
      Object.defineProperty(open.container, open.field, { value, enumerable: true, writable: true, configurable: true });
      if (open.field === "value") sources.set(open.container, text.slice(from, to));
      open.field = undefined;
    }
  }

  eachToken(text, (token, at) => {
    if (token === "{" || token === "[") {
      stack.push({ container: token === "{" ? {} : [], from: at });
    } else if (token === "}" || token === "]") {
      const closed = stack.pop() as Open;
      add(closed.container, closed.from, at + 1);
    } else {
      add(scalar(token), at, at + token.length);
    }
  });
  return top[0];
}
