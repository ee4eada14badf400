// The vectors that the Rust and Go verifiers are held to, run on the script behind Verify.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { modulesPage } from "./harness/modules.js";
import { judge, receiptOf, signingLedger } from "./harness/receipts.js";

const { start, vectors } = JSON.parse(readFileSync(new URL("../interop/vectors.json", import.meta.url), "utf8"));
const VKEY = /vectors\.example\/ledger(?:\/recovered-\w+)?\+[0-9a-f]{8}\+[\w+/]{44}/g;

/** The rules that one receipt can show to be broken. The others need a replay, so their receipts are valid. */
const SEEN = /^(entry-(size|canonical|format|signature|index)|statement-(signature|origin)|checkpoint-.*|recovery-continues-ledger)$/;
/** The vectors for which a single receipt gives another result than a replay. */
const OTHERWISE = {
  "version 2": "unchecked",
  "no prev": "entry-prev",
  "a second first entry": "genesis-first",
  "a trusted key of small order": "vkey",
  "a wrong root": "proof-inclusion",
  "a missing entry": "proof-inclusion",
  "an entry past the checkpoint": "proof-inclusion",
  "a statement with an unknown field": "statement-signature",
  "a rotation to a key of small order": "statement-signature",
  // The forger signed its checkpoint too, and that fails for every entry.
  "a forged recovery": "checkpoint-signature",
  // The entry names a key that this ledger never had, so nobody can give it.
  "a recovery to another origin": "unchecked",
  "lost history under a foreign origin": "unchecked",
  "an entry by another key": "unchecked",
  // Only a replay knows that the trusted key had been replaced.
  "a checkpoint by the retired key alone": "held",
  "a checkpoint by the lost key": "held",
};

function unescape(line) {
  const [first, ...rest] = line.replace("%*", "x".repeat(65_000)).split("%");
  const parts = rest.flatMap((part) => [Buffer.from(part.slice(0, 2), "hex"), Buffer.from(part.slice(2))]);
  return Buffer.concat([Buffer.from(first), ...parts]);
}

/** Returns the script's verdict on the first invalid entry, and that entry's index. */
async function firstFault(page, vector) {
  const lines = [...start.slice(0, vector.shared), ...vector.entries].map(unescape);
  const keys = [vector.key, ...(Buffer.concat(lines).toString().match(VKEY) ?? [])];
  const withId = (id) => keys.find((key) => key.split("+")[1] === id);
  // A replay follows the ledger's keys by itself. A viewer has to be given the newest, and the entry's own.
  const signers = [...vector.checkpoint.matchAll(/^— \S+ (\S+)$/gm)].map(([, it]) => withId(Buffer.from(it, "base64").toString("hex", 0, 4)));
  const follows = !signers.includes(vector.key) && vector.rule !== "checkpoint-key";
  const trusted = (follows && signers.find(Boolean)) || vector.key;
  for (const [index, line] of lines.entries()) {
    const own = withId(line.toString().match(/"key":"([0-9a-f]{8})"/)?.[1]);
    const said = await judge(page, receiptOf(lines, index, vector.checkpoint), trusted, own);
    if (said !== "held") return [said, index];
  }
  return ["held"];
}

test("the script gives each shared vector its verdict", async (t) => {
  const page = await modulesPage(t);
  assert(vectors.length > 100);
  assert.deepEqual(Object.keys(OTHERWISE).filter((name) => !vectors.some((vector) => vector.name === name)), []);
  const disagreements = [];
  for (const vector of vectors) {
    const rule = OTHERWISE[vector.name] ?? (SEEN.test(vector.rule) ? vector.rule : "held");
    const [said, index] = await firstFault(page, vector);
    const isElsewhere = SEEN.test(vector.rule) && rule === vector.rule && vector.index !== undefined && vector.index !== index;
    if (said !== rule || isElsewhere) disagreements.push(`${vector.name}: expected ${rule}, found ${said} at ${index}`);
  }
  assert.deepEqual(disagreements, []);
});

test("a signed and included entry is refused for what its own receipt shows", async (t) => {
  const page = await modulesPage(t);
  const ledger = signingLedger();
  const event = { type: "event.recorded", subject: "source:ci", data: { name: "n", data: 1 } };
  const second = { ...event, index: 1, prev: "0".repeat(64) };
  const extract = { ...second, type: "export.created", data: { extract: { subject: "sensor:a" } } };
  for (const [fields, expected] of [
    [second, "held"],
    [{ ...extract, subject: "sensor:a" }, "held"],
    [{ ...second, type: "event.invented" }, "unchecked"],
    [{ ...second, type: "constructor" }, "unchecked"],
    [{ ...second, subject: "sensor:ci" }, "subject-fits-type"],
    [{ ...second, type: "settings.changed", subject: "ledger:other" }, "subject-fits-type"],
    [{ ...extract, subject: "sensor:b" }, "subject-fits-type"],
    [{ ...second, follows: 1 }, "entry-follows"],
    [{ ...event, index: 1 }, "entry-prev"],
    [{ ...second, index: 0 }, "entry-prev"],
    [{ ...event, index: 0 }, "genesis-first"],
  ]) {
    assert.equal(await judge(page, ledger.receiptOf(fields), ledger.vkey), expected, JSON.stringify(fields));
  }
});

test("weak points and a large S are refused even by a WebCrypto that takes anything", async (t) => {
  const page = await modulesPage(t);
  const [ff, zero] = ["ff".repeat(30), "00".repeat(30)];
  const weak = [
    `01${zero}00`,
    `ec${ff}7f`,
    `00${zero}00`,
    "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
    "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
    // y = p, p + 1 and p + 3, and then a y with no x.
    `ed${ff}7f`,
    `ee${ff}7f`,
    `f0${ff}7f`,
    `02${zero}00`,
  ];
  const [strong, order] = [`03${zero}00`, "edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010"];
  const small = `ec${order.slice(2)}`;
  const negated = (point) => point.slice(0, 62) + (parseInt(point.slice(62), 16) | 0x80).toString(16);
  const refused = [...weak, ...weak.map(negated)].flatMap((point) => [[point, strong + small], [strong, point + small]]);
  const cases = [[strong, strong + small], [strong, strong + order], ...refused];
  const outcomes = await page.evaluate(async (cases) => {
    const { holds } = await import("/assets/receipt-signature.js");
    Object.assign(crypto.subtle, { importKey: async () => ({}), verify: async () => true });
    const bytes = (hex) => Uint8Array.from(hex.match(/../g), (digits) => parseInt(digits, 16));
    return Promise.all(cases.map(([key, signature]) => holds(bytes(key), bytes(signature), new Uint8Array())));
  }, cases);
  assert.deepEqual(outcomes, cases.map((_, index) => index === 0));
});
