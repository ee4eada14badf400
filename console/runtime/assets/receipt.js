// Checks a receipt against a key, and reports the result of each step. It uses WebCrypto, and does
// not touch the page.
import { Fault, base64, decimal, hex, sha256 } from "./receipt-bytes.js";
import { checkSignature, checkStatement, readEntry } from "./receipt-entry.js";
import { checkCheckpoint, readCheckpoint } from "./receipt-note.js";
import { checkPlace, checkRecovery } from "./receipt-place.js";

/** From best to worst. A receipt's verdict is the worst of its steps' outcomes. */
const OUTCOMES = ["held", "unchecked", "failed"];

/**
 * `line` is the entry's bytes, `index` a BigInt, and `proof` the text of a tlog-proof. Only `key` is trusted
 * for the checkpoint; `earlier` may check the entry's own signature. Both come from `readKey`.
 * Each step has a `name`, an `outcome`, `words`, and a `rule` if it failed.
 */
export async function checkReceipt({ line, index, proof }, key, earlier) {
  let rootBefore;
  const checks = {
    "Checkpoint": async () => {
      const { checkpoint } = readProof(proof);
      await checkCheckpoint(checkpoint, key);
      return held(`Your key, ${key.id}, signed this checkpoint of ${key.name} at size ${checkpoint.size}.`);
    },
    "Merkle path": async () => {
      const read = readProof(proof);
      if (read.index !== index) throw new Fault("proof-inclusion", `The path is for entry ${read.index}, not ${index}.`);
      rootBefore = await checkInclusion(read.checkpoint, index, await sha256([0], line), read.path);
      return held(`It leads from these ${line.length} bytes, at position ${index}, to the checkpoint's root.`);
    },
    "Entry": () => {
      const { body, isNewer } = readEntry(line);
      if (isNewer) return unchecked("Its format or type is from a newer version of sigledger, so this script cannot read it.");
      if (BigInt(body.index) !== index) throw new Fault("entry-index", `It calls itself entry ${body.index}, not ${index}.`);
      checkPlace(body);
      if (body.type === "ledger.recovered" && rootBefore) checkRecovery(body, rootBefore);
      return held(`Its fields other than data are well formed, and say: ${body.type}, about ${body.subject}, by ${body.actor}, at ${body.at}.`);
    },
    "Entry's signature": async () => {
      const entry = readEntry(line);
      const signer = [key, earlier].find((it) => it?.id === entry.body.key && firstOrigin(it) === firstOrigin(key));
      if (!signer) return unchecked(`The entry names key ${entry.body.key}, which you have not given.`);
      await checkSignature(entry, signer);
      return held(`Your ${signer === key ? "key" : "earlier key"}, ${signer.id}, signed the entry.`);
    },
    "Statements": async () => {
      const { body, isNewer } = readEntry(line);
      if (isNewer || !Object.hasOwn(body.data, "statements")) return null;
      if (!Array.isArray(body.data.statements)) throw new Fault("event-data", "Its statements are not a list.");
      for (const statement of body.data.statements) await checkStatement(statement, firstOrigin(key));
      if (body.data.statements.length === 0) return null;
      return held("Each is signed for this ledger by the key that it names.");
    },
  };
  const steps = [];
  for (const [name, check] of Object.entries(checks)) {
    const step = await attempt(check);
    // Input that cannot be parsed fails every step that needs it, but the failure is reported only
    // once.
    if (step && !steps.some(({ words }) => words === step.words)) steps.push({ name, ...step });
  }
  return { verdict: OUTCOMES.findLast((it) => steps.some(({ outcome }) => outcome === it)), steps };
}

/** RFC 9162, section 2.1.3.2. It returns the root of the entries before this one, if there are any. */
export async function checkInclusion({ size, root }, index, leaf, path) {
  const refuse = () => new Fault("proof-inclusion", "The path does not lead from this entry to the checkpoint's root.");
  if (index >= size) throw refuse();
  const siblings = [...path];
  let hash = leaf;
  let rootBefore;
  for (let node = index, last = size - 1n; last > 0n; node >>= 1n, last >>= 1n) {
    // At the tree's right edge, a node with no sibling moves up as it is.
    if ((node ^ 1n) > last) continue;
    const sibling = siblings.shift();
    if (!sibling) throw refuse();
    hash = await (node & 1n ? sha256([1], sibling, hash) : sha256([1], hash, sibling));
    if (node & 1n) rootBefore = rootBefore ? await sha256([1], sibling, rootBefore) : sibling;
  }
  if (siblings.length > 0 || hex(hash) !== hex(root)) throw refuse();
  return rootBefore;
}

/** As in c2sp.org/tlog-proof. */
function readProof(text) {
  const [, number, hashes, note] = text.match(/^c2sp\.org\/tlog-proof@v1\n(?:extra .*\n)?index (.*)\n((?:.+\n)*)\n([^]*)$/) ?? [];
  const [index, path] = [decimal(number), hashes?.split("\n").slice(0, -1).map((it) => base64(it, 32))];
  if (index === null || path.includes(null)) throw new Fault("proof-format", "The proof is malformed.");
  return { index, path, checkpoint: readCheckpoint(note) };
}

/** A ledger that has lost history goes on under a longer origin. */
const firstOrigin = (key) => key.name.split("/recovered-")[0];
const held = (words) => ({ outcome: "held", words });
const unchecked = (words) => ({ outcome: "unchecked", words });

async function attempt(check) {
  try {
    return await check();
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    return { outcome: "failed", words: error.message, rule: error.rule };
  }
}
