// Parses vkeys and checkpoints, as c2sp.org/signed-note and c2sp.org/tlog-checkpoint define them.
import { Fault, base64, decimal, hex, sha256, utf8 } from "./receipt-bytes.js";
import { holds, isStrong } from "./receipt-signature.js";

const ED25519 = 1;
const MAX_SIGNATURES = 100;
const SIGNATURE_LINE = /^— ([^+\p{White_Space}]+) (\S+)$/u;
/** White space, and the characters that no name holds because they hide or reorder text. */
const UNSEEN = /[\p{White_Space}\p{Cc}\u00ad\u061c\u200b\u200e\u200f\u2028-\u202e\u2060-\u2069\ufeff]/gu;

/** Reads a pasted vkey, however it was wrapped or quoted. It never repeats the text, which may be a secret. */
export async function readKey(pasted) {
  const refuse = (problem) => new Fault("vkey", `That is not a vkey: ${problem}.`);
  const text = pasted.replace(UNSEEN, "").replace(/^["'`“”‘’]+|["'`“”‘’]+$/g, "");
  const [, name, id, encoded] = text.match(/^([^+]+)\+([^+]*)\+(.*)$/) ?? [];
  if (!name || utf8(name).length > 255) throw refuse("expected <origin>+<8 hex digits>+<base64>");
  const typed = base64(encoded, 33);
  if (typed?.[0] !== ED25519) throw refuse("its last part is not an Ed25519 key in base64. It may be cut short");
  if (!isStrong(typed.slice(1))) throw refuse("the key is weak");
  const digest = await sha256(utf8(`${name}\n`), typed);
  if (hex(digest.slice(0, 4)) !== id) throw refuse("its key id does not match its origin and key. Copy it again");
  return { name, id, bytes: typed.slice(1) };
}

/** What a checkpoint claims. Nobody has checked its signature. */
export function readCheckpoint(note) {
  const refuse = (problem) => new Fault("checkpoint-format", `The checkpoint is malformed: ${problem}.`);
  if ([...note].some((it) => it < " " && it !== "\n")) throw refuse("it holds a control character");
  const blank = note.lastIndexOf("\n\n");
  if (blank < 0 || !note.endsWith("\n")) throw refuse("it must end with a blank line and signatures");
  const [text, lines] = [note.slice(0, blank + 1), note.slice(blank + 2, -1).split("\n")];
  if (lines.length > MAX_SIGNATURES) throw refuse(`it has more than ${MAX_SIGNATURES} signatures`);
  const signatures = lines.map((line) => {
    const [, name, encoded] = line.match(SIGNATURE_LINE) ?? [];
    const bytes = base64(encoded);
    if (!(bytes?.length > 4)) throw refuse("a signature line is not a dash, a name and base64");
    return { name, id: hex(bytes.slice(0, 4)), signature: bytes.slice(4) };
  });
  const fields = text.slice(0, -1).split("\n");
  const [origin, size, root] = [fields[0], decimal(fields[1]), base64(fields[2], 32)];
  if (fields.length !== 3 || size === null || !root) throw refuse("expected an origin, a size and a root");
  return { text, origin, size, root, signatures };
}

/** Lines by other keys are ignored. Every line by this one must hold. */
export async function checkCheckpoint({ text, origin, signatures }, key) {
  const own = signatures.filter(({ name, id }) => name === key.name && id === key.id);
  if (own.length === 0) {
    const found = signatures.map(({ id }) => id).join(", ");
    const advice = "If the ledger has changed its key, get the new one from someone you trust.";
    throw new Fault("checkpoint-key", `Your key, ${key.id}, did not sign the checkpoint, which names ${found}. ${advice}`);
  }
  for (const { signature } of own) {
    if (!(await holds(key.bytes, signature, utf8(text)))) {
      throw new Fault("checkpoint-signature", `The checkpoint's signature by key ${key.id} does not hold.`);
    }
  }
  if (origin !== key.name) throw new Fault("checkpoint-signature", "The checkpoint is for another ledger than your key.");
}
