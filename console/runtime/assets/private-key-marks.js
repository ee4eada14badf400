// Recognizes a private key, by the same marks as private_key.rs.

const MARKS = ["PRIVATEKEY-", "MC4CAQAwBQYDK2Vw", "MFECAQEwBQYDK2Vw", "b3BlbnNzaC1rZXktdjE", "PuTTY-User-Key-File"];

/** Removes the spaces, line ends and quoting that a key picks up when it is copied. */
export const squeezed = (text) => text.replace(/[\s>\0]/g, "");

export const hasPrivateKey = (text) => MARKS.some((mark) => squeezed(text).includes(mark));
