// Stored values are kept as text, because JSON.parse rounds numbers and reorders keys.

const tokensOf = (text) => text.match(/"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\]:,]|[^\s{}[\]:,"]+/g) ?? [];
const opens = (token) => token === "{" || token === "[";
const closes = (token) => token === "}" || token === "]";

function endOfValue(tokens, i) {
  for (let depth = Number(opens(tokens[i])); depth > 0 && i < tokens.length; depth += Number(opens(tokens[i])) - Number(closes(tokens[i]))) i++;
  return i;
}

// parseReply is JSON.parse, except that each "value" field gives its JSON text.
export function parseReply(text) {
  const tokens = tokensOf(text);
  let out = "";
  for (let i = 0; i < tokens.length; i++) {
    if (tokens[i - 2] !== '"value"' || tokens[i - 1] !== ":") {
      out += tokens[i];
      continue;
    }
    const start = i;
    i = endOfValue(tokens, start);
    out += JSON.stringify(tokens.slice(start, i + 1).join(""));
  }
  return JSON.parse(out);
}

// parsePayload is parseReply for JSON as a user wrote it. A field's name may have escapes or capitals, and a decimal may be a long number.
export function parsePayload(base64) {
  const tokens = tokensOf(new TextDecoder().decode(Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0))));
  for (let i = 0; i < tokens.length; i++) {
    if (tokens[i + 1] !== ":") continue;
    const name = JSON.parse(tokens[i]).toLowerCase();
    tokens[i] = JSON.stringify(name);
    if (name === "value") i = endOfValue(tokens, i + 2);
    else if (["amount", "min", "max"].includes(name) && /^[-\d]/.test(tokens[i + 2])) tokens[i + 2] = `"${tokens[i + 2]}"`;
  }
  return parseReply(tokens.join(""));
}

export function indent(text) {
  let depth = 0;
  const line = () => "\n" + "  ".repeat(Math.max(depth, 0));
  return tokensOf(text).map((token, i, tokens) => {
    if (opens(token) && !closes(tokens[i + 1])) return depth++, token + line();
    if (closes(token) && !opens(tokens[i - 1])) return depth--, line() + token;
    return token === "," ? token + line() : token === ":" ? ": " : token;
  }).join("");
}

// valueText shows the value of an item, a change or an op.
export function valueText(item, limit = Infinity) {
  if (item.deleted) return "(deleted)";
  let text = item.value ?? `base64:${item.value_base64}`;
  if (item.sealed) text = `(${item.sealed.erased ? "erased" : "sealed"})${text === "null" ? "" : ` ${text}`}`;
  return text.length > limit ? `${text.slice(0, limit)}…` : text;
}
