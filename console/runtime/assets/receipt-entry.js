// Checks an entry's line: its canonical form, its fields and its signatures. The fields of `data`
// are not checked.
import { Fault, base64, utf8 } from "./receipt-bytes.js";
import { isKnownType } from "./receipt-place.js";
import { holds } from "./receipt-signature.js";

const FORMAT = 1;
const MAX_BYTES = 65_535;
const MAX_DEPTH = 64;
const ID = "[A-Za-z0-9._-]{1,128}";

const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);
const isIndex = (value) => Number.isSafeInteger(value) && value >= 0;
const spelt = (pattern) => (value) => typeof value === "string" && new RegExp(`^(${pattern})$`).test(value);
const optional = (fits) => (value) => value === undefined || fits(value);
const isTime = (at) => spelt("\\d{4}-.*")(at) && at >= "1970" && at < "9999" && new Date(at).toJSON() === at;

const FIELDS = {
  v: (v) => v === FORMAT,
  index: isIndex,
  at: isTime,
  type: isKnownType,
  subject: spelt(`${ID}:${ID}`),
  actor: spelt(`system:console|(operator|api_key|sensor|approver):${ID}`),
  data: isObject,
  key: spelt("[0-9a-f]{8}"),
  prev: optional(spelt("[0-9a-f]{64}")),
  follows: optional(isIndex),
};

/** RFC 8785. An object is written by hand, because JavaScript would put its numeric keys first. */
export function canonical(value) {
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (!isObject(value)) return JSON.stringify(value);
  const fields = Object.keys(value).sort().map((name) => `${JSON.stringify(name)}:${canonical(value[name])}`);
  return `{${fields.join(",")}}`;
}

/** Whether every parser reads it alike: no lone surrogate, no large number, no deep nesting. */
export function isStrict(value, depth = 0) {
  if (typeof value === "string") return value.isWellFormed();
  if (typeof value === "number") return Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  if (value === null || typeof value !== "object") return true;
  return depth < MAX_DEPTH && Object.entries(value).flat().every((part) => isStrict(part, depth + 1));
}

/** The body and signature in a line's bytes. A body of a newer format or type is left unjudged. */
export function readEntry(bytes) {
  if (bytes.length > MAX_BYTES) throw new Fault("entry-size", `The entry has more than ${MAX_BYTES} bytes.`);
  const entry = parse(bytes);
  if (entry === undefined) throw new Fault("entry-canonical", "The entry is not strict JSON in canonical form.");
  const [body, signature] = [entry?.body, base64(entry?.sig, 64)];
  if (!signature || Object.keys(entry).join() !== "body,sig" || !FIELDS.key(body?.key)) {
    throw new Fault("entry-format", "The entry is not a body with its key id, and a signature.");
  }
  const isNewer = (isIndex(body.v) && body.v > FORMAT) || (typeof body.type === "string" && !isKnownType(body.type));
  const fits = (name) => Object.hasOwn(FIELDS, name) && FIELDS[name](body[name]);
  if (!isNewer && !Object.keys({ ...FIELDS, ...body }).every(fits)) {
    throw new Fault("entry-format", `The entry does not have the fields of format ${FORMAT}.`);
  }
  return { body, signature, isNewer };
}

export async function checkSignature({ body, signature }, key) {
  if (!(await holds(key.bytes, signature, utf8(`sigledger-entry-v1\n${canonical(body)}`)))) {
    throw new Fault("entry-signature", `The entry's signature by key ${key.id} does not hold.`);
  }
}

/** That the statement's own key signed it for this ledger. Whether that key had the say is for the rules. */
export async function checkStatement(statement, origin) {
  const [key, signature] = [base64(statement?.key, 32), base64(statement?.sig, 64)];
  const signed = utf8(`sigledger-statement-v1\n${canonical(statement?.claim)}`);
  if (!key || !signature || Object.keys(statement).join() !== "claim,key,sig" || !(await holds(key, signature, signed))) {
    throw new Fault("statement-signature", "A statement's signature does not hold.");
  }
  if (statement.claim?.origin !== origin) throw new Fault("statement-origin", "A statement is for another ledger.");
}

/** A duplicate key does not survive being written out again, so the comparison catches that too. */
function parse(bytes) {
  try {
    const line = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
    const value = JSON.parse(line);
    return isStrict(value) && canonical(value) === line ? value : undefined;
  } catch {
    return undefined;
  }
}
