// Shows the answer to a slider without leaving the page, so that the slider keeps the focus.
import { morph } from "./morph.js";

/** How long a slider rests before it is sent, so that a held arrow key makes one request. */
const REST_MILLIS = 150;
let moves = 0;

/** `prepare` turns a fetched page into what this one would show. */
export async function slide(form, prepare) {
  const move = ++moves;
  await new Promise((resolve) => setTimeout(resolve, REST_MILLIS));
  if (move !== moves) return;
  const address = new URL(form.action);
  address.search = new URLSearchParams(new FormData(form));
  const html = await fetch(address, { headers: { Accept: "text/html" } }).then((answer) => answer.text()).catch(() => "");
  if (move !== moves) return;
  const fresh = prepare(new DOMParser().parseFromString(html, "text/html"));
  // A refusal, a sign-in page or a failure has no slider, and is loaded as a page of its own.
  if (!fresh.getElementById(form.id)) return location.assign(address);
  const main = document.querySelector("main");
  morph(main, fresh.querySelector("main"));
  // The fields now show what the answer has, and not what was typed or slid before it.
  for (const each of main.querySelectorAll("form")) each.reset();
  history.replaceState(null, "", address);
}
