// The public vectors, from the folder that SIGLEDGER_VECTORS names, run on the script behind Verify.
// It checks no consistency proof and reads no tile, so those vectors are the Rust code's alone.
import assert from "node:assert/strict";
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { modulesPage } from "./harness/modules.js";
import { judge, receiptOf } from "./harness/receipts.js";

const FOLDER = process.env.SIGLEDGER_VECTORS;
const TESSERA_KEY = "example.com/log/testdata+33d7b496+AeHTu4Q3hEIMHNqc6fASMsq3rKNx280NI+oO5xCFkkSx";
assert(FOLDER, "set SIGLEDGER_VECTORS to the absolute path of the vectors");

const text = (name) => readFileSync(join(FOLDER, name), "utf8");

test("RFC 6962's inclusion cases get their answer", async (t) => {
  const page = await modulesPage(t);
  const names = readdirSync(join(FOLDER, "rfc6962/inclusion"), { recursive: true }).filter((name) => name.endsWith(".json"));
  assert.equal(names.length, 98);
  for (const name of names) {
    // Some numbers are past 2^53.
    const vector = JSON.parse(text(`rfc6962/inclusion/${name}`).replace(/("(?:leafIdx|treeSize)":\s*)(\d+)/g, '$1"$2"'));
    const isRefused = await page.evaluate(async ({ leafIdx, treeSize, root, leafHash, proof }) => {
      const [{ checkInclusion }, { Fault, base64 }] = await Promise.all([import("/assets/receipt.js"), import("/assets/receipt-bytes.js")]);
      const hashes = [root, leafHash, ...(proof ?? [])].map((hash) => base64(hash, 32));
      if (hashes.includes(null)) return true;
      const checked = checkInclusion({ size: BigInt(treeSize), root: hashes[0] }, BigInt(leafIdx), hashes[1], hashes.slice(2));
      return checked.then(() => false, (error) => error instanceof Fault || error.message);
    }, vector);
    assert.equal(isRefused, vector.wantErr, name);
  }
});

test("RFC 8785's inputs canonicalise to their outputs", async (t) => {
  const page = await modulesPage(t);
  for (const name of ["arrays", "french", "structures", "unicode", "values", "weird"]) {
    const found = await page.evaluate(async (input) => {
      const { canonical, isStrict } = await import("/assets/receipt-entry.js");
      return [canonical(JSON.parse(input)), isStrict(JSON.parse(input))];
    }, text(`rfc8785/input/${name}.json`));
    // One vector holds 1E30, a number that no entry may contain.
    assert.deepEqual(found, [text(`rfc8785/output/${name}.json`), name !== "values"]);
  }
});

test("another implementation's checkpoints hold, and hold its entries", async (t) => {
  const page = await modulesPage(t);
  const [bundle, lines] = [readFileSync(join(FOLDER, "tessera-log/tile/entries/000.p/15")), []];
  for (let at = 0; at < bundle.length; at += 2 + lines.at(-1).length) {
    lines.push(bundle.subarray(at + 2, at + 2 + bundle.readUInt16BE(at)));
  }
  assert.equal(lines.length, 15);
  for (let size = 1; size <= lines.length; size++) {
    for (let index = 0; index < size; index++) {
      const receipt = receiptOf(lines.slice(0, size), index, text(`tessera-log/checkpoint.${size}`));
      // The vector's lines are not sigledger entries, and nothing else fails.
      assert.match(await judge(page, receipt, TESSERA_KEY), /^entry-(canonical|format)$/);
    }
  }
});

test("the example entries and their receipt hold, and no longer once a byte has changed", async (t) => {
  const [page, key] = [await modulesPage(t), text("envelope/ledger.vkey")];
  const linesOf = (name) => text(`envelope/${name}/entries.jsonl`).trimEnd().split("\n");
  for (const name of ["one", "three"]) {
    for (const index of linesOf(name).keys()) {
      assert.equal(await judge(page, receiptOf(linesOf(name), index, text(`envelope/${name}/checkpoint`)), key), "held");
    }
  }
  const receipt = { line: linesOf("three")[1], index: 1, proof: text("envelope/three/proofs/1.tlog-proof") };
  assert.equal(await judge(page, receipt, key), "held");
  const changed = { ...receipt, line: receipt.line.replace('"at":"2', '"at":"3') };
  assert.equal(await judge(page, changed, key), "proof-inclusion,entry-signature");
});
