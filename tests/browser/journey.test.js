// A newcomer goes from the first start to an export using only the pages, with no API key.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";

import { attributes, crawl } from "./crawl.js";
import { Console, Person, check, heading, openDialog, press } from "./harness/index.js";
import { reservePort } from "./harness/process.js";
import { startCaddy } from "./peers.js";
import { badge, offered, pinPolicyKey, publishAndAssign, requestApproveRelease, shell } from "./steps.js";

test("from the first start to an export that the verifier accepts, under a path prefix", async (t) => {
  // The prefix is also the path of one of the console's own pages.
  const url = `http://localhost:${await reservePort()}/ledger`;
  const site = await Console.firstStart(t, ["--public-url", url]);
  await startCaddy(t, site, url);
  const admin = new Person("admin", await site.page());
  const { page } = admin;
  const section = (name) => page.getByRole("navigation", { name: "Sections" }).getByRole("link", { name }).click();

  await admin.setUp(site);
  await page.getByRole("link", { name: "Go on without signing" }).click();
  await heading(page, "Overview");

  await page.getByRole("link", { name: "Add a sensor" }).first().click();
  await press(page, "Create token", { name: "rack-7", labels: "web" });
  const command = await offered(page, "sigledger-sensor enroll");
  await check(page);
  const enrolling = shell(site, command.replace(/^sudo (.*) <</, "$1 --name web-1 --state-dir sensors/web-1 <<"));
  t.after(() => enrolling.child.kill());
  await page.getByRole("heading", { name: "web-1 asks to enroll" }).waitFor();
  const [fingerprint] = (await page.locator("#arrivals").innerText()).match(/sha256:\w+/);
  await page.getByRole("radio", { name: /^Approve/ }).check();
  await press(page, "Decide");
  const { stdout, stderr } = await enrolling;
  assert((stdout + stderr).includes(fingerprint));
  await badge(page, "trusted");
  const sensor = site.sensor("web-1", ["run", "--heartbeat", "200ms"]);

  await pinPolicyKey(site, page);
  await publishAndAssign(site, page, { sensor: "web-1" });
  assert.equal(await requestApproveRelease(site, page, { sensor: "web-1", script: "echo $((6 * 7))" }), "42\n");

  await section("Fleet");
  await page.getByRole("link", { name: "web-1" }).click();
  await heading(page, "web-1");
  await page.getByRole("heading", { name: "Trusted and online" }).waitFor();
  assert.match(await page.locator("main").innerText(), /System\s+\S.*, \w+\s+Sensor version\s+\d+\.\d+/);
  await page.getByRole("link", { name: "History", exact: true }).click();
  await page.waitForURL(/history$/);
  assert.match(await page.locator("main").innerText(), /Approved the command.*policy baseline.*Enrolled web-1/s);
  await openDialog(page, "Revoke");
  await press(page, "Revoke web-1", { reason: "key stolen" });
  await badge(page, "revoked");
  await check(page);
  await sensor.printed(/revoked/);

  await section("Ledger");
  await page.getByText("Approved web-1 from token rack-7").waitFor();
  await section("Exports");
  await press(page, "Export");
  const saving = page.waitForEvent("download");
  await page.getByRole("link", { name: "Download evidence" }).click();
  await (await saving).saveAs(join(site.scratch, "evidence.zip"));
  await check(page);
  assert.match(await site.audit("evidence.zip"), /\[OK\]/);

  const patterns = await crawl(page, { from: [url] }, async (_, { html }) => {
    const actions = await attributes(html, "form[action]", "action");
    assert.deepEqual(actions.filter((action) => !action.startsWith("/ledger/")), []);
  });
  for (const pattern of ["/ledger/ledger/*?", "/ledger/commands/*?", "/ledger/account?"]) assert(patterns.includes(pattern), pattern);
});

test("a sign-in leads back to the page that was asked for, and never to another site", async (t) => {
  const site = await Console.start(t);
  const viewer = await site.person("viewer");
  for (const [start, end] of [["/fleet?trust=expired", "/fleet?trust=expired"], ["/sign-in?next=//example.com/", "/"]]) {
    const page = await site.page();
    await page.goto(start);
    await press(page, "Sign in", { email: viewer.email, password: viewer.password });
    await press(page, "Continue", { code: viewer.recoveryCodes.pop() });
    await page.waitForURL(end);
  }
});
