import assert from "node:assert/strict";
import { test } from "node:test";

import { Console, Person, check, heading, openDialog, press, refused } from "./harness/index.js";

const PASSPHRASE = "a passphrase for the seal";

async function assertSignedIn({ page, email }) {
  await check(page);
  await page.goto("/account");
  await heading(page, "Your account");
  await page.getByText(email).waitFor();
}

async function assertSignedOut(page) {
  await page.goto("/account");
  await heading(page, "Sign in");
}

test("the printed link leads to an admin, who unlocks the console after a restart", async (t) => {
  const site = await Console.firstStart(t);
  const admin = new Person("admin", await site.page({ baseURL: site.address }));
  const { page, name, email, password } = admin;
  await page.goto("/");
  await refused(page, "Open the link", 403);
  assert.equal(await page.getByRole("alert").locator("code").innerText(), "sigledger serve");

  await page.goto(site.setupUrl);
  await heading(page, "Protect the console's secrets");
  await press(page, "Next", { passphrase: PASSPHRASE, again: "another passphrase" });
  await refused(page, "differ", 400);
  await press(page, "Next", { passphrase: PASSPHRASE, again: PASSPHRASE });
  await heading(page, "Create the first admin");
  await press(page, "Continue", { name, email, password, again: password });
  await heading(page, "Save the recovery key");
  assert.match(await page.locator("main pre").innerText(), /^-----BEGIN PRIVATE KEY-----\n.+\n-----END/);
  await press(page, "I have saved it: create the ledger");
  await heading(page, "Set up an authenticator");
  await admin.enroll();
  await assertSignedIn(admin);

  // The console restarts while a form is being filled in.
  const dialog = await openDialog(page, "Create an API key");
  // A refresh that found no console would be logged as an error, so refreshes are left unanswered.
  await page.route("**/account", (route) => (route.request().isNavigationRequest() ? route.continue() : undefined));
  await site.stop();
  await site.serve();
  await press(dialog, "Create the key", { name: "scripts", password, code: "000000" });
  await page.getByRole("heading", { name: "Unlock the console" }).waitFor();
  await check(page, { status: 503 });
  const kept = await page.evaluate(() => JSON.stringify(sessionStorage));
  assert(kept.includes("scripts") && !kept.includes(password) && !kept.includes("000000"), kept);
  await press(page, "Unlock", { passphrase: "not the passphrase" });
  await refused(page, "passphrase", 403);
  await press(page, "Unlock", { passphrase: PASSPHRASE });
  await heading(page, "Sign in");
  await admin.signIn();
  await refused(page, "has not been sent yet");
  assert.equal(await dialog.getByLabel("Name").inputValue(), "scripts");
  assert.equal(await dialog.getByLabel("Current password").inputValue(), "");
  await press(dialog, "Create the key", admin.confirmation());
  await heading(page, "Your new API key");
  site.apiKey = (await page.locator("main pre").innerText()).split("=")[1];

  // A form that can upload comes back too when the cookie is gone, but without a private key that was pasted.
  await page.goto("/settings/sso");
  await page.getByRole("link", { name: "Add OpenID Connect" }).click();
  await heading(page, "Add OpenID Connect");
  await page.context().clearCookies();
  const provider = { id: "corp", name: "Corp", issuer: site.url, client_id: "console" };
  await press(page, "Add the provider", { ...provider, ca: "-----BEGIN PRIVATE KEY-----\nhush" });
  await heading(page, "Sign in");
  assert.doesNotMatch(await page.evaluate(() => JSON.stringify(sessionStorage)), /hush/);
  await admin.signIn();
  await refused(page, "has not been sent yet");
  assert.equal(await page.getByLabel("Client ID").inputValue(), "console");
  await site.audit();
});

test("an invitation works once, and then it takes a password and a fresh code", async (t) => {
  const site = await Console.start(t);
  const viewer = await site.invite("viewer");
  const { page, invitation, password } = viewer;
  await assertSignedOut(page);
  await page.getByRole("link", { name: "I have an invitation" }).click();
  await heading(page, "Accept an invitation");
  await press(page, "Continue", { code: invitation });
  await heading(page, "Choose a password");
  await page.getByText(viewer.email).waitFor();
  await press(page, "Set the password", { password: "short", again: "short" });
  await refused(page, "12", 400);
  await press(page, "Set the password", { password, again: password });
  await heading(page, "Set up an authenticator");
  await viewer.enroll();
  await assertSignedIn(viewer);

  await press(page, "Sign out");
  await heading(page, "Sign in");
  await assertSignedOut(page);
  await press(page, "Sign in", { email: viewer.email, password: "not the password" });
  await refused(page, "is wrong", 401);
  await page.goto(`/invitation#${invitation}`, { waitUntil: "commit" });
  await refused(page, "used", 401);

  const spent = [];
  for (const code of [await viewer.code(), viewer.recoveryCodes.pop()]) {
    await viewer.givePassword();
    await heading(page, "Enter your code");
    await press(page, "Continue", { code });
    await assertSignedIn(viewer);
    await press(page, "Sign out");
    await heading(page, "Sign in");
    spent.push(code);
  }
  await viewer.givePassword();
  for (const code of spent) {
    await press(page, "Continue", { code });
    await refused(page, "has been used", 401);
  }
  const methods = (await site.entries("operator.signed_in")).map(({ data }) => data.method);
  assert.deepEqual(methods, ["totp", "totp", "recovery_code"]);
});

test("a new password signs out every other browser, and the old one stops working", async (t) => {
  const site = await Console.start(t);
  const [operator, other] = [await site.person("operator"), await site.page()];
  await operator.signIn(other);
  await assertSignedIn(operator);

  const newPassword = "another long password";
  await press(await openDialog(operator.page, "Change password"), "Change the password", { new_password: newPassword, ...operator.confirmation() });
  await heading(operator.page, "Password changed");
  await assertSignedIn(operator);
  await assertSignedOut(other);
  await operator.givePassword(other);
  await refused(other, "is wrong", 401);
  operator.password = newPassword;
  await operator.signIn(other);
  await assertSignedIn({ ...operator, page: other });
});
