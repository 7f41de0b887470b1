// Stored values are kept as text, because JSON.parse rounds numbers and reorders keys.

const tokensOf = (text) => text.match(/"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\]:,]|[^\s{}[\]:,"]+/g) ?? [];
const opens = (token) => token === "{" || token === "[";
const closes = (token) => token === "}" || token === "]";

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
    for (let depth = Number(opens(tokens[i])); depth > 0; depth += Number(opens(tokens[i])) - Number(closes(tokens[i]))) i++;
    out += JSON.stringify(tokens.slice(start, i + 1).join(""));
  }
  return JSON.parse(out);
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
