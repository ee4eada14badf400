import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { test } from "node:test";

import { Console, check, heading, press, refused } from "./harness/index.js";

const MARKUP = `<img src=x onerror=alert(1)>"'&amp;`;

test("time travel", async (t) => {
  const site = await Console.start(t);
  const viewer = await site.person("viewer");
  const { page } = viewer;
  const record = async () => JSON.parse((await site.api("events", { source: "ci", name: "mark", data: {} })).entry).body;
  const rows = async (address) => {
    if (address) await page.goto(address);
    return (await page.locator("tbody tr:visible").allInnerTexts()).map((row) => row.replace(/\s+/g, " ").trim());
  };
  const shown = async (query) => {
    await page.goto(`/time-travel?${new URLSearchParams(query)}`);
    return Number(await page.getByRole("slider").inputValue());
  };
  const { token } = JSON.parse(await site.cli("token", "create", "--no-approval", "--uses", "3", "--json"));
  const empty = await record();
  for (const name of ["db-1", "web-1"]) await site.enroll(name, token).succeeds();
  const two = await record();
  // More than the console replays in one run, so that later moments start from a state that it has kept.
  await Promise.all(Array.from({ length: 260 }, record));
  await site.cli("sensor", "quarantine", "web-1", "--reason", MARKUP);
  await site.cli("sensor", "label", "web-1", "rack=7");
  await site.cli("sensor", "revoke", "db-1", "--reason", "retired");
  await site.enroll(MARKUP, token).succeeds();
  await site.cli("operator", "create", MARKUP, "--role", "analyst");
  const later = await record();
  await record();

  await t.test("the fleet is as it stood, whichever moment was asked for before", async () => {
    await page.goto("/time-travel");
    await press(page, "Show", { at: `entry ${later.index}` });
    await page.waitForURL(/at=entry/);
    await heading(page, "Time travel");
    const then = await rows();
    assert(then[0].startsWith(`${MARKUP} trusted`), then[0]);
    assert.match(then.slice(1).join("\n"), /^db-1 revoked\nweb-1 quarantined .* rack=7$/);
    assert.match((await rows(`/time-travel?at=${two.at}`)).join("\n"), /^db-1 trusted .*\nweb-1 trusted [^=]*$/);
    assert.deepEqual(await rows(`/time-travel?entry=${empty.index}`), []);
    assert.match((await rows(`/time-travel?entry=${two.index + 260}`)).join("\n"), /^db-1 trusted .*\nweb-1 trusted /);
    await page.getByRole("slider").fill(String(later.index));
    await page.waitForURL(new RegExp(`entry=${later.index}`));
    assert.deepEqual(await rows(), then);
    await page.getByRole("slider").focus();
    for (const back of [1, 2]) {
      await page.keyboard.press("ArrowLeft");
      await page.waitForURL(new RegExp(`entry=${later.index - back}`));
    }
    assert.equal(await page.locator("[name=at]").inputValue(), `entry ${later.index - 2}`);
    assert((await rows(`/time-travel?entry=${later.index}&kind=operator`)).includes(`${MARKUP} Status: active · Role: analyst`));
  });

  await t.test("two moments differ by what came, went and changed, and lead to the entries between", async () => {
    await page.goto("/time-travel/changes");
    await press(page, "Compare", { from: `entry ${two.index}`, to: String(later.index) });
    await page.waitForURL(/from=/);
    await page.emulateMedia({ colorScheme: "dark" });
    await check(page);
    const found = await rows();
    assert.match(await page.locator(".banner").innerText(), /db-1 went from trusted to revoked\..* gained 1 sensor and 1 operator\./);
    assert.match(found[0], /^db-1 Sensor changed Status: trusted → revoked/);
    assert.equal(found[1], "web-1 Sensor changed Status: trusted → quarantined Labels: none → rack=7");
    assert.deepEqual(found.slice(-2), [`1 sensor 1 trusted ${MARKUP}`, `1 operator 1 active ${MARKUP}`]);
    assert.deepEqual(await rows(`/time-travel/changes?from_entry=${later.index}&to_entry=${two.index}`), found);

    await page.getByLabel("Actions for web-1").click();
    await page.getByRole("link", { name: "See its entries" }).click();
    await heading(page, "Ledger");
    assert.equal((await rows()).length, 2);
    assert.deepEqual(await rows(`/time-travel/changes?from_entry=${two.index}&to_entry=${two.index + 9}`), []);
  });

  await t.test("a moment that there is none of is refused beside its field", async () => {
    const refusals = [
      [{ at: "2001-01-01" }, "before the ledger began"],
      [{ at: "2999-01-01" }, "has not come yet"],
      [{ at: MARKUP }, "The date"],
      [{ at: "entry 18446744073709551615" }, "The last entry is"],
      [{ entry: "1", at: two.at }, "not both"],
    ];
    for (const [query, said] of refusals) {
      await page.goto(`/time-travel?${new URLSearchParams(query)}`);
      await refused(page, said, 400);
      assert.equal(await page.locator("[aria-invalid]").count(), 1);
    }
  });

  await t.test("across a clock correction, a time is the moment that the verifier takes it for", async () => {
    const library = execFileSync("faketime", ["-m", "-f", "+0", "printenv", "LD_PRELOAD"], { encoding: "utf8" }).trim();
    await site.stop();
    await site.serve([], { LD_PRELOAD: library, FAKETIME: "+2h", DONT_FAKE_MONOTONIC: "1" });
    const ahead = await record();
    await site.stop();
    await site.serve();
    await site.cli("clock", "correct", "--reason", "it ran ahead");
    const after = await record();
    await viewer.signIn();
    await site.cli("export", "--out", "evidence");

    for (const { at } of [two, after]) {
      const args = ["state", "evidence", "--key", join(site.dir, "ledger.vkey"), "--at", at, "--output", "json"];
      const { moment } = JSON.parse(await site.spawn("sigledger-verify", args).succeeds());
      assert.equal(await shown({ at }), moment.index);
      const before = moment.notes.join().match(/entry:(\d+)/)?.[1];
      assert.equal(Boolean(before), at === after.at);
      const links = await page.getByRole("link", { name: "the time before" }).evaluateAll((all) => all.map((link) => link.search));
      assert.deepEqual(links, before ? [`?entry=${before}`] : []);
    }
    await shown({ entry: ahead.index });
    await page.getByText("may have been the wrong time").waitFor();
    await check(page);
  });
});
