// Operators sign in the pages: with Chromium's virtual authenticator, and with the real ssh-keygen.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { Console, Person, check, heading, openDialog, plugIn, press, refused, unfold, waitFor } from "./harness/index.js";
import { badge, offered, shell } from "./steps.js";

const SIGN = "Sign with your passkey";

/** Goes through a first start, up to the page that offers to turn signing on. */
async function setUp(t, flags) {
  const site = await Console.firstStart(t, flags);
  const admin = new Person("alice", await site.page());
  await admin.setUp(site);
  await heading(admin.page, "Sign what you do");
  return [site, admin];
}

/** Reads a route of the API with the page's session, since these consoles have no API key. */
const read = (page, path) => page.evaluate(async (path) => (await fetch(`/api/v1/${path}`)).json(), path);
const entries = async (page, type) => (await read(page, `entries?type=${type}`)).items.map(({ entry }) => JSON.parse(entry).body);
const shows = (page, text) => page.locator("main").getByText(text).first().waitFor();
const title = (page, name) => page.getByRole("heading", { level: 1, name }).waitFor();

async function download(page, link, folder) {
  const [file] = await Promise.all([page.waitForEvent("download"), page.getByRole("link", { name: link }).click()]);
  await file.saveAs(join(folder, file.suggestedFilename()));
  return file.suggestedFilename();
}

