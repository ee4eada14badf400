// The scripts that every page shares, on small pages of the test's own making.
import assert from "node:assert/strict";
import { test } from "node:test";

import { Console } from "./harness/index.js";

const card = (name, note = "") => `<section class="card"><h2>${name}</h2><p>${note}</p><form id="form-${name}">
  <select name="choice"><option>Approve</option><option>Deny</option></select><div class="field"><input name="reason"></div>
  <input type="hidden" name="_once" value="${Math.random()}"></form><details><summary>More</summary>${note}</details></section>`;

test("the page kit's scripts", async (t) => {
  const site = await Console.start(t);
  const page = await site.page();
  await page.goto("/sign-in");
  const refresh = (html) => page.evaluate(async (html) => {
    const { morph } = await import("/assets/morph.js");
    const fresh = new DOMParser().parseFromString(`<main id="main">${html}</main>`, "text/html");
    morph(document.querySelector("main"), fresh.querySelector("main"));
  }, html);
  const names = () => page.locator(".card:not(.gone) h2").allInnerTexts();

  await t.test("a refresh changes the facts, and keeps what was chosen, typed and opened", async () => {
    await refresh(card("a") + card("b", "enrolled"));
    const form = page.locator("#form-b");
    await form.locator("select").selectOption("Deny");
    await form.locator("[name=reason]").fill("not ours");
    await page.locator("summary").last().click();
    const once = await form.locator("[name=_once]").inputValue();
    await refresh(card("a") + card("b", "quarantined"));
    assert.equal(await page.locator("details[open]").innerText(), "More\nquarantined");
    const values = await form.locator("select, input").evaluateAll((all) => all.map(({ value }) => value));
    assert.deepEqual(values, ["Deny", "not ours", once]);
  });

  await t.test("nothing moves under the pointer, and the order is restored once it has left", async () => {
    await page.locator("#form-b").hover();
    await refresh(card("c") + card("b"));
    assert.deepEqual(await page.locator(".card h2").allInnerTexts(), ["a", "b", "c"]);
    assert.deepEqual(await names(), ["b", "c"]);
    await page.locator("summary:focus").blur();
    await page.mouse.move(0, 0);
    await refresh(card("c") + card("b"));
    assert.deepEqual(await page.locator(".card h2").allInnerTexts(), ["c", "b"]);
    assert.equal(await page.locator("#form-b select").inputValue(), "Deny");
  });

  await t.test("a selection of all rows does not grow to rows that came later", async () => {
    const all = (count) => `<form id="bulk"><label class="all"><input type="checkbox" value="${count}">All</label></form>`;
    await refresh(all(60));
    await page.getByLabel("All").evaluate((box) => (box.checked = true));
    await refresh(all(61));
    assert.equal(await page.getByLabel("All").isChecked(), false);
  });

  await t.test("a long dialog keeps its buttons in sight, and Cancel closes it", async () => {
    const fields = `<div class="field"><input aria-label="Name"></div>`.repeat(30);
    await refresh(`<dialog id="long"><h2>Long</h2><form>${fields}<div class="submit"><button>Save</button></div></form><button class="close"></button></dialog>`);
    await page.evaluate(async () => (await import("/assets/controls.js")).addCancelButtons(document));
    await page.locator("dialog").evaluate((dialog) => dialog.showModal());
    const { y, height } = await page.getByRole("button", { name: "Save" }).boundingBox();
    assert(y + height <= page.viewportSize().height, `the button is at ${y}`);
    await page.getByRole("button", { name: "Cancel" }).click();
    await page.locator("dialog").waitFor({ state: "hidden" });
  });

  await t.test("a time ago is counted from now, and names its zone on hover", async () => {
    const at = (seconds) => `<time data-ago datetime="${new Date(Date.now() + seconds * 1000).toISOString()}"></time>`;
    await refresh([-3, -150, -7300, 5.5 * 86_400].map(at).join(""));
    await page.evaluate(async () => (await import("/assets/times.js")).showTimes(document));
    assert.deepEqual(await page.locator("time").allInnerTexts(), ["just now", "2 min ago", "2 hours ago", "in 5 days"]);
    assert.match(await page.locator("time").first().getAttribute("title"), /^\d{4}-\d\d-\d\d [\d:]{8} UTC\n/);
  });
});
