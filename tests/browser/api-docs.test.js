import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { Console, heading, unfold } from "./harness/index.js";

test("the API's reference", async (t) => {
  const site = await Console.start(t);
  const { page } = await site.person("viewer");

  await t.test("every operation has a page of its own", async () => {
    const { paths } = await (await fetch(`${site.address}/api/openapi.json`)).json();
    const routes = Object.entries(paths).flatMap(([path, methods]) => Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`));
    await page.goto("/api-docs");
    await heading(page, "API");
    const rows = await page.locator("tbody tr").evaluateAll((all) => all.map((row) => [row.querySelector("a").href, row.querySelector("code").textContent]));
    assert.deepEqual(rows.map(([, route]) => route).sort(), routes.sort());
    for (const [address, route] of rows) {
      const html = await (await page.request.get(address)).text();
      assert(html.includes(`<code>${route}</code>`), `${address} is not the page of ${route}`);
    }
  });

  await t.test("an operation has its role and its fields, and its example runs", async () => {
    await unfold(page, "Operators and API keys");
    await page.getByRole("link", { name: "Change an operator's role" }).click();
    await heading(page, "Change an operator's role");
    assert.equal(await page.locator("dd").nth(1).innerText(), "admin");
    await page.getByRole("row", { name: /role.*viewer.*The new role/ }).waitFor();
    await page.getByRole("row", { name: /Idempotency-Key.*header/ }).waitFor();

    const command = await page.locator(".copy pre").innerText();
    assert(!command.split("|")[1].includes("API_KEY"), command);
    writeFileSync(join(site.scratch, "body"), '{"role":"analyst"}');
    const env = { PATH: process.env.PATH, SIGLEDGER_URL: site.address, SIGLEDGER_API_KEY: site.apiKey, THE_OPERATOR: "viewer" };
    const receipt = JSON.parse(execFileSync("sh", ["-c", command], { cwd: site.scratch, env, stdio: "pipe" }));
    assert.equal(JSON.parse(receipt.entry).body.data.role, "analyst");
  });
});
