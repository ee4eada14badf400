// Checks the rules about an entry's place in the ledger, as far as one receipt can show that they
// are broken.
import { Fault, base64, hex } from "./receipt-bytes.js";
import { SUBJECT_KINDS } from "./receipt-types.js";

export const isKnownType = (type) => Object.hasOwn(SUBJECT_KINDS, type);

/** Checks the type, subject and links of an entry whose type is known. */
export function checkPlace({ index, type, subject, prev, follows, data }) {
  if ((index === 0) !== (prev === undefined)) {
    throw new Fault("entry-prev", "Every entry but the first must link to the entry before it, and the first to none.");
  }
  if ((index === 0) !== (type === "ledger.created")) {
    throw new Fault("genesis-first", "The first entry, and no other, must be ledger.created.");
  }
  if (follows >= index) throw new Fault("entry-follows", `It follows entry ${follows}, which is not before it.`);
  const kind = SUBJECT_KINDS[type];
  // The entry that records an extract has the same subject as the extract.
  const ledgerSubject = (type === "export.created" && data.extract?.subject) || "ledger:self";
  if (kind === "ledger" ? subject !== ledgerSubject : !subject.startsWith(`${kind}:`)) {
    throw new Fault("subject-fits-type", `An entry of type ${type} cannot be about ${subject}.`);
  }
}

/** Checks that a recovery names the entries before it. `rootBefore` is their root, from its Merkle path. */
export function checkRecovery({ index, data }, rootBefore) {
  const claim = data.statements?.[0]?.claim;
  if (claim?.size !== index || hex(base64(claim.root, 32) ?? []) !== hex(rootBefore)) {
    throw new Fault("recovery-continues-ledger", "The recovery does not name the size and root of the entries before it.");
  }
}
