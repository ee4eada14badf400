import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { Console, check, heading, openDialog, press, refused } from "./harness/index.js";
import { badge, choose, offered, pinPolicyKey, publishAndAssign, shell, signPack, upload } from "./steps.js";

const MARKUP = "<img src=x onerror=alert(1)>";

test("policies", async (t) => {
  const site = await Console.start(t);
  const [{ page }] = await Promise.all([site.person("admin"), site.runSensor("web-1")]);
  const row = page.getByRole("row", { name: "Select web-1" });
  const first = `\ufeff# ${MARKUP}\r\nlevel: low\r\nwatch: BEGIN PRIVATE KEY\r\n`;

  await t.test("an empty console leads to pinning a key", async () => {
    await page.goto("/policies");
    await heading(page, "Policies");
    await page.getByRole("link", { name: "Pin a key to sign one" }).click();
    await pinPolicyKey(site, page, MARKUP);
    await page.getByRole("link", { name: MARKUP }).waitFor();
    await check(page);
  });

  await t.test("a signed pack is published byte for byte, and applied", async () => {
    await publishAndAssign(site, page, { sensor: "web-1", files: { "rules.yaml": first, "old.yaml": "gone: soon\n" } });
    await page.goto("/policies/baseline/versions/1");
    await page.locator("pre.code", { hasText: MARKUP }).waitFor();
    const [saved] = await Promise.all([page.waitForEvent("download"), page.getByRole("link", { name: "Download rules.yaml" }).click()]);
    assert.equal(readFileSync(await saved.path(), "utf8"), first);
  });

  await t.test("a pack that is partial or changed is refused with the file and the cause", async () => {
    const paths = await signPack(site, page, { name: "other", version: 1, files: { "a.yaml": "a: 1\n" } });
    await upload(page, paths.filter((path) => !path.endsWith("a.yaml.sig")));
    await refused(page, "a.yaml.sig is missing", 400);
    writeFileSync(paths.find((path) => path.endsWith("a.yaml")), "a: 1\r\n");
    await upload(page, paths);
    await refused(page, "a.yaml: its line ends changed", 422);
    await page.getByLabel("The pack's files").setInputFiles([...paths, join(site.scratch, "policy.key")]);
    await page.getByRole("alert").filter({ hasText: "dropped and not sent" }).waitFor();
    assert.equal(await page.getByLabel("The pack's files").inputValue(), "");
  });

  await t.test("two versions are compared", async () => {
    await publishAndAssign(site, page, { sensor: "web-1", version: 2, files: { "rules.yaml": first.replace("low", MARKUP) } });
    await page.getByRole("link", { name: "Compare", exact: true }).click();
    await page.getByRole("heading", { name: "v1/old.yaml was removed" }).waitFor();
    assert.deepEqual(await page.locator("ins").allTextContents(), [`+ level: ${MARKUP}\\r`]);
    assert.deepEqual(await page.locator("del").allTextContents(), ["- gone: soon", "- level: low\\r"]);
    await check(page);
    await page.emulateMedia({ colorScheme: "dark" });
    await check(page);
    await page.emulateMedia({ colorScheme: "light" });
  });

  await t.test("an older version is assigned to a label", async () => {
    await site.cli("sensor", "label", "web-1", "web");
    await page.goto("/policies/baseline");
    await openDialog(page, "Assign a version");
    await page.getByLabel("Version", { exact: true }).selectOption("1");
    await press(page, "Assign", { reason: MARKUP });
    await refused(page, "Choose either a label or a sensor", 400);
    await press(page, "Assign", { label: "web" });
    await row.filter({ hasText: "applied" }).filter({ hasNotText: "v2" }).waitFor();
    assert.deepEqual((await site.entries("policy.assigned")).at(-1).data, { version: 1, target: "label:web", reason: MARKUP });
  });

  await t.test("enforcement goes up one step at a time", async () => {
    await page.getByLabel("Select web-1").check();
    assert.deepEqual(await page.getByLabel("New mode").locator("option").allInnerTexts(), ["Choose", "Observe", "Ready to enforce"]);
    await page.getByLabel("New mode").selectOption("enforce_ready");
    await press(page, "Change mode", { reason: "ready" });
    await row.filter({ hasText: "Ready to enforce" }).filter({ hasText: "applied" }).waitFor();
    await page.goto("/policies/-/enforcement");
    await page.getByLabel("Select web-1").check();
    await page.getByLabel("New mode").selectOption("enforced");
    await press(page, "Change mode", { reason: "quiet for a week" });
    await row.filter({ hasText: "Enforced" }).filter({ hasText: "applied" }).waitFor();
    await check(page);
  });

  await t.test("a sensor's own page takes it back to observing", async () => {
    await page.goto("/fleet/sensors/web-1");
    const dialog = await openDialog(page, "Change enforcement");
    assert.equal(await dialog.getByRole("radio").count(), 1);
    await dialog.getByRole("radio", { name: /^Observe/ }).check();
    await press(dialog, "Change mode", { reason: "it blocks the backup" });
    await page.getByRole("status").filter({ hasText: "web-1 is now observing" }).waitFor();
    await heading(page, "web-1");
  });

  await t.test("the console signs once its key is endorsed, and its custody is shown", async () => {
    await page.goto("/policies/-/keys");
    await openDialog(page, "Let the console hold a key");
    const { stdout: endorsement } = await shell(site, await offered(page, "--console"));
    await press(page, "Pin the console's key", { name: "online", endorsement });
    await badge(page, "held by the console");
    await page.goto("/policies/-/publish");
    await openDialog(page, "Have the console sign");
    await page.getByLabel("YAML files").setInputFiles({ name: "a.yaml", mimeType: "text/yaml", buffer: Buffer.from("a: [\n") });
    await press(page, "Sign and publish", { name: "keys" });
    await refused(page, "invalid YAML", 422);
    await page.getByLabel("YAML files").setInputFiles({ name: "a.yaml", mimeType: "text/yaml", buffer: Buffer.from("a: 1\n") });
    await press(page, "Sign and publish");
    await page.getByRole("row", { name: "keys v1" }).filter({ hasText: "held by the console" }).waitFor();
    await heading(page, "keys");
  });

  await t.test("a sensor's refusal is shown with its reason", async () => {
    await site.cli("token", "create", "--no-approval", "--json").then((made) => site.enroll("db-1", JSON.parse(made).token).succeeds());
    site.sensor("db-1", ["run", "--heartbeat", "200ms", "--reload-command", "exit 3"]);
    await page.goto("/policies/keys");
    await openDialog(page, "Assign a version");
    await choose(page, "db-1");
    await press(page, "Assign");
    await page.getByRole("row", { name: "db-1" }).filter({ hasText: /rejected.*reload/ }).waitFor();
    await check(page);
  });

  await t.test("a viewer sees everything, and is offered nothing", async () => {
    const { page } = await site.person("viewer");
    for (const path of ["", "/-/enforcement", "/-/keys", "/baseline", "/baseline/versions", "/baseline/versions/2", "/baseline/diff"]) {
      await page.goto(`/policies${path}`);
      await check(page);
      assert.equal(await page.locator("main form[method=post], main img").count(), 0, path);
    }
    await page.goto("/policies/-/publish");
    await check(page, { status: 403 });
  });

  await t.test("a compromised key voids its versions", async () => {
    await page.goto("/policies/-/keys");
    await openDialog(page.getByRole("row", { name: MARKUP }), "Unpin");
    await page.getByRole("checkbox", { name: "It is compromised" }).check();
    await press(page, "Unpin the key", { reason: "laptop stolen" });
    await badge(page, "compromised");
    await page.goto("/policies/baseline/versions/1");
    await page.getByText("This version is void").waitFor();
    assert.equal(await page.getByRole("button", { name: "Assign" }).count(), 0);
    await check(page);
  });
});
