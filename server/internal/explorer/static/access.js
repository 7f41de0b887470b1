import { caller, get } from "./client.js";
import { card, h, heading } from "./dom.js";

const explained = (title, ...text) => [heading(title), card(null, null, h("p", { id: "explanation" }, text))];

/**
 * forAccounts makes a page that says plainly why a caller cannot see it. The page is also given the caller's name.
 * `readers` is a sentence on who may see it, and `protocol` is the lowest that has it.
 */
export const forAccounts = ({ title, readers, protocol = 1 }, page) => async (query) => {
  const [name, status] = await Promise.all([caller(), get("v1/status")]);
  if (status.protocol < protocol) {
    return explained(title, `This page needs protocol ${protocol}, and this chain runs protocol ${status.protocol}. Its admins can raise that with `, h("code", {}, "kauri upgrade"), ".");
  }
  if (!name) return explained(title, "You are not signed in. ", readers, " ", h("a", { href: `#/sign-in?${new URLSearchParams({ back: location.hash })}` }, "Sign in"));
  return page(query, name).catch((error) => (error.status === 403 ? explained(title, `You are signed in as ${name}, which may not see this. `, readers) : Promise.reject(error)));
};
