// Keeps the last form that this tab sent until its answer arrives. If the visitor first had to sign in again
// or unlock the console, the console is then asked to show the form again with its input.
import { hasPrivateKey } from "./private-key-marks.js";

const ROOT = new URL("..", import.meta.url);
const KEY = `unsent ${ROOT.pathname}`;

/** Returns a form's fields without its secrets. The console names the text fields that hold none. */
function withoutSecrets(form) {
  const data = new FormData(form);
  const plain = data.getAll("_typed").map((field) => field.split(":")[0]);
  for (const { name, type, value } of form.elements) {
    // A dash stands for a secret, so that the page can ask for it again.
    if (type === "file") data.delete(name);
    else if (["password", "text", "textarea"].includes(type) && !plain.includes(name)) data.set(name, value && "-");
  }
  return [...data].filter(([name, value]) => !["csrf", "_once"].includes(name) && !hasPrivateKey(value));
}

function showAgain(fields) {
  const form = Object.assign(document.createElement("form"), { method: "post", action: `${ROOT}unsent`, enctype: "multipart/form-data" });
  for (const [name, value] of [["csrf", document.querySelector("[name=csrf]").value], ...fields]) {
    form.append(Object.assign(document.createElement("input"), { type: "hidden", name, value }));
  }
  document.body.append(form);
  form.submit();
}

addEventListener("submit", ({ target, defaultPrevented }) => {
  if (!defaultPrevented && target.elements._owner) sessionStorage.setItem(KEY, JSON.stringify(withoutSecrets(target)));
  if (target.matches("[action$='/sign-out']")) sessionStorage.removeItem(KEY);
});

// Back makes the browser fill a page's forms in again, even for the next person who signs in. A new
// visit to the page drops that input. The author is not kept in `history.state`, because setting that
// would stop a reload from showing a form's answer again.
const AUTHOR = `author ${window.navigation?.currentEntry?.id ?? location.pathname}`;
const owner = document.querySelector("[name=_owner]")?.value ?? "";
const author = () => sessionStorage.getItem(AUTHOR) ?? owner;
addEventListener("input", () => sessionStorage.setItem(AUTHOR, author()), { once: true });
if (author() !== owner && performance.getEntriesByType("navigation")[0]?.type === "back_forward") {
  document.body.hidden = true;
  location.replace(location.pathname + location.search);
}

// A form that offers to sign in again is still waiting.
if (!document.querySelector("form a[href*='/sign-in?']")) {
  const kept = sessionStorage.getItem(KEY);
  sessionStorage.removeItem(KEY);
  if (kept && new URLSearchParams(location.search).has("unsent")) showAgain(JSON.parse(kept));
}
