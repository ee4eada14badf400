// Strict encodings of bytes, for the modules that check a receipt. None of those modules touches
// the page.

/** Why a check did not hold. `rule` is the name that sigledger-verify gives it. */
export class Fault extends Error {
  constructor(rule, message) {
    super(message);
    this.rule = rule;
  }
}

export const utf8 = (text) => new TextEncoder().encode(text);
export const hex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
export const join = (...parts) => Uint8Array.from(parts.flatMap((part) => [...part]));
export const sha256 = async (...parts) => new Uint8Array(await crypto.subtle.digest("SHA-256", join(...parts)));

/** Standard, padded base64 with no spare bits, of `length` bytes if that is given. Otherwise null. */
export function base64(text, length) {
  try {
    const raw = atob(text);
    const fits = btoa(raw) === text && raw.length === (length ?? raw.length);
    return fits ? Uint8Array.from(raw, (byte) => byte.charCodeAt(0)) : null;
  } catch {
    return null;
  }
}

/** A 64-bit number with no sign and no leading zero, as a BigInt. Otherwise null. */
export function decimal(text) {
  return /^(0|[1-9]\d{0,19})$/.test(text) && BigInt(text) < 2n ** 64n ? BigInt(text) : null;
}
