import assert from "node:assert/strict";
import { test } from "node:test";

import { attributes, crawl } from "./crawl.js";
import { Console, heading, press, waitFor } from "./harness/index.js";
import { pinPolicyKey, publishAndAssign, requestApproveRelease } from "./steps.js";

/** Each field gets its own markup, so the test can tell that it was shown. The markup would break out of attributes, text areas and titles. */
const markup = (field) => `"'></textarea></title><img src=x data-injected>${field}&amp;`;

test("markup in what users supply stays text on every page and in the report", async (t) => {
  const site = await Console.start(t);
  const { page } = await site.person("admin");
  const fields = new Set();
  const marked = (field) => (fields.add(field), markup(field));

  const person = await site.api("operators", { name: marked("operator"), role: "operator" });
  await site.api(`operators/${person.id}/mfa/waive`, { waived: true, reason: marked("waiver") });
  site.apiKey = (await site.api("api-keys", { name: marked("api-key") })).api_key;
  const { token } = await site.api("tokens", { name: marked("token"), uses: 2, owner: person.id });
  const ask = (folder) => site.sensor(folder, ["enroll", "--token-file", "-", "--name", marked("sensor")], token);
  const pending = () => waitFor("a request", async () => (await site.api("sensors?status=pending")).items[0]);
  const first = ask("first");
  const { id } = await pending();
  await site.api(`sensors/${id}/approve`, { reason: marked("approval") });
  await first.succeeds();
  await site.api(`sensors/${id}/quarantine`, { reason: marked("quarantine") });
  ask("second");
  await pending();
  const event = { source: "ci", name: marked("event"), about: marked("about"), data: { [marked("key")]: marked("value") } };
  await site.api("events", event);

  await site.runSensor("web-1");
  await pinPolicyKey(site, page, marked("policy-key"));
  await publishAndAssign(site, page, { sensor: "web-1", files: { "rules.yaml": `# ${marked("policy")}\na: 1\n` } });
  const script = { text: `# ${marked("template")}\n`, data_access: marked("reads"), side_effects: marked("changes") };
  await site.api("templates/probe/versions", { script, variables: ["V"] });
  const request = { sensor: "web-1", template: "probe", variables: { V: marked("variable") }, reason: marked("request") };
  const { link } = await site.api("commands", request);
  const output = await requestApproveRelease(site, page, { sensor: "web-1", script: `cat <<'END'\n${marked("script")}\nEND` });
  assert.equal(output.trim(), markup("script"));
  await page.goto("/exports");
  await press(page, "Export");
  await heading(page, /^Export \d+$/);

  const { size } = await site.api("entries?reverse=true&limit=1").then(({ items }) => ({ size: items[0].index + 1 }));
  const query = encodeURIComponent(marked("query"));
  const from = [
    "/",
    link.path,
    `/exports/${size - 1}/report`,
    `/exports?subject=${query}`,
    `/ledger?subject=${query}&mentions=${query}`,
    `/fleet?name=${query}`,
    ...Array.from({ length: size }, (_, index) => `/ledger/${index}`),
  ];
  const shown = new Set();
  await crawl(page, { each: 3, from, show: true }, async (pattern, { url, headers, html }) => {
    const policy = headers["content-security-policy"];
    assert.match(policy, /^default-src 'none'/, pattern);
    assert.match(policy.match(/script-src ([^;]*)/)?.[1] ?? "'self'", /^'self'$/, pattern);
    assert.deepEqual(await attributes(html, "[data-injected], script:not([src])", "src"), [], url);
    const text = await html.evaluate((root) => root.querySelector("body").textContent + [...root.querySelectorAll("input")].map((input) => input.value));
    // In JSON the quotes before it are escaped.
    for (const field of fields) if (text.includes(markup(field).slice(2))) shown.add(field);
    if (pattern.includes("/report")) assert(text.includes(markup("sensor").slice(2)), "the report names no sensor");
  });
  assert.deepEqual([...shown].sort(), [...fields].sort());
});
