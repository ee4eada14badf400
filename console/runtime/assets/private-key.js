// Keeps a private key that is pasted, dropped or chosen by mistake from being sent. The console makes
// the same check in private_key.rs, but by then the key has left this machine.

import { hasPrivateKey, squeezed } from "./private-key-marks.js";

const BARE = /^([\w+/-]{43}=?|[\da-f]{64})$/i;
const MAX_KEY_BYTES = 16 << 10;

function isKey(field, text) {
  // A bare 32-byte value is refused only in the signature field. In other fields it may be a public
  // key or a digest.
  return hasPrivateKey(text) || (field.name === "signature" && BARE.test(squeezed(text)));
}

function refuse(field, event) {
  event.preventDefault();
  field.value = "";
  const note = document.getElementById(`${field.id}-note`);
  const error = Object.assign(document.createElement("p"), { className: "error", role: "alert" });
  error.textContent = "That looks like a private key, so it was dropped and not sent. Keep it on your own machine.";
  note.querySelector(".error")?.remove();
  note.prepend(error);
  field.ariaInvalid = "true";
  field.focus();
}

// The listeners are on the document, so that they also guard a form that a live refresh has added.
const TYPED = "main textarea, main input[type=text]";
for (const type of ["paste", "drop"]) {
  document.addEventListener(type, (event) => {
    const text = (event.clipboardData ?? event.dataTransfer).getData("text");
    if (event.target.matches?.(TYPED) && isKey(event.target, text)) refuse(event.target, event);
  }, true);
}
document.addEventListener("submit", (event) => {
  for (const field of event.target.querySelectorAll(TYPED)) if (isKey(field, field.value)) refuse(field, event);
}, true);

// Chosen files are checked too, except YAML files, since a policy may well mention private keys.
for (const field of document.querySelectorAll("main input[type=file]")) {
  field.addEventListener("change", async (event) => {
    const others = [...field.files].filter(({ name, size }) => size <= MAX_KEY_BYTES && !/\.ya?ml$/i.test(name));
    field.setCustomValidity("The files are still being checked.");
    const texts = await Promise.all(others.map((file) => file.text().catch(() => "")));
    field.setCustomValidity("");
    if (texts.some((text) => isKey(field, text))) refuse(field, event);
  });
}
