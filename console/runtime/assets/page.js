// The script that every page loads. The pages also work without it.
import { addCancelButtons, addCopyButtons, countSelections } from "./controls.js";
import { showTimes } from "./times.js";

const TICK_MILLIS = 15_000;

function prepare(page) {
  addCopyButtons(page);
  addCancelButtons(page);
  showTimes(page);
  return page;
}

prepare(document);
countSelections();
setInterval(showTimes, TICK_MILLIS, document);
// Markup can open a dialog, but only a script can put it above the page.
for (const dialog of document.querySelectorAll("dialog[open]")) {
  dialog.close();
  dialog.showModal();
}
if (document.querySelector("[data-live]")) import("./live.js").then(({ keepLive }) => keepLive(prepare, countSelections));
document.addEventListener("change", ({ target }) => {
  if (target.matches("[data-auto] [type=range]")) import("./slider.js").then(({ slide }) => slide(target.form, prepare));
});
