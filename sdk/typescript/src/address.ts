import { toBase64, utf8 } from "./bytes.js";

/** A replica's URL, with any user and password taken out of it. */
export interface Address {
  url: URL;
  basic?: string;
}

export const isLoopback = (hostname: string): boolean => /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);

export function addressOf(text: string, index: number): Address {
  try {
    const url = new URL(text);
    // An @ within the path is the end of a password that has a slash in it.
    if (/^https?:\/\//i.test(text) && !/[?#]/.test(text) && !/[^/]@/.test(url.pathname)) {
      const basic = url.username || url.password ? `Basic ${toBase64(utf8(decodeURIComponent(`${url.username}:${url.password}`)))}` : undefined;
      url.username = url.password = "";
      return { url, basic };
    }
  } catch {
    // The error of URL quotes any password.
  }
  throw new TypeError(`URL ${index + 1} is not a replica's URL, such as http://127.0.0.1:8080; any password in it must be percent-encoded`);
}
