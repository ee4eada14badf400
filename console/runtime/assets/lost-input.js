// Tells the visitor when a refresh has taken away something that they had typed, chosen or ticked, and
// shows it to them until they dismiss it.

/** Forms that have been sent, and not edited since. What leaves with them is not lost. */
const sent = new WeakSet();
addEventListener("submit", ({ target }) => sent.add(target));
addEventListener("input", ({ target }) => sent.delete(target.form ?? target));

const make = (tag, properties, ...children) => {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
};
const list = make("ul");
const dismiss = make("button", { type: "button" }, "Dismiss");
const SAID = "The page has changed, perhaps because someone else acted first. This is no longer on it, and was not sent:";
const notice = make("div", { className: "notice warning lost", role: "alert" }, make("strong", {}, SAID), list, dismiss);
dismiss.onclick = () => {
  notice.remove();
  list.replaceChildren();
};

/** Returns in words what the visitor has put into a field, if anything. A secret is left out. */
function entered(field) {
  const { form, type, value } = field;
  if (form?.method !== "post" || sent.has(form) || field.closest(".gone, .all, dialog:not([open])")) return null;
  if (field.closest(".tick")) return field.checked && "ticked";
  // A refused form has its input as its defaults.
  const wasRefused = form.querySelector(".error");
  const label = field.labels?.[0];
  if (type === "radio" || type === "checkbox") {
    return field.checked && (wasRefused || !field.defaultChecked) && (label.querySelector("b") ?? label).textContent;
  }
  if (type === "select-one") {
    const first = field.querySelector("[selected]") ?? field.options[0];
    return value && (wasRefused || value !== first.value) && `${label.textContent}: ${field.selectedOptions[0].text}`;
  }
  const isPlain = new FormData(form).getAll("_typed").some((about) => about.startsWith(`${field.name}:`));
  return isPlain && value && (wasRefused || value !== field.defaultValue) && `${label.textContent}: ${value}`;
}

/** Names the row or card that a field is in. A row's name is its link. */
function nameOf(item) {
  const link = item.matches("tr") && item.querySelector("a");
  return link ? make("a", { href: link.href }, link.textContent) : (item.querySelector("h1, h2, td")?.textContent ?? "");
}

/** Runs `change`, and reports the input that it has removed from the page or struck through. */
export function keepingInput(change) {
  const fields = [...document.querySelectorAll("main :is(input:not([type=hidden]), select, textarea)")];
  const before = fields.map((field) => ({ field, words: entered(field), item: field.closest("tr, .card, main") })).filter(({ words }) => words);
  const names = new Map(before.map(({ item }) => [item, nameOf(item)]));
  change();
  const lost = before.filter(({ field }) => !field.isConnected || field.closest(".gone"));
  for (const item of new Set(lost.map(({ item }) => item))) {
    const words = lost.filter((one) => one.item === item).map(({ words }) => words);
    list.append(make("li", {}, make("b", {}, names.get(item)), `\n${words.join("\n")}`));
  }
  if (lost.length > 0) document.querySelector("main").before(notice);
}
