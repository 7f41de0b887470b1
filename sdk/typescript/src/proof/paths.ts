/** Checks a Merkle proof: a path of hashes from a claim up to a certified checkpoint. */

import { fromHex, toHex, utf8 } from "../bytes.js";
import { written } from "../written.js";
import { checkTransaction, outcome, rule } from "./content.js";
import { Encoded, ensure, exactUtf8, hash, join, listed, quoted, same, sized, taggedHash, timeText, u64 } from "./encoding.js";
import { Checkpoint, Epochs, readCertificate, readCheckpoint, readHandover } from "./epochs.js";
import { Fields, Source } from "./fields.js";
import { withSeal } from "./seals.js";

export const pathFormat = 1;
const pathBits = 192;

function readHeader(h: Fields): { height: number; time: bigint; hash: Uint8Array } {
  const [height, time] = [h.number("height"), h.time("time")];
  return { height, time, hash: taggedHash("kauri/block/v1", u64(height), h.hex("parent"), u64(time), h.hex("body")) };
}

/** It stands for all the keys whose paths start with the first `bits` of `prefix`. */
interface Node {
  bits: number;
  prefix: bigint;
  hash: Uint8Array;
}

const pathOf = (key: Uint8Array): Uint8Array => taggedHash("kauri/path/v1", key).subarray(0, pathBits / 8);
const asNumber = (path: Uint8Array): bigint => BigInt(`0x${toHex(path)}`);
const sharedBits = (a: bigint, b: bigint): number => pathBits - (a === b ? 0 : (a ^ b).toString(2).length);
const encodeNode = (node: Node): Encoded => [node.bits, fromHex(node.prefix.toString(16).padStart(pathBits / 4, "0")), node.hash];

function parentOf(a: Node, b: Node): Node {
  const bits = sharedBits(a.prefix, b.prefix);
  ensure(bits < Math.min(a.bits, b.bits, pathBits), "the state path has nodes that overlap");
  const cut = BigInt(pathBits - bits);
  return { bits, prefix: (a.prefix >> cut) << cut, hash: taggedHash("node", (a.prefix < b.prefix ? [a, b] : [b, a]).map(encodeNode)) };
}

function checkState(d: Fields, checkpoint: Checkpoint, key: Uint8Array, value?: Encoded): void {
  const nodes = d.parts("state_path", (node) => ({ bits: node.number("bits"), prefix: asNumber(node.hex("prefix", pathBits / 8)), hash: node.hex("hash") }));
  ensure(nodes.length > 0 && nodes.length <= pathBits + 1 && nodes.every(({ bits }) => bits <= pathBits), "the state path is empty or too long");
  ensure(same(taggedHash("kauri/state/v1", encodeNode(nodes.reduceRight(parentOf))), checkpoint.stateRoot), "the state path does not lead to the state root");
  const path = asNumber(pathOf(key));
  const claimed = value === undefined ? [] : [{ bits: pathBits, prefix: path, hash: taggedHash("kauri/item/v1", sized(key), u64(d.number("version")), u64(d.number("height")), value) }];
  const found = nodes.filter(({ bits, prefix }) => sharedBits(prefix, path) >= bits);
  ensure(same(found.map(encodeNode), claimed.map(encodeNode)), "that is not what the certified state holds");
}

/** Follows a path of RFC 6962. It gives the root, and that of the tree which ends with this node. */
function climb(index: number, size: number, node: Uint8Array, path: Uint8Array[]): [root: Uint8Array, earlier: Uint8Array] {
  ensure(index < size, "a path starts outside its tree");
  let [root, earlier, used] = [node, node, 0];
  for (let last = size - 1; last > 0; [index, last] = [Math.floor(index / 2), Math.floor(last / 2)]) {
    if (index % 2 === 0 && index === last) continue;
    const sibling = path[used++];
    ensure(sibling, "a path is too short");
    [root, earlier] = index % 2 === 1 ? [hash(1, sibling, root), hash(1, sibling, earlier)] : [hash(1, root, sibling), earlier];
  }
  ensure(used === path.length, "a path is too long");
  return [root, earlier];
}

