// Sends the decisions of the page that adds a sensor without leaving that page. The console does not keep
// a token's secret, so no other page could show the command again.
const arrivals = document.getElementById("arrivals");
const outcome = document.createElement("p");
const UNKNOWN = "The console did not answer, or you have been signed out. The decision may not have been made.";

arrivals.addEventListener("submit", async (event) => {
  event.preventDefault();
  const body = new URLSearchParams(new FormData(event.target));
  const answer = fetch(event.target.action, { method: "POST", body, headers: { Accept: "text/html" } });
  const html = await answer.then((page) => page.text()).catch(() => "");
  const said = new DOMParser().parseFromString(html, "text/html").querySelector("main :is([role=status], [role=alert])");
  Object.assign(outcome, { className: said?.className ?? "error", role: said?.role ?? "alert", textContent: said?.textContent ?? UNKNOWN });
  arrivals.before(outcome);
  // A card that has the focus would be kept in place by the next refresh.
  if (outcome.role === "status") document.activeElement.blur();
  // The input of a refused decision is still unsent.
  else event.target.dispatchEvent(new Event("input", { bubbles: true }));
});