test("a passkey turns signing on at the first start, and signs alone and with a second person", async (t) => {
  const [site, { page }] = await setUp(t);
  const device = await plugIn(page);
  const touches = async () => (await device("getCredentials")).credentials[0].signCount;
  await press(await openDialog(page, "Turn on with a passkey"), "Continue");
  await heading(page, "Sign to turn signing on");
  await shows(page, "could ask your passkey to sign something else");
  await press(page, SIGN);
  await title(page, "Overview");
  await shows(page, "Turned signing on with 1 key");

  // A form that is not signed comes back with its input, and has changed nothing.
  await page.goto("/fleet/add");
  await press(page, "Create token", { name: "rack-7", labels: "web", reason: "<b>a new rack</b>" });
  await heading(page, "Sign to create");
  assert.match(await page.locator("main").innerText(), /rack-7.*<b>a new rack<\/b>.*Asked by\s+operator alice.*Expires/s);
  await device("setUserVerified", { isUserVerified: false });
  await press(page, SIGN);
  await refused(page, "No passkey was used");
  await device("setUserVerified", { isUserVerified: true });
  await press(page, "Cancel");
  await refused(page, "It was not signed");
  assert.equal(await page.getByLabel("Token name").inputValue(), "rack-7");
  assert.deepEqual(await entries(page, "token.created"), []);

  const before = await touches();
  await press(page, "Create token");
  await press(page, SIGN);
  const command = await offered(page, "sigledger-sensor enroll");
  assert.equal(await touches(), before + 1);

  // The approval is signed without leaving the page, which alone has the token.
  const enrolling = shell(site, command.replace(/^sudo (.*) <</, "$1 --name web-1 --state-dir sensors/web-1 <<"));
  t.after(() => enrolling.child.kill());
  await page.getByRole("radio", { name: /^Approve/ }).check();
  await press(page, "Decide");
  await page.getByRole("dialog").getByText("Approved web-1").waitFor();
  await check(page);
  await press(page, SIGN);
  await enrolling;
  await page.getByRole("status").filter({ hasText: "Approved web-1" }).waitFor();
  assert.equal(await offered(page, "sigledger-sensor enroll"), command);

  // An upload needs no second choosing.
  await site.cli("license", "keygen", "--out", "vendor.key");
  const terms = ["--customer", "Acme", "--workspace", "w-1", "--plan", "scale", "--valid-days", "365"];
  const license = await site.cli("license", "issue", "--yes", "--key", "vendor.key", ...terms);
  await page.goto("/settings/license");
  await press(await openDialog(page, "Pin a vendor key"), "Show its fingerprint", { text: readFileSync(join(site.scratch, "vendor.pub"), "utf8") });
  await press(page, "Pin it for good");
  await press(page, SIGN);
  await openDialog(page, "Import a license");
  await page.locator("[type=file]").setInputFiles({ name: "license.json", mimeType: "text/plain", buffer: Buffer.from(license + " ".repeat(40_000)) });
  await press(page, "Import the license");
  await press(page, SIGN);
  await shows(page, "Acme, workspace w-1");
  assert.equal((await entries(page, "license.imported")).length, 1);

  // A new account's name is in a blob, which the step decodes.
  const bob = new Person("bob", await site.page());
  await page.goto("/settings/operators");
  await (await openDialog(page, "Invite an operator")).getByRole("radio", { name: /^admin/ }).check();
  await press(page, "Create and invite", { name: "bob", email: bob.email });
  await title(page, "Sign to add the account of bob");
  await shows(page, bob.email);
  await press(page, SIGN);
  await bob.page.goto(await offered(page, "/invitation#"));
  await press(bob.page, "Set the password", { password: bob.password, again: bob.password });
  await bob.enroll();

  // Bob's sign-in passkey becomes his signing key, once Alice has endorsed it.
  await plugIn(bob.page);
  await bob.page.goto("/account/passkeys");
  await press(await openDialog(bob.page, "Add a passkey"), "Add a passkey", { name: "phone", ...bob.confirmation() });
  await bob.page.waitForURL(/done=/);
  await bob.page.goto("/account");
  const dialog = await openDialog(bob.page, "Add a passkey");
  await dialog.getByRole("combobox").selectOption({ label: "phone, with which you sign in" });
  await press(dialog, "Continue", { name: "phone" });
  await press(bob.page, SIGN);
  await shows(bob.page, "It still needs 1 signature");
  await page.goto(bob.page.url());
  await press(page, SIGN);
  await shows(page, "has taken effect");

  await page.goto("/settings/signing");
  await heading(page, "Settings");
  await openDialog(page.getByRole("row", { name: "New tokens" }), "Change");
  await press(page.getByRole("dialog"), "Set the quorum", { signers: "2" });
  await press(page, SIGN);
  await shows(page, "Required 2 signatures for new tokens");
  for (const name of ["unwanted", "rack-8"]) {
    await page.goto("/fleet/add");
    await press(page, "Create token", { name });
    await press(page, SIGN);
    await shows(page, "You have signed.");
  }
  await check(page);

  await bob.page.goto("/");
  await shows(bob.page, "2 proposals are waiting for signatures");
  await bob.page.getByRole("link", { name: "unwanted" }).first().click();
  await press(await openDialog(bob.page, "Reject"), "Reject the proposal", { reason: "not ours" });
  await shows(bob.page, 'bob rejected it: "not ours"');
  await bob.page.getByRole("navigation", { name: "Sections" }).getByRole("link", { name: "Proposals" }).click();
  await heading(bob.page, "Proposals");
  await badge(bob.page, "rejected");
  await bob.page.getByRole("link", { name: "rack-8" }).click();
  await shows(bob.page, "Your signature counts.");
  assert.equal((await entries(page, "token.created")).length, 1);
  await press(bob.page, SIGN);
  await shows(bob.page, "has taken effect");
  await press(page, "Show the result");
  await offered(page, "sigledger-sensor enroll");
  assert.equal((await entries(page, "token.created")).length, 2);

  // OpenSSH and the verifier accept what the passkey signed.
  const { subject, data } = (await entries(page, "proposal.signed")).at(-1);
  const { claim } = await read(page, `proposals/${subject.split(":")[1]}`);
  const { key } = (await read(page, "signing-keys")).items.find(({ operator }) => operator === data.operator);
  writeFileSync(join(site.scratch, "signers"), `bob ${key}\n`);
  writeFileSync(join(site.scratch, "claim.sig"), `-----BEGIN SSH SIGNATURE-----\n${data.signature}\n-----END SSH SIGNATURE-----\n`);
  const flags = ["-Y", "verify", "-n", "sigledger", "-f", "signers", "-I", "bob", "-s", "claim.sig"];
  const verify = (input) => execFileSync("ssh-keygen", flags, { cwd: site.scratch, input, encoding: "utf8", stdio: "pipe" });
  assert.match(verify(claim), /^Good "sigledger" signature for bob with ECDSA-SK key/);
  assert.throws(() => verify(claim.replace("rack-8", "rack-9")), /Signature verification failed/);
  await page.goto("/exports");
  await press(page, "Export");
  assert.match(await site.audit(await download(page, "Download evidence", site.scratch)), /^VALID/m);

  // Removing a key only withdraws trust, so it asks for no signature.
  await page.goto(`/settings/operators/${data.operator}`);
  await openDialog(page.getByRole("row", { name: "SHA256:" }), "Remove");
  await press(page, "Remove the key", { reason: "lost" });
  await shows(page, "Removed the signing key");
});

