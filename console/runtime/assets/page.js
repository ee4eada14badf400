// The script that every page loads, for local times, copy buttons, select-all boxes and live
// blocks. The pages also work without it.

const LIVE_MILLIS = 2000;
const format = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

function enhance(root) {
  for (const time of root.querySelectorAll("time[datetime]")) {
    time.textContent = format.format(new Date(time.dateTime));
  }
  root.querySelectorAll(".copy").forEach(addCopyButton);
  root.querySelectorAll("input[data-time]").forEach(pickLocally);
}

function addCopyButton(box) {
  const text = box.querySelector("pre");
  const button = Object.assign(document.createElement("button"), { type: "button", textContent: "Copy" });
  button.ariaLive = "polite";
  button.addEventListener("click", async () => {
    try {
      await navigator.clipboard.writeText(text.textContent);
      button.textContent = "Copied";
    } catch {
      getSelection().selectAllChildren(text);
      button.textContent = "Selected";
    }
  });
  box.append(button);
}

// Lets the visitor pick a local time, which the form sends in UTC. Text that is not an exact time
// is left unchanged.
function pickLocally(input) {
  const given = new Date(input.value);
  if (input.value && !(/T.*Z$/.test(input.value) && given.getTime())) return;
  const sent = Object.assign(document.createElement("input"), { type: "hidden", name: input.name, value: input.value });
  input.removeAttribute("name");
  input.after(sent);
  Object.assign(input, { type: "datetime-local", step: "1" });
  if (sent.value) {
    input.value = new Date(given - given.getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
  }
  input.addEventListener("input", () => {
    sent.value = input.value && new Date(input.value).toISOString().replace(".000", "");
  });
}

// A live block is not refreshed while someone is working in it. Having copied a command does not
// count, because that visitor is waiting to see the command's effect.
function isInUse(block) {
  const selection = getSelection();
  const isChanged = (input) => input.checked || (input.type === "text" && input.value !== input.defaultValue);
  return Boolean(block.querySelector(":focus:not(.copy button)")) || [...block.querySelectorAll("input")].some(isChanged) ||
    (!selection.isCollapsed && block.contains(selection.anchorNode));
}

// Each rendering of a form has its own random `_once` value, which must not count as a change.
const gist = (block) => block.innerHTML.replaceAll(/name="_once" value="\w+"/g, "");

async function keepLive(block) {
  const warning = Object.assign(document.createElement("p"), { className: "notice warning", role: "status" });
  let shown = gist(block);
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, LIVE_MILLIS));
    if (document.hidden) continue;
    const fresh = await fetchBlock(block);
    if (!fresh) {
      warning.textContent = "This is no longer being updated: the console does not answer, or you have been signed out.";
      if (!warning.isConnected) block.before(warning);
      continue;
    }
    warning.remove();
    if (gist(fresh) !== shown && !isInUse(block)) {
      shown = gist(fresh);
      block.replaceChildren(...fresh.childNodes);
      enhance(block);
    }
  }
}

async function fetchBlock(block) {
  try {
    // The X-Background header keeps this request from counting as activity, so an idle session
    // still ends.
    const answer = await fetch(block.dataset.live, { headers: { Accept: "text/html", "X-Background": "1" } });
    return new DOMParser().parseFromString(await answer.text(), "text/html").getElementById(block.id);
  } catch {
    return null;
  }
}

document.addEventListener("change", ({ target }) => {
  if (!target.matches("[data-select-all]")) return;
  for (const box of target.closest("table").querySelectorAll("td input[type=checkbox]")) {
    box.checked = target.checked;
  }
});

// Empty filters are left out of the URL.
document.addEventListener("formdata", ({ target, formData }) => {
  if (target.method !== "get") return;
  for (const [name, value] of [...formData]) {
    if (value === "") formData.delete(name);
  }
}, true);

document.querySelectorAll("[data-live]").forEach(keepLive);
enhance(document);
