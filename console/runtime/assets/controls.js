// What happens when someone presses, ticks or types: copy buttons, dialogs, menus, selections, filters
// and suggestions. The listeners are on the document, so they also serve what a refresh adds.

/** How long a form that has been sent ignores another click. Its answer may be a download, which leaves the page in place. */
const SENDING_MILLIS = 5000;
const SUGGEST_MILLIS = 150;
const sentAt = new WeakMap();
let suggesting;

export function addCopyButtons(root) {
  for (const box of root.querySelectorAll(".copy")) {
    box.append(Object.assign(document.createElement("button"), { type: "button", textContent: "Copy", ariaLive: "polite" }));
  }
}

/** Puts Cancel before the button of each form that ends a dialog. */
export function addCancelButtons(root) {
  for (const row of root.querySelectorAll("dialog > form:nth-last-child(2) > .submit")) {
    const cancel = Object.assign(document.createElement("button"), { type: "button", textContent: "Cancel" });
    cancel.setAttribute("commandfor", row.closest("dialog").id);
    cancel.setAttribute("command", "close");
    row.prepend(cancel);
  }
}

async function copy(button) {
  const text = button.parentElement.querySelector("pre");
  try {
    await navigator.clipboard.writeText(text.textContent);
    button.textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(text);
    button.textContent = "Selected";
  }
}

/** Makes the boxes for all rows, and the count of the ticked ones, agree with the rows. */
export function countSelections() {
  for (const all of document.querySelectorAll("[data-select-all]")) {
    const boxes = [...all.closest("table").querySelectorAll("td .tick input:enabled")];
    const ticked = boxes.filter((box) => box.checked).length;
    Object.assign(all, { checked: ticked > 0 && ticked === boxes.length, indeterminate: ticked > 0 && ticked < boxes.length });
    const everywhere = boxes[0]?.form?.querySelector(".all input");
    if (!everywhere) continue;
    everywhere.checked &&= all.checked;
    everywhere.parentElement.hidden = !all.checked || Number(everywhere.value) <= boxes.length;
    everywhere.form.querySelector("output").value = `${everywhere.checked ? everywhere.value : ticked} selected`;
  }
}

function closeMenus(except) {
  for (const menu of document.querySelectorAll(".menu[open]")) menu.open = menu === except;
}

async function suggest(input) {
  const typed = input.value;
  const answer = await fetch(`${input.dataset.suggest}?${new URLSearchParams({ q: typed })}`);
  const found = answer.ok && !answer.redirected ? await answer.json() : [];
  if (input.value === typed) input.list.replaceChildren(...found.map(([value, label]) => new Option(label, value)));
}

document.addEventListener("click", ({ target }) => {
  const [button, menu] = [target.closest("button"), target.closest(".menu")];
  if (button?.matches(".copy > button")) copy(button);
  const dialog = document.getElementById(button?.getAttribute("commandfor"));
  // A dialog gives the focus back when it closes, and by then the menu's button is hidden.
  if (dialog && menu) menu.querySelector("summary").focus();
  closeMenus(dialog ? null : menu);
  // A newer browser opens and closes dialogs without this script.
  if (dialog && !("commandForElement" in button)) dialog[dialog.open ? "close" : "showModal"]();
});

document.addEventListener("keydown", ({ key, target }) => {
  if (key !== "Escape") return;
  target.closest(".menu")?.querySelector("summary").focus();
  closeMenus();
});

document.addEventListener("change", ({ target }) => {
  if (target.matches("[data-select-all]")) {
    for (const box of target.closest("table").querySelectorAll("td .tick input:enabled")) box.checked = target.checked;
  }
  countSelections();
  if (target.matches("[data-auto] :is(select, [type=checkbox], [type=radio])")) target.form.requestSubmit();
});

document.addEventListener("input", ({ target }) => {
  if (!target.matches("[data-suggest]")) return;
  clearTimeout(suggesting);
  suggesting = setTimeout(() => suggest(target).catch(() => {}), SUGGEST_MILLIS);
});

// A second click would abandon the first answer, which may hold a secret that is shown only once.
document.addEventListener("submit", (event) => {
  if (event.defaultPrevented || event.target.method !== "post") return;
  if (performance.now() - sentAt.get(event.target) < SENDING_MILLIS) event.preventDefault();
  else sentAt.set(event.target, performance.now());
});

// Empty filters are left out of the URL.
document.addEventListener("formdata", ({ target, formData }) => {
  if (target.method !== "get") return;
  const filled = [...formData].filter(([, value]) => value !== "");
  for (const name of new Set(formData.keys())) formData.delete(name);
  for (const [name, value] of filled) formData.append(name, value);
}, true);