test("where passkeys cannot work, the first start takes an OpenSSH key and its pasted signature", async (t) => {
  const [site, { page }] = await setUp(t, ["--behind-proxy"]);
  await shows(page, "Passkeys are off");
  await shows(page, "can add a token or an admin in anyone's name");
  await page.getByRole("link", { name: "Go on without signing" }).click();
  await shows(page, "Signing is off");
  await page.getByRole("link", { name: "Turn signing on" }).click();

  await shell(site, "mkdir .ssh && ssh-keygen -q -t ed25519 -N '' -f .ssh/id_ed25519");
  const dialog = await openDialog(page, "Turn on with an OpenSSH key");
  await press(dialog, "Continue", { key: "ssh-rsa AAAA" });
  await refused(page, "it must be an OpenSSH public key", 400);
  await press(dialog, "Continue", { key: readFileSync(join(site.scratch, ".ssh/id_ed25519.pub"), "utf8") });
  await offered(page, "sigledger proposal sign");
  await openDialog(page, "Paste a signature");
  await download(page, "Download the claim", site.scratch);
  const command = await offered(page, "ssh-keygen -Y sign");
  const other = await shell(site, `echo other | ${command.split(" < ")[0]}`);
  await press(page, "Send the signature", { signature: other.stdout });
  await refused(page, "signature", 403);
  await press(page, "Send the signature", { signature: (await shell(site, command)).stdout });
  await page.getByRole("heading", { name: "Signing is on" }).waitFor();
  const [fingerprint] = (await shell(site, "ssh-keygen -l -f .ssh/id_ed25519")).stdout.match(/SHA256:\S+/);
  await page.getByRole("row", { name: fingerprint }).waitFor();

  const sign = async () => {
    await openDialog(page, "Paste a signature");
    await download(page, "Download the claim", site.scratch);
    const { stdout } = await shell(site, await offered(page, "ssh-keygen -Y sign"));
    await press(page, "Send the signature", { signature: stdout });
  };
  await page.goto("/fleet/add");
  await press(page, "Create token", { uses: "4" });
  await sign();
  const token = (await offered(page, "sigledger-sensor enroll")).split("\n")[1];
  const enrolling = [1, 2, 3, 4].map((number) => site.enroll(`web-${number}`, token));
  await waitFor("four requests", async () => (await entries(page, "enrollment.requested")).length === 4);

  // One signature covers a bulk action. This form counts the queue, which is empty once it is signed.
  await page.goto("/fleet/queue");
  await page.getByLabel("Select all", { exact: true }).check();
  await page.getByLabel("Decision").selectOption("approve");
  // The box for all pages is hidden while the queue has only one.
  await page.locator(".all input").evaluate((box) => (box.checked = true));
  await press(page, "Continue");
  await press(page, "Approve 4 requests");
  await shows(page, "and 3 more steps of that kind");
  await unfold(page, "All 4 steps");
  await page.getByRole("listitem").filter({ hasText: "Approved web-4" }).waitFor();
  await check(page);
  await sign();
  await shows(page, "Approved 4 sensors");
  await Promise.all(enrolling.map((sensor) => sensor.succeeds()));
});
