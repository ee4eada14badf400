// Keeps the live parts of a page current, and says so when it cannot.
import { keepingInput } from "./lost-input.js";
import { morph } from "./morph.js";
import { now, utc } from "./times.js";

const PAUSE_MILLIS = 2000;
const TIMEOUT_MILLIS = 10_000;

async function fetchPage(path) {
  // The X-Background header keeps this request from counting as activity, so an idle session still ends.
  const headers = { Accept: "text/html", "X-Background": "1" };
  const answer = await fetch(path, { headers, signal: AbortSignal.timeout(TIMEOUT_MILLIS) });
  return new DOMParser().parseFromString(await answer.text(), "text/html");
}

/** Returns whether every live part could be refreshed. */
async function refresh(prepare) {
  const pages = new Map();
  for (const part of document.querySelectorAll("[data-live]:not([data-live] *)")) {
    const path = part.dataset.live;
    if (!pages.has(path)) pages.set(path, await fetchPage(path).then(prepare));
    const fresh = pages.get(path).getElementById(part.id);
    if (!fresh?.dataset.live) return false;
    fresh.dataset.live = path;
    keepingInput(() => morph(part, fresh));
    if (part.id === "main") morph(document.getElementById("as-of"), pages.get(path).getElementById("as-of"));
  }
  return true;
}

/** `prepare` turns a fetched page into what this one would show, and `finish` runs after each refresh. */
export async function keepLive(prepare, finish) {
  const warning = Object.assign(document.createElement("p"), { className: "notice warning stale", role: "status" });
  let updatedAt = now();
  for (let took = 0; ; ) {
    // A page that is slow to make is fetched less often, and a tab that comes back is fetched at once.
    await new Promise((resolve) => {
      document.onvisibilitychange = resolve;
      setTimeout(resolve, Math.min(Math.max(PAUSE_MILLIS, 4 * took), TIMEOUT_MILLIS));
    });
    if (document.hidden) continue;
    const started = performance.now();
    if (await refresh(prepare).catch(() => false)) {
      updatedAt = now();
      warning.remove();
      finish();
    } else if (!warning.isConnected) {
      warning.textContent = `This page has not been updated since ${utc(updatedAt)}. The console does not answer, or you have been signed out.`;
      document.querySelector("main").before(warning);
    }
    took = performance.now() - started;
  }
}
