// The little of Node that the driver uses, so that compiling it needs no package of types.

declare const process: { stdin: unknown };

declare const Buffer: { from(data: string | Uint8Array, encoding?: "base64"): Uint8Array & { toString(encoding: "base64"): string } };

declare module "node:fs" {
  export function readFileSync(path: string, encoding: "utf8"): string;
}

declare module "node:readline" {
  export function createInterface(options: { input: unknown }): AsyncIterable<string>;
}
