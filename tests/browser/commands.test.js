import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { userInfo } from "node:os";
import { test } from "node:test";

import { Console, check, heading, openDialog, press, refused } from "./harness/index.js";
import { badge, choose, request, requestApproveRelease } from "./steps.js";

const MARKUP = "<img src=x onerror=alert(1)>";

test("commands", async (t) => {
  const site = await Console.start(t);
  const [{ page }] = await Promise.all([site.person("operator"), site.runSensor("web-1")]);
  const sensor = "web-1";
  let delivered;

  await t.test("a refused request keeps what was typed", async () => {
    await page.goto("/commands");
    await heading(page, "Commands");
    await page.getByRole("link", { name: "Request one" }).click();
    await choose(page, sensor);
    await press(page, "Request the command", { reason: MARKUP });
    await refused(page, "Type a script", 400);
    await press(page, "Request the command", { script: `\n</textarea>${MARKUP}`, variables: "A=1\nnonsense" });
    await refused(page, "Line 2", 400);
    await press(page, "Request the command", { variables: "PATH=/tmp" });
    await refused(page, "PATH changes how programs run", 422);
    assert.equal(await page.locator("[aria-invalid]").getAttribute("name"), "variables");
    assert.equal(await page.getByLabel("Script").inputValue(), `\n</textarea>${MARKUP}`);
  });

  await t.test("a typed script runs with LF line ends, and its output is text with an exact download", async () => {
    const script = `echo '${MARKUP}'\nprintf '\\033[2J\\377\\n'\nhead -c 70000 /dev/zero | tr '\\0' x\n`;
    const shown = await requestApproveRelease(site, page, { sensor, script });
    assert(shown.startsWith(`${MARKUP}\n\\u{1b}[2J\\xff\nxxx`) && shown.length < 66_000, shown.slice(0, 80));
    await page.getByText("This is the first 64 KiB").waitFor();
    const [saved] = await Promise.all([page.waitForEvent("download"), page.getByRole("link", { name: "Download stdout" }).click()]);
    assert.equal(readFileSync(await saved.path(), "latin1"), `${MARKUP}\n\x1b[2J\xff\n${"x".repeat(70000)}`);

    await page.goto((delivered = page.url().replace("/output", "")));
    assert.equal(JSON.parse(await site.cli("command", "show", delivered.split("/").pop(), "--json")).script, script);
    for (const [step, signer] of [["Request signed", "code-signing key"], ["Approval approved", "approver"], ["Run exit code 0", "web-1"], ["Release released", "approver"]]) {
      await page.getByRole("row", { name: step }).filter({ hasText: signer }).waitFor();
    }
    await check(page);
    await site.audit();
  });

  await t.test("the sensor's timeline and its search have every step of the command", async () => {
    const { items } = await site.api(`entries?subject=command:${delivered.split("/").pop()}`);
    assert(items.length >= 6);
    await page.goto(`/fleet/sensors/${sensor}/history`);
    const links = async () => page.locator("main a[href^='/ledger/']").evaluateAll((all) => all.map((link) => link.pathname));
    const onTimeline = await links();
    await page.getByRole("link", { name: "Search its entries" }).click();
    await page.waitForURL(/mentions=/);
    for (const shown of [onTimeline, await links()]) {
      assert.deepEqual(items.filter(({ index }) => !shown.includes(`/ledger/${index}`)), []);
    }
  });

  await t.test("a template is published from a file, requested and withdrawn", async () => {
    await page.goto("/commands/templates");
    await openDialog(page, "Publish a template");
    const buffer = Buffer.from('\ufeffecho "$UNIT"\r\n', "utf16le");
    await page.getByLabel("Or a file").setInputFiles({ name: "restart.sh", mimeType: "text/plain", buffer });
    await press(page, "Publish the template", { name: "restart", variables: "UNIT", user: userInfo().username, side_effects: MARKUP });
    await heading(page, "Template restart");
    assert.deepEqual(await page.locator(".listing li").allTextContents(), ['echo "$UNIT"']);

    await request(page, { sensor, template: "restart", variables: `UNIT=${MARKUP}\n`, reason: MARKUP });
    await page.getByText(`UNIT=${MARKUP}`, { exact: true }).waitFor();
    assert.deepEqual(await page.locator(".opens").allTextContents(), ["Withdraw"]);
    await openDialog(page, "Withdraw");
    await press(page, "Withdraw the command", { reason: MARKUP });
    await badge(page, "withdrawn");
    await check(page);
  });

  await t.test("an operator decides alone only once the host has opted in", async () => {
    await site.sensor(sensor, ["operator-only", "on"]).succeeds();
    for (const [title, button, status] of [["Release", "Release as an operator", "failed"], ["Withhold", "Withhold the output", "withheld"]]) {
      await request(page, { sensor, script: "echo done; exit 3" });
      await openDialog(page, "Approve");
      await press(page, "Approve as an operator", { reason: "lab host" });
      await badge(page, "awaiting release");
      await openDialog(page, title);
      await press(page, button, { reason: "read it" });
      await badge(page, status);
      await badge(page, "approved by an operator");
      await page.locator(".timeline li.bad").filter({ hasText: "exit code 3" }).waitFor();
      assert.equal(await page.locator(".banner.good, .lead .good").count(), 0);
    }
    await check(page);
    await page.goto("/commands?status=failed");
    assert.equal(await page.locator("tbody .badge.bad").filter({ hasText: "exit code 3" }).count(), 2);
    assert.equal(await page.locator("tbody .good").count(), 0);
  });

  await t.test("the list is filtered", async () => {
    await page.goto("/commands");
    await page.getByLabel("Status").selectOption("rejected");
    await press(page, "Filter", { sensor });
    await page.waitForURL(/status=rejected/);
    await page.getByRole("row", { name: MARKUP }).waitFor();
    assert.equal(await page.locator("tbody tr").count(), 1);
    await press(page, "Filter", { sensor: MARKUP });
    await refused(page, "No sensor has the id or name", 404);
  });

  await t.test("an admin erases a script, once no command needs it", async () => {
    await request(page, { sensor, script: "echo hunter2" });
    const { page: admin } = await site.person("admin");
    const erase = async () => {
      await admin.goto(page.url());
      await openDialog(admin, "Erase the script");
      await press(admin, "Erase it for good", { reason: "it held a password" });
    };
    await erase();
    await refused(admin, "Open commands still need that script", 409);
    await openDialog(page, "Withdraw");
    await press(page, "Withdraw the command", { reason: "it held a password" });
    await badge(page, "withdrawn");
    await erase();
    await admin.getByText("The script was erased in entry").waitFor();
    assert(!(await admin.content()).includes("hunter2"));
    assert.equal((await site.entries("script.erased")).length, 1);
    await check(admin);
  });

  await t.test("a viewer gets no form and no link", async () => {
    await request(page, { sensor, script: "true" });
    const { page: viewer } = await site.person("viewer");
    for (const path of [page.url(), delivered, "/commands", "/commands/templates", "/commands/templates/restart", "/commands/preapprovals"]) {
      await viewer.goto(path);
      await check(viewer);
      assert.equal(await viewer.locator("main form[method=post], main img").count(), 0, path);
      assert(!(await viewer.content()).includes("/approve/"), path);
    }
    await viewer.goto("/commands/new");
    await check(viewer, { status: 403 });
  });

  await t.test("Back restores a script for its author, but not for the next person", async () => {
    const next = await site.person("operator", "next");
    await page.goto("/commands");
    await page.getByRole("link", { name: "Request a command" }).click();
    await choose(page, sensor);
    await page.getByLabel("Script").fill("echo mine");
    await page.goto("/fleet");
    await page.goBack();
    await page.waitForFunction(() => document.querySelector("[name=script]").value === "echo mine");
    await page.goto("/fleet");
    await page.context().addCookies(await next.page.context().cookies());
    await page.goBack({ waitUntil: "commit" });
    await page.getByLabel("Script").waitFor();
    await page.waitForLoadState();
    assert.equal(await page.getByLabel("Script").inputValue(), "");
  });
});
