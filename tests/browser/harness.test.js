// Every other test rests on `check`, so each fault that it looks for is shown to fail it.
import assert from "node:assert/strict";
import { test } from "node:test";

import { Console, check, heading, waitFor } from "./harness/index.js";

test("check fails on each kind of fault", async (t) => {
  const site = await Console.start(t);
  const page = await site.page();
  const add = (html) => page.evaluate((markup) => document.querySelector("main").insertAdjacentHTML("beforeend", markup), html);
  for (const [fault, cause] of [
    [/console: a mistake/, () => page.evaluate(() => console.error("a mistake"))],
    [/CSP violation/, () => add('<p style="color: red">inline</p>')],
    [/axe button-name/, () => add("<button></button>")],
    [/status of 404/, () => page.goto("/no-such-page")],
    [/another host/, () => page.goto(`${site.address}/sign-in`)],
  ]) {
    await page.goto("/sign-in");
    await heading(page, "Sign in");
    await cause();
    await assert.rejects(check(page), fault);
  }
});

test("a person is signed in with their role, and a sensor runs", async (t) => {
  const site = await Console.start(t);
  const { page } = await site.person("analyst");
  await check(page);
  await page.goto("/api/v1/whoami");
  assert.equal(JSON.parse(await page.locator("pre").innerText()).role, "analyst");

  await site.runSensor("web-1");
  await waitFor("a heartbeat", async () => (await site.api("sensors")).items[0].last_seen);
  assert.equal((await site.entries("sensor.enrolled")).length, 1);
  await site.audit();
});
