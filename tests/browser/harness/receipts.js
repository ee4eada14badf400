// Receipts for any lines, from a tree that shares no code with the script under test.
import { createHash, generateKeyPairSync, sign } from "node:crypto";

const sha256 = (...parts) => createHash("sha256").update(Buffer.concat(parts.map((part) => Buffer.from(part)))).digest();
const split = (lines) => 2 ** Math.floor(Math.log2(lines.length - 1));

/** RFC 6962's MTH. */
function root(lines) {
  if (lines.length === 1) return sha256([0], lines[0]);
  return sha256([1], root(lines.slice(0, split(lines))), root(lines.slice(split(lines))));
}

/** RFC 6962's PATH. */
function path(index, lines) {
  if (lines.length === 1) return [];
  const [left, right] = [lines.slice(0, split(lines)), lines.slice(split(lines))];
  return index < left.length ? [...path(index, left), root(right)] : [...path(index - left.length, right), root(left)];
}

export function receiptOf(lines, index, checkpoint) {
  const hashes = path(index, lines).map((hash) => `${hash.toString("base64")}\n`);
  return { line: lines[index], index, proof: `c2sp.org/tlog-proof@v1\nindex ${index}\n${hashes.join("")}\n${checkpoint}` };
}

/** A ledger with a new key, which signs any entry and a checkpoint that holds it. Field values are ASCII. */
export function signingLedger() {
  const [origin, { publicKey, privateKey }] = ["lawless.example", generateKeyPairSync("ed25519")];
  const typed = Buffer.concat([Buffer.from([1]), Buffer.from(publicKey.export({ format: "jwk" }).x, "base64url")]);
  const id = sha256(`${origin}\n`, typed).subarray(0, 4);
  const signed = (text) => sign(null, Buffer.from(text), privateKey);
  const sorted = (_, value) => (value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort()) : value);
  const common = { v: 1, at: "2026-01-01T00:00:00.000Z", actor: "system:console", key: id.toString("hex") };
  return {
    vkey: `${origin}+${common.key}+${typed.toString("base64")}`,
    receiptOf(fields) {
      const body = JSON.stringify({ ...common, ...fields }, sorted);
      const line = `{"body":${body},"sig":"${signed(`sigledger-entry-v1\n${body}`).toString("base64")}"}`;
      const lines = [...Array(fields.index).fill("earlier"), line];
      const note = `${origin}\n${lines.length}\n${root(lines).toString("base64")}\n`;
      return receiptOf(lines, fields.index, `${note}\n— ${origin} ${Buffer.concat([id, signed(note)]).toString("base64")}\n`);
    },
  };
}

/** Runs the script in a `modulesPage`. Returns the rule of each step that fails, or else the verdict. */
export function judge(page, { line, index, proof }, ...keys) {
  const run = async ({ line, index, proof, keys }) => {
    const [{ checkReceipt }, { readKey }] = await Promise.all([import("/assets/receipt.js"), import("/assets/receipt-note.js")]);
    const read = await Promise.all(keys.map(readKey)).catch((fault) => fault);
    if (read.rule) return read.rule;
    const receipt = { line: Uint8Array.from(atob(line), (letter) => letter.charCodeAt(0)), index: BigInt(index), proof };
    const { verdict, steps } = await checkReceipt(receipt, ...read);
    return steps.flatMap(({ rule }) => rule ?? []).join() || verdict;
  };
  return page.evaluate(run, { line: Buffer.from(line).toString("base64"), index, proof, keys: keys.filter(Boolean) });
}
