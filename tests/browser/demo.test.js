// Every page of `sigledger demo --serve`, in every role.
import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";

import { attributes, crawl } from "./crawl.js";
import { check, heading, newPage, press } from "./harness/index.js";
import { Process } from "./harness/process.js";

/** The forms that each role is offered, besides those of the roles before it. */
const OFFERS = [
  ["auditor", /^\/(sign-out|account\/|exports$|proposals\/\w+\/sign$)/],
  ["analyst", /^\/fleet\/alerts$/],
  ["database-team", /^\/fleet(\/confirm|\/sensors\/\w+\/act)?$/],
  ["on-call", /^\/(fleet|commands|proposals|policies\/(?!-\/keys)|settings\/api-keys\/\w+\/revoke)/],
];

test("the demo leaves a console with a history to explore", async (t) => {
  const scratch = mkdtempSync(join(tmpdir(), "sigledger-browser-"));
  const demo = new Process("sigledger", ["demo", "--serve", "--dir", "."], { cwd: scratch });
  t.after(async () => {
    await demo.stop();
    rmSync(scratch, { recursive: true });
  });
  for (const stage of [/Enrolling/, /Giving them/, /Ctrl-C/]) await demo.printed(stage);
  const [baseURL] = demo.stdout.match(/http:\/\/localhost:\d+/);
  const signIn = async (t, name, options) => {
    const [, email, password] = demo.stdout.match(new RegExp(`(${name}@\\S+) +(\\S+)`));
    const page = await newPage(t, { baseURL, ...options });
    await page.goto("/");
    await press(page, "Sign in", { email, password });
    await heading(page, "Overview");
    return page;
  };

  await t.test("it has dozens of real sensors, in several states", async () => {
    const headers = { authorization: `Bearer ${readFileSync(join(scratch, "demo-run/admin.key"), "utf8")}` };
    const { items } = await (await fetch(`${baseURL}/api/v1/sensors`, { headers })).json();
    assert(items.filter((sensor) => sensor.liveness === "online").length >= 30);
    const states = new Set(items.map((sensor) => sensor.trust ?? sensor.status));
    for (const state of ["trusted", "quarantined", "trust_revoked", "pending", "denied"]) assert(states.has(state), state);
  });

  await t.test("every page fits a phone and its finger, in the dark, with one primary button", async (t) => {
    const page = await signIn(t, "security", { colorScheme: "dark", viewport: { width: 390, height: 800 } });
    const patterns = await crawl(page, { dialogs: true, show: true }, async (pattern, { isShown }) => {
      if (!isShown) return;
      await page.locator("details:not(.menu)").evaluateAll((all) => all.forEach((details) => (details.open = true)));
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390, pattern);
      assert((await page.locator(".primary:not(dialog *):visible").count()) <= 1, `${pattern} has several primary buttons`);
      const controls = page.locator("button, .button, summary, select, .tick, .option, .tabs a, .field > input:not([type=checkbox])");
      const small = await controls.filter({ visible: true }).evaluateAll((all) =>
        all.filter((control) => Math.min(control.offsetWidth, control.offsetHeight) < 44).map((control) => control.outerHTML),
      );
      assert.deepEqual(small, [], pattern);
      await check(page);
    });
    await page.goto("/fleet");
    await page.getByRole("button", { name: "Menu" }).click();
    await page.getByRole("link", { name: "Overview" }).click();
    await heading(page, "Overview");
    for (const pattern of ["/ledger/*?", "/fleet/sensors/*/history?", "/commands/*?", "/settings/operators?"]) {
      assert(patterns.includes(pattern), pattern);
    }
  });

  for (const [rank, [name]] of OFFERS.entries()) {
    await t.test(`${name} is offered only the links and forms that the role may use`, async (t) => {
      const [page, actions] = [await signIn(t, name), new Set()];
      await crawl(page, {}, async (_, { html }) => {
        for (const action of await attributes(html, "form[method=post]", "action")) actions.add(action);
      });
      const offers = OFFERS.slice(0, rank + 1).map(([, offer]) => offer);
      assert.deepEqual([...actions].filter((action) => !offers.some((offer) => offer.test(action))), []);
      assert([...actions].some((action) => offers.at(-1).test(action)));
    });
  }

  await t.test("a signal ends it cleanly", async () => {
    await demo.stop("SIGINT");
    await demo.succeeds();
    await assert.rejects(fetch(`${baseURL}/healthz`));
  });
});
