import { request } from "./client.js";
import { card, h, heading, soft, table } from "./dom.js";

// The spec's only markup is `code`.
const prose = (text = "") => text.split("`").map((part, i) => (i % 2 ? h("code", {}, part) : part));

const paragraphs = (text = "") => text.split("\n\n").map((part) => h("p", {}, prose(part)));

export async function referencePage() {
  const spec = await (await request("openapi.json")).json();
  const resolve = (thing) => (thing.$ref ? thing.$ref.split("/").slice(1).reduce((at, name) => at[name], spec) : thing);

  function typeName(schema) {
    if (schema.$ref) return schema.$ref.split("/").at(-1);
    if (schema.items) return `list of ${typeName(schema.items)}`;
    return (schema.oneOf ?? schema.anyOf ?? schema.allOf)?.map(typeName).join(schema.allOf ? " and " : " or ") ?? schema.type ?? "any JSON";
  }

  function example(content = {}) {
    const found = Object.values(content).map((media) => media.example ?? resolve(media.schema).example).find((value) => value != null);
    return found != null && h("pre", {}, typeof found === "string" ? found : JSON.stringify(found, null, 2));
  }

  const bodyType = (content = {}) => Object.values(content).slice(0, 1).map((media) => h("code", {}, typeName(media.schema)));

  function operation({ method, path, shared, op }) {
    const parameters = [...shared, ...(op.parameters ?? [])].map(resolve);
    const responses = Object.entries(op.responses).map(([status, response]) => [status, resolve(response)]);
    const body = op.requestBody && resolve(op.requestBody);
    return h("details", {},
      h("summary", {}, h("span", { class: `badge ${method === "get" ? "good" : "neutral"}` }, method.toUpperCase()), h("code", {}, path), soft(op.summary)),
      paragraphs(op.description),
      parameters.length > 0 && table(["Parameter", "In", "Meaning"], parameters.map((p) => [h("code", {}, p.name), p.in, prose(p.description)])),
      body && [h("h3", {}, "Request: ", bodyType(body.content)), example(body.content)],
      h("h3", {}, "Replies"),
      table(["Status", "Body", "Meaning"], responses.map(([status, response]) => [status, bodyType(response.content), prose(response.description)])),
      example(responses[0][1].content));
  }

  function schemaEntry([name, schema]) {
    const fields = (schema.allOf ?? [schema]).map(resolve).flatMap((part) => Object.entries(part.properties ?? {}));
    return h("details", {},
      h("summary", {}, h("code", {}, name)),
      paragraphs(schema.description),
      schema.enum && h("p", {}, prose(schema.enum.map((value) => `\`${value}\``).join(", "))),
      fields.length > 0 && table(["Field", "Type", "Meaning"], fields.map(([field, s]) => [h("code", {}, field), typeName(s), prose(s.description)])));
  }

  const operations = Object.entries(spec.paths).flatMap(([path, { parameters: shared = [], ...methods }]) =>
    Object.entries(methods).map(([method, op]) => ({ method, path, shared, op })));
  return [
    heading("API reference", h("a", { href: "openapi.json" }, "openapi.json")),
    card(null, null, paragraphs(spec.info.description)),
    spec.tags.map((tag) => card(tag.name, soft(tag.description), operations.filter(({ op }) => op.tags.includes(tag.name)).map(operation))),
    card("Schemas", null, Object.entries(spec.components.schemas).map(schemaEntry)),
  ];
}
