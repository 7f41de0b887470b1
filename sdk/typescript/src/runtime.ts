import { isLoopback } from "./address.js";

/** What undici tells of each reply that it gets. */
interface Exchange {
  request: { headers: unknown };
  response: { statusCode: number };
}

interface Process {
  versions?: { node?: string };
  env: Record<string, string | undefined>;
  getBuiltinModule?(name: "node:diagnostics_channel"): { subscribe(channel: string, listen: (exchange: Exchange) => void): void };
}

const { process } = globalThis as { process?: Process };

/** The environment's variables in Node, and undefined in a browser. */
export const environment = process?.versions?.node ? process.env : undefined;

/** What the client needs of `fetch`. */
export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

/** The ids of the requests under way that no server is known to have read. */
let unread: Set<string> | undefined;

/**
 * Fetch silently repeats a request that is refused with 421, and reports only how the second try fails. Node's diagnostics show the first.
 * This watches for that until the function that it gives is called, which says whether it happened.
 */
export function watchForRepeat(id: string): () => boolean {
  if (!unread) {
    const ids = (unread = new Set<string>());
    process?.getBuiltinModule?.("node:diagnostics_channel").subscribe("undici:request:headers", ({ request, response }) => {
      if (response.statusCode === 421) for (const each of ids) if (String(request.headers).includes(each)) ids.delete(each);
    });
  }
  const ids = unread.add(id);
  return () => !ids.delete(id);
}

function proxyOf(name: string): string {
  const given = environment?.[name] || environment?.[name.toUpperCase()] || "";
  const url = !given || given.includes("://") ? given : `http://${given}`;
  // The error of URL would quote any password.
  if (url && !(/^https?:/i.test(url) && URL.canParse(url))) throw new TypeError(`${name} is not a URL such as http://proxy:3128; mend it, or give the client a fetch`);
  return url;
}

/** Gives the runtime's own fetch, unless the environment names a proxy. Node's own ignores that, so undici's takes its place. */
export function fetchFor({ hostname, protocol }: URL): Fetch {
  const proxy = isLoopback(hostname) ? "" : proxyOf(protocol.replace(":", "_proxy"));
  if (!proxy) return (url, init) => fetch(url, init);
  let proxied: Promise<Fetch> | undefined;
  const load = async (): Promise<Fetch> => {
    const undici = await import("undici");
    const dispatcher = new undici.EnvHttpProxyAgent({ httpProxy: proxy, httpsProxy: proxy, proxyTunnel: false });
    return (url, init) => (undici.fetch as unknown as Fetch)(url, { ...init, dispatcher } as RequestInit);
  };
  return async (url, init) => (await (proxied ??= load()))(url, init);
}
