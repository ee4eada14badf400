// Verifies Ed25519 signatures as strictly as the ledger's own verifier. WebCrypto checks the
// equation, but browsers differ on points of small order, on non-canonical points and on a large S,
// so those are refused here.
import { hex } from "./receipt-bytes.js";

const P = 2n ** 255n - 19n;
const ORDER = 2n ** 252n + 27742317777372353535851937790883648493n;
const mod = (number) => ((number % P) + P) % P;
const invert = (number) => power(number, P - 2n);
const D = mod(-121665n * invert(121666n));

export async function holds(key, signature, message) {
  if (signature.length !== 64 || littleEndian(signature.slice(32)) >= ORDER) return false;
  if (!isStrong(key) || !isStrong(signature.slice(0, 32))) return false;
  const imported = await crypto.subtle.importKey("raw", key, "Ed25519", false, ["verify"]);
  return crypto.subtle.verify("Ed25519", imported, signature, message);
}

/** Whether these 32 bytes are the canonical spelling of a point on the curve whose order is large. */
export function isStrong(point) {
  const y = littleEndian(point) % 2n ** 255n;
  const xx = mod((y * y - 1n) * invert(D * y * y + 1n));
  // This is Euler's criterion. It also refuses x = 0, which the points of order 1 and 2 have.
  const isOnCurve = power(xx, (P - 1n) / 2n) === 1n;
  // Points of order 4 have y = 0, and doubling a point of order 8 gives one of order 4.
  return y < P && isOnCurve && y !== 0n && mod(xx + y * y) !== 0n;
}

function littleEndian(bytes) {
  return BigInt(`0x${hex(bytes.toReversed())}`);
}

function power(base, exponent) {
  let result = 1n;
  for (; exponent > 0n; exponent >>= 1n, base = mod(base * base)) {
    if (exponent & 1n) result = mod(result * base);
  }
  return result;
}