function checkReceipt(d: Fields, checkpoint: Checkpoint): void {
  const [block, count] = [d.part("block", readHeader), d.number("count")];
  ensure(d.number("height") === block.height && d.time("time") === block.time, "the height or the time is not that of its block");
  const [outcomes] = climb(d.number("index"), count, hash(0, outcome(d)), d.hashes("outcome_path"));
  const [root] = climb(block.height, checkpoint.height + 1, hash(0, block.hash, u64(count), outcomes), d.hashes("history_path"));
  ensure(same(root, checkpoint.historyRoot), "the receipt is not in the certified history");
}

function checkExtension(d: Fields, checkpoint: Checkpoint): void {
  const earlier = d.part("earlier", (e) => ({ height: e.number("height"), block: e.hex("block"), history: e.hex("history_root"), outcomes: e.hex("outcomes_root") }));
  const [{ height, history }, block, path] = [earlier, d.part("block", readHeader), d.hashes("consistency_path")];
  ensure(block.height === height && same(block.hash, earlier.block), "the earlier block is not at the height claimed");
  const [root] = climb(height, height + 1, hash(0, earlier.block, u64(d.number("count", 0)), earlier.outcomes), d.hashes("history_path"));
  ensure(same(root, history), "the earlier block is not the last in the earlier history");
  let roots = [history, history];
  if (path.length > 0 || height !== checkpoint.height) {
    // The path starts from the largest whole subtree that ends the earlier tree, unless that is all of it.
    const width = Number(BigInt(height + 1) & -BigInt(height + 1));
    const [start, ...rest] = width === height + 1 ? [history, ...path] : path;
    ensure(start && height < checkpoint.height, "the earlier block is not below the checkpoint");
    roots = climb(Math.floor(height / width), Math.floor(checkpoint.height / width) + 1, start, rest);
  }
  ensure(same(roots, [checkpoint.historyRoot, history]), "the certified history does not extend the earlier one");
}

/** Checks the claim against the checkpoint, and gives the reply that the plain route would. */
function checkClaim(d: Fields, kind: string, checkpoint: Checkpoint, chain: Uint8Array): Source {
  const only = (...names: (string | typeof written)[]): Source => Object.fromEntries(names.filter((name) => name in d.source).map((name) => [name, d.source[name]]));
  switch (kind) {
    case "transaction":
      checkReceipt(d, checkpoint);
      checkTransaction(chain, d);
      return only("id", "state", "code", "culprit", "reason", "rule_index", "height", "index", "version", "time", "content", "account", "transaction");
    case "value":
    case "absence": {
      const key = exactUtf8(d.text("key"));
      ensure(same(d.hex("key_path", pathBits / 8), pathOf(key)), "key_path is not that of the key");
      checkState(d, checkpoint, key, kind === "value" ? withSeal(d, d.value(), false) : undefined);
      return only("key", "value", written, "value_base64", "sealed", "version", "height");
    }
    case "rules": {
      const rules = d.parts("rules", rule);
      checkState(d, checkpoint, join(0xf8, utf8("rules")), rules.length > 0 || d.has("version") ? [0, sized(listed(rules))] : undefined);
      return { items: d.source.rules ?? [], next: null };
    }
    case "extension":
      checkExtension(d, checkpoint);
      return { earlier: d.source.earlier, history_root: toHex(checkpoint.historyRoot) };
    default:
      throw new RangeError(`${quoted(kind)} is not a kind of proof`);
  }
}

/** Takes the document's fields, and gives the rest of the check. */
export function readPath(d: Fields, epochs: Epochs): () => Promise<{ kind: string; height: number; time: string; answer: Source }> {
  const [kind, checkpoint, header] = [d.text("kind"), d.part("checkpoint", readCheckpoint), d.part("header", readHeader)];
  ensure(header.height === checkpoint.height && same(header.hash, checkpoint.block), "the header is not that of the checkpoint's block");
  ensure(d.has("certificate"), "it has no certificate; ask for a proof again once a block has committed");
  const [certificate, handovers, answer] = [d.part("certificate", readCertificate), d.parts("epochs", readHandover), checkClaim(d, kind, checkpoint, epochs.chain)];
  return async () => {
    await epochs.follow(certificate.epoch, handovers);
    await epochs.checkCertified(certificate.epoch, checkpoint, certificate);
    return { kind, height: header.height, time: timeText(header.time), answer };
  };
}
