import assert from "node:assert/strict";
import { createPrivateKey } from "node:crypto";
import { readFileSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { Console, check, heading, openDialog, plugIn, press, refused } from "./harness/index.js";
import { reservePort } from "./harness/process.js";
import { startCaddy } from "./peers.js";

const SIGN_IN = "Sign in with a passkey";
const MARKUP = '<img src=x alt="&amp;"> clé';

async function tryToAdd(person, name, page = person.page) {
  await page.goto("/account/passkeys");
  await press(await openDialog(page, "Add a passkey"), "Add a passkey", { name, ...person.confirmation() });
}

async function add(person, name, page = person.page) {
  await tryToAdd(person, name, page);
  await page.getByRole("cell", { name, exact: true }).waitFor();
  await check(page);
}

/** A viewer with a passkey named laptop. */
async function owner(site, name = "viewer") {
  const person = await site.person("viewer", name);
  person.device = await plugIn(person.page);
  await add(person, "laptop");
  return person;
}

async function tryToSignIn(page) {
  await page.context().clearCookies();
  await page.goto("/sign-in");
  await press(page, SIGN_IN);
}

async function signIn(page) {
  await tryToSignIn(page);
  await page.getByRole("button", { name: "Sign out" }).waitFor();
  await check(page);
}

async function assertRefused(page) {
  await tryToSignIn(page);
  await refused(page, "The passkey was refused", 401);
  await assertSignedOut(page);
}

async function assertSignedOut(page) {
  await page.goto("/account");
  await heading(page, "Sign in");
}

/** Which of these bytes are in any file or log, in any usual spelling. */
function exposed(site, secrets) {
  const paths = readdirSync(site.scratch, { recursive: true }).map((path) => join(site.scratch, path));
  const files = paths.filter((path) => statSync(path).isFile()).map((path) => readFileSync(path));
  const all = Buffer.concat([...files, Buffer.from(site.logs())]);
  const spellings = (bytes) => [bytes, bytes.join(","), ...["hex", "base64", "base64url"].map((as) => bytes.toString(as).slice(0, -3))];
  return secrets.filter((bytes) => spellings(bytes).some((spelling) => all.includes(spelling)));
}

test("a passkey is added, renamed, signs in alone, and is refused once removed", async (t) => {
  const site = await Console.start(t);
  const viewer = await site.person("viewer");
  const { page } = viewer;
  const device = await plugIn(page);
  await page.goto("/account");
  await page.getByRole("link", { name: "Manage your passkeys" }).click();
  await heading(page, "Passkeys");
  await openDialog(page, "Add a passkey");
  await press(page, "Add a passkey", { name: "laptop", ...viewer.confirmation(), password: "not the password" });
  await refused(page, "The password is wrong", 401);
  await press(page, "Add a passkey", { password: viewer.password, code: "000" });
  await refused(page, "The code is wrong", 401);
  assert.deepEqual((await device("getCredentials")).credentials, []);

  await add(viewer, "laptop");
  await tryToAdd(viewer, "the same laptop");
  await refused(page, "has a passkey for your account already");
  await page.keyboard.press("Escape");
  await press(await openDialog(page.locator("tbody tr"), "Rename"), "Rename", { name: MARKUP });
  await page.getByRole("cell", { name: MARKUP, exact: true }).waitFor();
  await check(page);

  await site.stop();
  await site.serve();
  await signIn(page);
  const [{ id }] = (await site.api("operators/viewer/passkeys")).items;
  assert.deepEqual((await site.entries("operator.signed_in")).at(-1).data, { method: "passkey", passkey: id });

  // Removing it ends the session that it began, and not the one that removes it.
  const other = await site.page();
  await viewer.signIn(other);
  await other.goto("/account/passkeys");
  await press(await openDialog(other.locator("tbody tr"), "Remove"), "Remove");
  await other.getByRole("status").filter({ hasText: "Removed a passkey" }).waitFor();
  await check(other);
  await assertSignedOut(page);
  await assertRefused(page);
  await site.audit();
});

test("no credential is stored or exported in the clear, and a passkey's names can be erased", async (t) => {
  const site = await Console.start(t);
  const { page, device } = await owner(site);
  await press(await openDialog(page.locator("tbody tr"), "Rename"), "Rename", { name: "the viewer's own phone" });
  await page.getByRole("status").filter({ hasText: "Renamed" }).waitFor();
  await signIn(page);
  await site.cli("export", "--out", "evidence");

  const [{ credentialId, userHandle, privateKey }] = (await device("getCredentials")).credentials;
  const { x, y } = createPrivateKey({ key: Buffer.from(privateKey, "base64"), format: "der", type: "pkcs8" }).export({ format: "jwk" });
  const material = [credentialId, userHandle, x, y].filter(Boolean).map((value) => Buffer.from(value, "base64"));
  const names = ['"laptop"', "the viewer's own phone"].map((name) => Buffer.from(name));
  assert.deepEqual(exposed(site, [...material, ...names]), names);

  await site.cli("erase", "operator:viewer");
  const [{ subject }] = await site.entries("operator.passkey_added");
  assert.equal((await site.api(`operators/${subject}/passkeys`)).items[0].name, null);
  const erased = (await site.entries("blob.erased")).map(({ data }) => data.blob);
  for (const type of ["operator.passkey_added", "operator.passkey_renamed"]) {
    assert(erased.includes((await site.entries(type))[0].data.label));
  }
  await assertRefused(page);
  await site.audit();
});

test("an answer is refused if it is replayed, unverified, badly signed, or from a clone", async (t) => {
  const site = await Console.start(t);
  const { page, device } = await owner(site);
  const sent = page.waitForRequest("/api/v1/session/passkey");
  await signIn(page);
  const request = await sent;
  const replay = await fetch(`${site.address}/api/v1/session/passkey`, {
    method: "POST",
    headers: { cookie: await request.headerValue("cookie") },
    body: request.postData(),
  });
  assert.equal(replay.status, 401);
  assert.match((await replay.json()).detail, /has been used/);

  for (const fault of ["isBadUV", "isBadUP", "isBogusSignature"]) {
    await device("setResponseOverrideBits", { [fault]: true });
    await assertRefused(page);
  }
  await device("setResponseOverrideBits", {});
  await signIn(page);

  const [credential] = (await device("getCredentials")).credentials;
  await device("clearCredentials");
  await device("addCredential", { credential: { ...credential, signCount: credential.signCount - 1 } });
  await assertRefused(page);
  assert.match(site.logs(), /counter went back/);
});

test("a passkey that does not verify its user is not added", async (t) => {
  const site = await Console.start(t);
  const viewer = await site.person("viewer");
  await (await plugIn(viewer.page))("setResponseOverrideBits", { isBadUV: true });
  await tryToAdd(viewer, "laptop");
  await refused(viewer.page, "The passkey was refused", 400);
  assert.deepEqual(await site.entries("operator.passkey_added"), []);
});

test("each way in which an admin shuts an account stops its passkey, and its session", async (t) => {
  const site = await Console.start(t);
  for (const verb of ["remove-passkey", "reset-mfa", "invite", "disable"]) {
    const { page } = await owner(site, verb);
    await signIn(page);
    const [id] = (await site.cli("operator", "passkeys", verb)).match(/\b[0-9a-f]{16}\b/);
    await site.cli("operator", verb, verb, ...(verb === "remove-passkey" ? [id] : []));
    await assertSignedOut(page);
    await assertRefused(page);
  }
  await site.audit();
});

test("the pages say why passkeys cannot work at an address", async (t) => {
  const site = await Console.start(t);
  const page = await site.page({ baseURL: site.address });
  for (const [flags, why] of [
    [[], `Passkeys work only at ${site.url}`],
    [["--public-url", "https://console.example.com"], "Passkeys work only at https://console.example.com"],
    [["--behind-proxy"], "Passkeys are off"],
  ]) {
    await site.stop();
    await site.serve(flags);
    await page.goto("/sign-in");
    await page.getByText(why).waitFor();
    assert.equal(await page.getByRole("button", { name: SIGN_IN }).count(), 0);
    await check(page);
  }
});

test("passkeys, sessions and programs work behind a proxy that removes a path prefix", async (t) => {
  const url = `http://localhost:${await reservePort()}/tools/trust`;
  const site = await Console.start(t, ["--public-url", url]);
  await startCaddy(t, site, url, { strip: true });
  const { page } = await owner(site);
  await page.context().clearCookies();
  await page.context().addCookies([{ name: "neighbour", value: "café", domain: "localhost", path: "/" }]);
  await page.goto("/fleet?trust=expired");
  await press(page, SIGN_IN);
  await page.waitForURL(`${url}/fleet?trust=expired`);
  await check(page);

  const { servers, components } = await (await fetch(`${url}/api/openapi.json`)).json();
  assert.deepEqual(servers, [{ url: "/tools/trust" }]);
  const own = async () => (await page.context().cookies()).filter(({ name }) => name.endsWith("sigledger_session"));
  assert.deepEqual((await own()).map(({ name, path }) => [name, path]), [[components.securitySchemes.cookie.name, "/tools/trust"]]);
  await press(page, "Sign out");
  await heading(page, "Sign in");
  assert.deepEqual(await own(), []);

  assert.equal(JSON.parse(await site.cli("whoami", "--json", "--url", url)).role, "admin");
  const verifier = [url, "--key", join(site.dir, "ledger.vkey")];
  assert.match(await site.spawn("sigledger-verify", verifier, undefined, { SIGLEDGER_API_KEY: site.apiKey }).succeeds(), /\[OK\]/);
});
