import assert from "node:assert/strict";
import { test } from "node:test";

import { Console, check, heading, openDialog, press, refused, waitFor } from "./harness/index.js";

const names = (page) => page.locator('td[data-label="Name"] a:not(.chip)').allInnerTexts();
const select = (page, name) => page.getByRole("checkbox", { name: `Select ${name}`, exact: true });
const done = (page, text) => page.getByRole("status").filter({ hasText: text }).waitFor();

test("the fleet's pages", async (t) => {
  const site = await Console.start(t);
  const { page } = await site.person("operator");
  const { token } = await site.api("tokens", { uses: 20, name: "rack-7", labels: ["web"] });
  const waiting = (count) =>
    waitFor("the requests", async () => (await site.api("sensors?status=pending")).items.length === count);

  await t.test("an empty console shows the next step", async () => {
    await page.goto("/");
    await heading(page, "Overview");
    await page.getByRole("link", { name: "Add a sensor" }).first().click();
    await heading(page, "Add a sensor");
  });

  await t.test("a refused form keeps its input, with the error beside the field", async () => {
    await press(page, "Create token", { name: "kept", uses: "many" });
    await refused(page, "Give a whole number", 400);
    assert.equal(await page.locator("[aria-invalid]").getAttribute("name"), "uses");
    assert.equal(await page.locator("[name=name]").inputValue(), "kept");
    await press(page, "Create token", { uses: "0" });
    await refused(page, "", 422);
    assert.equal(await page.locator(":focus").getAttribute("name"), "uses");
  });

  await t.test("a form that is sent twice makes one token", async () => {
    await press(page, "Create token", { uses: "2" });
    const command = await page.locator("main pre").innerText();
    await page.reload();
    assert.equal(await page.locator("main pre").innerText(), command);
    assert.equal((await site.entries("token.created")).length, 2);
  });

  await t.test("the wizard keeps a reusable token's command through a decision", async () => {
    const command = await page.locator("main pre").innerText();
    site.enroll("stray", command.split("\n")[1]);
    await page.getByRole("radio", { name: /^Deny/ }).check();
    await press(page, "Decide");
    await done(page, "Denied stray");
    await page.getByRole("row", { name: /stray/ }).waitFor();
    assert.equal(await page.locator(".lost").count(), 0);
    assert.equal(await page.locator("main pre").innerText(), command);
  });

  await t.test("requests are approved together", async () => {
    const enrolling = ["web-10", "web-2", "web-1"].map((name) => site.enroll(name, token));
    await waiting(3);
    await page.goto("/fleet/queue");
    await page.getByLabel("Select all", { exact: true }).check();
    await press(page, "Continue");
    await refused(page, "Choose a decision", 400);
    await page.getByLabel("Decision").selectOption("approve");
    await press(page, "Continue");
    await heading(page, "Approve 3 requests?");
    await press(page, "Approve 3 requests");
    await Promise.all(enrolling.map((sensor) => sensor.succeeds()));
  });

  await t.test("the list sorts and filters by its address", async () => {
    await page.goto("/fleet");
    await check(page);
    assert.deepEqual(await names(page), ["stray", "web-1", "web-2", "web-10"]);
    await page.getByLabel("Status").selectOption("trusted");
    await page.waitForURL("/fleet?trust=trusted");
    await page.getByRole("link", { name: "Name", exact: true }).click();
    await page.waitForURL("/fleet?trust=trusted&sort=-name");
    assert.deepEqual(await names(page), ["web-10", "web-2", "web-1"]);
    await page.goto("/fleet?label=no+such+label!");
    await refused(page, "label", 400);
  });

  await t.test("an action on several sensors names them, and those that it leaves out", async () => {
    await site.api("sensors/web-2/quarantine", {});
    await page.goto("/fleet");
    for (const name of ["web-1", "web-2"]) await select(page, name).check();
    await press(page, "Release");
    await heading(page, "Release 1 sensor?");
    await page.getByText("Left out: web-1 is not in quarantine.").waitFor();
    await press(page, "Release 1 sensor", { reason: "all clear" });
    await done(page, "all clear");
    assert.equal((await site.entries("sensor.released")).length, 1);
  });

  await t.test("a refresh keeps a chosen Deny and the order of cards, even if the choices change", async () => {
    const ask = (folder, name) => site.sensor(folder, ["enroll", "--token-file", "-", "--name", name], token);
    const first = ask("first", "mail");
    await waiting(1);
    const [{ id }] = (await site.api("sensors?status=pending")).items;
    ask("second", "mail");
    await waiting(2);
    await page.goto("/fleet/queue");
    const forms = () => page.locator(".card form").evaluateAll((all) => all.map((form) => form.id));
    const before = await forms();
    const card = page.locator(".card", { has: page.locator(`#${before[1]}`) });
    await card.getByRole("radio", { name: /^Deny/ }).check();
    await site.api(`sensors/${id}/approve`, {});
    await first.succeeds();
    await card.getByRole("radio", { name: /^New hardware/ }).waitFor();
    assert.equal(await card.locator(":checked").inputValue(), "deny");
    assert.deepEqual(await forms(), before);
    await press(card, "Decide");
    await done(page, "Denied mail");
  });

  await t.test("a refresh that removes a card or a row says so, and shows what was entered", async () => {
    for (const name of ["mail", "spare"]) site.sensor(`late-${name}`, ["enroll", "--token-file", "-", "--name", name], token);
    await waiting(2);
    await page.goto("/fleet/queue");
    await select(page, "spare").check();
    await page.getByRole("radio", { name: /^Deny/ }).check();
    await page.locator(".card").getByLabel("Reason").fill("<b>not ours</b>");
    const subjects = (await site.api("sensors?status=pending")).items.map(({ id }) => id);
    for (const id of subjects) await site.api(`sensors/${id}/deny`, {});
    const notice = page.getByRole("alert");
    await notice.getByText(/mail asks to enroll\s+Deny\s+Reason: <b>not ours<\/b>/).waitFor();
    await notice.getByText(/spare\s+ticked/).waitFor();
    await page.getByRole("row", { name: /Denied spare/ }).waitFor();
    await page.getByRole("button", { name: "Dismiss" }).click();
    assert.equal(await notice.count(), 0);
  });

  await t.test("a reinstalled machine continues as its sensor", async () => {
    const twin = site.sensor("twin", ["enroll", "--token-file", "-", "--name", "web-1"], token);
    await waiting(1);
    await page.goto("/fleet/queue");
    await check(page);
    await page.getByRole("radio", { name: /^Reinstalled/ }).check();
    await press(page, "Decide", { reason: "reinstalled" });
    await twin.succeeds();
    await page.goto("/fleet/sensors/web-1");
    await heading(page, "web-1");
    const grounds = await page.locator(".steps").textContent();
    assert.match(grounds, /token rack-7.*Asked to enroll.*Approved.*reinstalled/s);
    await press(await openDialog(page, "Re-enroll"), "Create token");
    await heading(page, "Re-enroll web-1");
  });

  await t.test("a row's menu quarantines a sensor, and the alert is acknowledged", async () => {
    await page.goto("/fleet");
    await page.getByLabel("Actions for web-10").click();
    await page.getByRole("link", { name: "Quarantine" }).click();
    await press(page, "Quarantine web-10", { reason: "odd traffic" });
    await page.getByRole("heading", { name: "In quarantine" }).waitFor();
    await waitFor("the alert", async () => JSON.stringify(await site.api("alerts")).includes("odd traffic"));
    await page.goto("/fleet/alerts");
    await page.getByRole("row", { name: /odd traffic/ }).getByRole("checkbox").check();
    await press(page, "Acknowledge", { reason: "known" });
    await done(page, "known");
    await page.getByRole("row", { name: /odd traffic.*acknowledged in/ }).waitFor();
    await check(page);
  });

  await t.test("a sensor owner is offered only their own sensors, and is refused others", async () => {
    const owner = await site.person("sensor_owner");
    const own = await site.api("tokens", { owner: owner.id, needs_approval: false });
    await site.enroll("db-1", own.token).succeeds();
    await owner.page.goto("/fleet");
    assert.equal(await owner.page.locator("td [type=checkbox]").count(), 1);
    const other = (await site.api("sensors/web-2")).id;
    await select(owner.page, "db-1").evaluate((box, value) => Object.assign(box, { value, checked: true }), other);
    await press(owner.page, "Renew");
    await refused(owner.page, "web-2 is not yours to change", 400);
  });

  await t.test("times are in UTC, wherever the visitor is", async () => {
    const { requested_at: at } = await site.api("sensors/web-2");
    const storageState = await page.context().storageState();
    const abroad = await site.page({ storageState, timezoneId: "Asia/Kathmandu", locale: "en-GB" });
    await abroad.goto("/fleet/sensors/web-2");
    assert.match(await abroad.locator(`dd time[datetime="${at}"]`).first().innerText(), new RegExp(`${at.slice(11, 16)}.* UTC$`));
  });

  await t.test("select all reaches the sensors on the next page", async () => {
    await site.api("settings", { requests_per_address: 1000 });
    const many = await site.api("tokens", { uses: 51, needs_approval: false, labels: ["many"] });
    await Promise.all(Array.from({ length: 51 }, (_, number) => site.enroll(`node-${number}`, many.token).succeeds()));
    await page.goto("/fleet?label=many");
    await page.getByLabel("Select all", { exact: true }).check();
    await page.getByText("50 selected").waitFor();
    await page.getByLabel("Select all 51 sensors, on every page").check();
    await page.getByText("51 selected").waitFor();
    await press(page, "Quarantine");
    await page.getByRole("heading", { name: "Quarantine 51 sensors?" }).waitFor();
  });
});
