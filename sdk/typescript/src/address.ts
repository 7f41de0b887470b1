import { toBase64, utf8 } from "./bytes.js";
import { environment } from "./runtime.js";

/** A server's URL, with any user and password taken out of it. */
export interface Endpoint {
  url: URL;
  basic?: string;
}

/** How to reach a replica. */
export interface Address extends Endpoint {
  proxy?: Endpoint;
}

/** It throws nothing, since the error of URL quotes any password. */
function endpointOf(text: string, scheme: RegExp): Endpoint | undefined {
  try {
    const url = new URL(text);
    // An @ within the path is the end of a password that has a slash in it.
    if (!scheme.test(text) || /[?#]/.test(text) || /[^/]@/.test(url.pathname)) return undefined;
    const basic = url.username || url.password ? `Basic ${toBase64(utf8(decodeURIComponent(`${url.username}:${url.password}`)))}` : undefined;
    url.username = url.password = "";
    return { url, basic };
  } catch {
    return undefined;
  }
}

const variable = (name: string): string => environment?.[name] || environment?.[name.toUpperCase()] || "";

export const isLoopback = (hostname: string): boolean => /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);

function goesDirect({ hostname, host }: URL): boolean {
  const exempt = variable("no_proxy").toLowerCase().split(",").map((entry) => entry.trim().replace(/^\*?\./, ""));
  const matches = (entry: string): boolean => entry === "*" || [hostname, host].some((name) => name === entry || name.endsWith(`.${entry}`));
  return isLoopback(hostname) || exempt.filter(Boolean).some(matches);
}

export function addressOf(text: string, index: number): Address {
  const replica = endpointOf(text, /^https?:\/\//i);
  if (!replica) throw new TypeError(`URL ${index + 1} is not a replica's URL, such as http://127.0.0.1:8080; any password in it must be percent-encoded`);
  const name = replica.url.protocol.replace(":", "_proxy");
  const given = variable(name);
  if (!given || goesDirect(replica.url)) return replica;
  const proxy = endpointOf(given.includes("://") ? given : `http://${given}`, /^http:\/\//i);
  if (!proxy) throw new TypeError(`${name} is not a URL such as http://proxy:3128; mend it, or set no_proxy`);
  return { ...replica, proxy };
}
