// Sends the decisions of the page that adds a sensor without leaving that page. The console does not keep
// a token's secret, so no other page could show the command again.
import { addCopyButtons } from "./controls.js";
import "./signing.js";

const arrivals = document.getElementById("arrivals");
const outcome = document.createElement("p");
/** Holds the page of a proposal, if a decision needs a signature. */
const step = Object.assign(document.createElement("dialog"), { ariaLabel: "Sign the decision" });
const UNKNOWN = "The console did not answer, or you have been signed out. The decision may not have been made.";

async function send(event) {
  event.preventDefault();
  const body = new URLSearchParams(new FormData(event.target));
  const answer = await fetch(event.target.action, { method: "POST", body, headers: { Accept: "text/html" } }).catch(() => {});
  const page = new DOMParser().parseFromString((await answer?.text().catch(() => "")) ?? "", "text/html");
  step.close();
  if (page.querySelector("main form[action$='/resume']")) return showStep(page);
  const said = page.querySelector("main :is([role=status], [role=alert], .banner p)");
  const className = said ? said.className || "notice waiting" : "error";
  Object.assign(outcome, { className, role: said ? (said.role ?? "status") : "alert", textContent: said?.textContent ?? UNKNOWN });
  arrivals.before(outcome);
  // A card that has the focus would be kept in place by the next refresh.
  if (outcome.role === "status") document.activeElement.blur();
  // The input of a refused decision is still unsent.
  else event.target.dispatchEvent(new Event("input", { bubbles: true }));
}

function showStep(page) {
  const title = Object.assign(document.createElement("h2"), { textContent: page.querySelector("h1").textContent });
  step.replaceChildren(title, ...page.querySelectorAll("main > :not(.heading)"));
  addCopyButtons(step);
  arrivals.after(step);
  step.showModal();
}

arrivals.addEventListener("submit", send);
step.addEventListener("submit", send);
