import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { test } from "node:test";

import { Console, check, heading, openDialog, press, refused } from "./harness/index.js";
import { badge, offered, onHost, paste, setUpKey, shell, sign, unfold } from "./steps.js";

const MARKUP = "<img src=x onerror=alert(1)>";

test("the approver's page", async (t) => {
  const site = await Console.start(t);
  const [page] = await Promise.all([site.page(), site.runSensor("web-1")]);
  const script = (text) => ({ text, user: userInfo().username, data_access: MARKUP });
  const ask = async (what) => (await site.api("commands", { sensor: "web-1", reason: MARKUP, ...what })).link.path;
  const signature = async (words, more = "") => {
    const command = await offered(page, `sigledger command ${words}`);
    return (await shell(site, command.replace("--print", `--print ${more}`))).stdout;
  };
  const referrers = [];
  page.on("request", (request) => referrers.push(request.headers().referer ?? ""));
  const link = await ask({ script: script(`echo held # \u202e${MARKUP}\u200d\n`), variables: { NOTE: `${MARKUP}\n ` } });

  await t.test("a browser gets the page, with nothing hidden, and anything else gets JSON", async () => {
    await page.goto(link);
    await heading(page, "A command for web-1");
    assert.deepEqual(await page.locator(".listing li").allTextContents(), [`echo held # <U+202E>${MARKUP}<U+200D>`]);
    await page.getByText(`NOTE=${MARKUP}<U+000A><U+0020>`).waitFor();
    assert.equal(await page.locator("main img").count(), 0);
    await page.emulateMedia({ colorScheme: "dark" });
    await check(page);
    const { command } = await (await fetch(site.address + link)).json();
    await page.getByText(command.manifest_digest).waitFor();
    await page.goto(link.slice(0, -1));
    await refused(page, "Is it cut short?", 404);
  });

  await t.test("with no key pinned, it says how to set one up, and then goes on by itself", async () => {
    await page.goto(link);
    await page.getByRole("heading", { name: "Set up a key" }).waitFor();
    await page.getByRole("button", { name: "Copy" }).first().focus();
    await setUpKey(site, page, "web-1");
    await page.getByRole("button", { name: "Approve", exact: true }).waitFor();
    await check(page);
  });

  await t.test("on a phone, who asks, the script and the buttons are on the first screen", async () => {
    await page.setViewportSize({ width: 390, height: 800 });
    const [who, listing, button] = await Promise.all(
      [page.getByText("Asked by"), page.locator(".listing"), page.getByRole("button", { name: "Approve", exact: true })].map((part) => part.boundingBox()),
    );
    assert(who.y < listing.y && listing.y + listing.height <= button.y && button.y + button.height <= 800, JSON.stringify([listing, button]));
    await openDialog(page, "Approve");
    await check(page);
  });

  await t.test("a private key is not sent, and without scripts it is not echoed", async () => {
    const pem = readFileSync(join(site.scratch, "approver.key"), "utf8");
    const body = pem.split("\n")[1];
    const seed = Buffer.from(body, "base64").subarray(-32).toString("base64");
    const [posts, field] = [[], page.getByRole("textbox", { name: "Signature" })];
    page.on("request", (request) => request.method() === "POST" && posts.push(request.postData()));
    for (const key of [pem, body, seed]) {
      await press(page, "Send the signature", { signature: key });
      await page.getByRole("alert").filter({ hasText: "dropped and not sent" }).waitFor();
      assert.equal(await field.inputValue(), "");
    }
    await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
    await page.evaluate((text) => navigator.clipboard.writeText(text), pem);
    await field.fill("earlier");
    await page.keyboard.press("Control+V");
    assert.equal(await field.inputValue(), "");
    assert.deepEqual(posts, []);

    const plain = await site.page({ javaScriptEnabled: false });
    for (const [key, cause] of [[pem, "looks like a private key"], [body, "looks like a private key"], [seed, "not a whole signature"]]) {
      await plain.goto(link);
      await openDialog(plain, "Approve");
      await press(plain, "Send the signature", { signature: key });
      await plain.getByRole("alert").filter({ hasText: cause }).waitFor();
      const seen = (await plain.content()) + site.logs();
      assert(!seen.includes(body) && !seen.includes(seed));
    }
  });

  await t.test("a signature is taken however it is wrapped, and counts once", async () => {
    const printed = await signature("approve");
    await paste(page, printed.slice(0, 200));
    await refused(page, "not a whole signature", 400);
    for (const wrapped of [
      `Here you are:\n${printed.replace(/^/gm, "> ")}\nThanks`,
      printed.replaceAll("\n", " ").replace(/.{37}/g, "$&\r\n  "),
      `"${printed.split("\n").slice(1, -2).join("")}"`,
    ]) {
      await paste(page, wrapped);
      await page.locator(".notice.good").waitFor();
    }
    assert.equal((await site.entries("command.approved")).length, 1);
    await page.goto(await ask({ script: script("true") }));
    await paste(page, printed);
    await refused(page, "another command", 400);
  });

  await t.test("a command is rejected", async () => {
    await page.keyboard.press("Escape");
    await openDialog(page, "Reject");
    await paste(page, await signature("reject", `--reason '${MARKUP}'`));
    await badge(page, "rejected");
    await page.getByText(`Reason: ${MARKUP}`).waitFor();
    assert.equal(await page.getByText("Trust your terminal").count(), 0, "nothing is left to sign");
    await check(page);
  });

  await t.test("output is read on the host, and withheld from a machine with no console", async () => {
    await page.goto(link);
    assert.equal((await onHost(site, "web-1", await offered(page, "sigledger-sensor output"))).stdout, "held\n");
    await page.reload();
    await unfold(page, "Other ways to sign");
    const [saved] = await Promise.all([page.waitForEvent("download"), page.getByRole("link", { name: "Save the command" }).click()]);
    const [file, text] = [join(site.scratch, "command.json"), readFileSync(await saved.path(), "utf8")];
    const command = (await offered(page, "command withhold")).replace("--print", "--print --from command.json");
    await page.goto("about:blank");
    await site.stop();
    writeFileSync(file, text.replace("echo held", "echo safe"));
    await assert.rejects(shell(site, command), /nothing was signed/);
    writeFileSync(file, `\ufeff${text}\r\n`, "utf16le");
    const { stdout, stderr } = await shell(site, command);
    assert.match(stderr, /1 \| echo held/);
    await site.serve();
    await page.goto(link);
    await paste(page, stdout);
    await badge(page, "withheld");
  });

  await t.test("a pre-approval is granted with its pattern as text, used, and revoked", async () => {
    await site.api("templates/greet/versions", { script: script('echo "$WHO"'), variables: ["WHO"] });
    await page.goto(await ask({ template: "greet", variables: { WHO: "web" } }));
    await openDialog(page, "Grant a pre-approval");
    await press(page, "Continue", { patterns: "WHO=(" });
    await refused(page, "The pattern of WHO", 400);
    await press(page, "Continue", { patterns: "OTHER=(a{999}){200}" });
    await refused(page, "no variable OTHER", 400);
    const pattern = `web|'; touch ran; '|$(touch ran)|\`touch ran\`|${MARKUP}`;
    await page.getByLabel("The output", { exact: true }).selectOption("output");
    await press(page, "Continue", { runs: "5", patterns: `WHO=${pattern}` });
    assert.match(await sign(site, page, "grant"), /LEAVES THE SENSOR/);
    const [{ terms }] = (await site.api("preapprovals")).items;
    assert.deepEqual([terms.patterns, terms.runs, existsSync(join(site.scratch, "ran"))], [{ WHO: pattern }, 5, false]);
    await badge(page, "delivered");
    await badge(page, "pre-approved");
    await sign(site, page, "revoke-grant");
    assert.equal((await site.api("preapprovals")).items[0].status, "revoked");
  });

  await t.test("a second approver joins a pre-approval that is short of its quorum", async () => {
    await site.cli("command", "keygen", "--out", "second.key");
    await site.sensor("web-1", ["pin", "second.pub"]).succeeds();
    await site.sensor("web-1", ["quorum", "2"]).succeeds();
    await page.goto(await ask({ template: "greet", variables: { WHO: "db" } }));
    await badge(page, "0 of 2 signed");
    await openDialog(page, "Grant a pre-approval");
    await press(page, "Continue");
    await sign(site, page, "grant - --days");
    await badge(page, "needs signatures");
    const command = await offered(page, "--join");
    await paste(page, (await shell(site, command.replace("approver.key", "second.key"))).stdout);
    await badge(page, "active");
    await badge(page, "awaiting release");
  });

  await t.test("the link is in no referrer, log line or metric, and the ledger verifies", async () => {
    const metrics = await fetch(`${site.address}/metrics`, { headers: { authorization: `Bearer ${site.apiKey}` } });
    assert(metrics.ok && referrers.some(Boolean));
    assert.doesNotMatch([...referrers, site.logs(), await metrics.text()].join("\n"), /\/approve\//);
    await site.audit();
  });
});
