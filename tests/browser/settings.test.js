import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { Console, Person, check, heading, openDialog, press, refused, waitFor } from "./harness/index.js";

const MARKUP = '<img src=x alt="&amp;">';

test("settings", async (t) => {
  const site = await Console.start(t);
  const offset = join(site.scratch, "offset");
  const setClock = (to) => {
    writeFileSync(`${offset}.new`, to);
    renameSync(`${offset}.new`, offset);
  };
  setClock("+0");
  const library = execFileSync("faketime", ["-m", "-f", "+0", "printenv", "LD_PRELOAD"], { encoding: "utf8" }).trim();
  await site.stop();
  await site.serve([], { LD_PRELOAD: library, FAKETIME_TIMESTAMP_FILE: offset, FAKETIME_NO_CACHE: "1", DONT_FAKE_MONOTONIC: "1" });
  const admin = await site.person("admin", "second-admin");
  const { page } = admin;

  /** Sends a form that is in a dialog, and returns the data of the entry of this type that it made. */
  async function act(title, button, fields, type) {
    const before = (await site.entries(type)).length;
    if (title) await openDialog(page, title);
    await Promise.all([page.waitForEvent("load"), press(page, button, fields)]);
    await check(page);
    const made = (await site.entries(type)).slice(before);
    assert(made.length > 0, `there is no new ${type}`);
    return made.at(-1).data;
  }

  await t.test("an operator is created and invited in one step, or not at all", async () => {
    await page.goto("/settings/operators");
    await openDialog(page, "Invite an operator");
    const before = (await site.entries("operator.created")).length;
    await press(page, "Create and invite", { name: MARKUP, email: admin.email });
    await refused(page, "has this e-mail address", 409);
    assert.equal((await site.entries("operator.created")).length, before);

    const guest = new Person("guest", await site.page());
    await press(page, "Create and invite", { email: guest.email });
    await heading(page, `Invitation for ${MARKUP}`);
    await guest.page.goto("/invitation");
    await press(guest.page, "Continue", { code: await page.locator("main pre").innerText() });
    await press(guest.page, "Set the password", { password: guest.password, again: guest.password });
    await guest.enroll();
    await page.getByRole("link", { name: "Go to their account" }).click();
    await heading(page, MARKUP);
  });

  await t.test("an admin changes that account, closes it and erases its name", async () => {
    const reason = { reason: MARKUP };
    await openDialog(page, "Change the role");
    await page.getByRole("radio", { name: /^analyst.*alerts/ }).check();
    assert.equal((await act("", "Set the role", {}, "operator.role_changed")).role, "analyst");
    assert.equal((await act("Reset MFA", "Remove the authenticator", reason, "operator.mfa_reset")).reason, MARKUP);
    assert((await act("Waive MFA", "Waive the authenticator", reason, "operator.mfa_waived")).waived);
    assert(!(await act("Require MFA", "Require an authenticator", reason, "operator.mfa_waived")).waived);
    await act("Reset the password", "Make an invitation", {}, "operator.invited");
    await page.getByRole("link", { name: "Go to their account" }).click();
    await act("Disable", "Disable the account", reason, "operator.disabled");
    await act("Erase personal data", "Erase it for good", { reason: "request 7" }, "blob.erased");
    assert.doesNotMatch(await page.locator("main").innerText(), /img src|guest@/);
  });

  await t.test("an admin removes a passkey", async () => {
    const owner = await site.person("viewer", "owner");
    const devTools = await owner.page.context().newCDPSession(owner.page);
    await devTools.send("WebAuthn.enable");
    const options = { protocol: "ctap2", transport: "internal", hasResidentKey: true, hasUserVerification: true, isUserVerified: true };
    await devTools.send("WebAuthn.addVirtualAuthenticator", { options });
    await owner.page.goto("/account/passkeys");
    await press(await openDialog(owner.page, "Add a passkey"), "Add a passkey", { name: MARKUP, ...owner.confirmation() });
    await owner.page.getByRole("row", { name: MARKUP }).waitFor();
    await page.goto(`/settings/operators/${owner.id}`);
    await page.getByRole("cell", { name: MARKUP }).waitFor();
    await act("Remove a passkey", "Remove the passkey", { reason: "lost" }, "operator.passkey_removed");
  });

  await t.test("an API key is shown once, works, and is revoked", async () => {
    await page.goto("/settings/api-keys");
    await openDialog(page, "Create an API key");
    await press(page, "Create the key", { name: MARKUP, source: "ci", ttl: "90" });
    await refused(page, "with its unit", 400);
    await press(page, "Create the key", { ttl: "2d" });
    await refused(page, "needs the operator role", 422);
    await page.getByLabel("Role", { exact: true }).selectOption("operator");
    const made = await act("", "Create the key", {}, "api_key.created");
    assert.equal(Math.round((new Date(made.expires_at) - Date.now()) / 3600_000), 48);
    const secret = await page.locator("main pre").innerText();
    const request = { method: "POST", headers: { authorization: `Bearer ${secret}` }, body: '{"source":"ci","name":"built","data":{}}' };
    const record = async () => (await fetch(`${site.address}/api/v1/events`, request)).status;
    assert.equal(await record(), 201);
    await page.getByRole("link", { name: "I have saved it" }).click();
    await heading(page, `API key ${MARKUP}`);
    assert(!(await page.content()).includes(secret));
    await act("Revoke", "Revoke the key", { reason: "leaked" }, "api_key.revoked");
    assert.equal(await record(), 401);
  });

  await t.test("the ledger key and the CA are rotated", async () => {
    const { token } = await site.api("tokens", { needs_approval: false });
    await site.enroll("web-1", token).succeeds();
    await page.goto("/settings/keys");
    await act("Rotate the ledger key", "Rotate the ledger key", { overlap: "7d", reason: "yearly" }, "ledger.key_rotated");
    await page.getByText("overlapping").waitFor();
    await act("Create a CA", "Create the CA", {}, "ca.created");
    const [old, next] = (await site.api("cas")).items.map(({ id }) => id);
    await openDialog(page.getByRole("row", { name: next }), "Activate");
    await act("", "Activate the CA", { reason: "rotation" }, "ca.activated");
    assert.equal(await page.getByRole("link", { name: "1 sensor" }).getAttribute("href"), `/fleet?ca=${old}`);
    await openDialog(page.getByRole("row", { name: old }), "Retire");
    await press(page, "Retire the CA", { reason: "rotation" });
    await refused(page, /sensor/, 409);
    await page.getByLabel("Retire it although sensors rely on it").check();
    await act("", "Retire the CA", {}, "ca.retired");
  });

  await t.test("lifetimes are read and refused in human units, and only changes are saved", async () => {
    await page.goto("/settings/lifetimes");
    await openDialog(page, "Change the lifetimes");
    await site.api("settings", { max_skew_seconds: 60 });
    const changed = await act("", "Save the lifetimes", { certificate_seconds: "90d" }, "settings.changed");
    assert.deepEqual(changed, { certificate_seconds: 90 * 86400 });
    await openDialog(page, "Change the lifetimes");
    await press(page, "Save the lifetimes", { certificate_seconds: "400d" });
    await refused(page, "from 5 seconds to 398 days", 422);
    assert.equal(await page.locator("[aria-invalid]").inputValue(), "400d");
    await page.keyboard.press("Escape");
    assert.deepEqual(await act("Change the limits", "Save the limits", { queue_limit: "50" }, "settings.changed"), { queue_limit: 50 });
  });

  await t.test("a viewer reads the settings, and is offered no change", async () => {
    const viewer = await site.person("viewer");
    for (const path of ["license", "operators", `operators/${admin.id}`, "api-keys", "keys", "witnesses", "lifetimes"]) {
      await viewer.page.goto(`/settings/${path}`);
      await check(viewer.page);
      assert.equal(await viewer.page.locator("main form").count(), 0, path);
    }
    for (const path of ["sso", "notifications"]) {
      await viewer.page.goto(`/settings/${path}`);
      await refused(viewer.page, "the role", 403);
    }
  });

  await t.test("an old sign-in gets a link to a new one", async () => {
    setClock("+10m");
    await page.goto("/settings/operators");
    const link = () => page.getByRole("link", { name: "Sign in again" }).getAttribute("href");
    await openDialog(page, "Invite an operator");
    assert.equal(await link(), "/sign-in?next=%2Fsettings%2Foperators");
    await press(page, "Create and invite", { name: "late", email: "late@example.com" });
    await refused(page, "within the last 5 minutes", 403);
    assert.equal(await link(), "/sign-in?next=%2Fsettings%2Foperators%3Funsent%3D1");
  });

  await t.test("a clock that has come back is corrected", async () => {
    await site.api("settings", { queue_limit: 60 });
    setClock("+0");
    await waitFor("the clock to be behind", async () => (await site.api("license")).alerts.length > 0);
    await page.goto("/settings/lifetimes");
    await act("Correct the ledger's time", "Set the ledger's time back", { reason: "it ran ahead" }, "clock.corrected");
  });
});
