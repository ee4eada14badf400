// A real console in a folder of its own, and the sensors and commands that use it.
import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { newPage, press } from "./browser.js";
import { Person } from "./person.js";
import { Process, reservePort } from "./process.js";

export class Console {
  #t;
  #listen;
  #server;
  #processes = [];

  /** A ledger that `init` has made, being served. `apiKey` is its first admin's, and `recoveryKey` is in PEM. */
  static async start(t, flags = []) {
    const site = await Console.#prepare(t);
    const made = JSON.parse(await site.cli("init", "--json", "--dir", site.dir));
    site.apiKey = made.api_key;
    site.recoveryKey = made.recovery_key;
    await site.serve(flags);
    return site;
  }

  /** A console on an empty folder. `setupUrl` is the link that it has printed, at `address`; `setupPath` is its path. */
  static async firstStart(t, flags = []) {
    const site = await Console.#prepare(t);
    site.setupUrl = (await site.serve(flags)).setup_url;
    const { pathname, search } = new URL(site.setupUrl);
    site.setupPath = pathname + search;
    return site;
  }

  static async #prepare(t) {
    const [site, port] = [new Console(), await reservePort()];
    site.#t = t;
    site.#listen = ["--listen", `127.0.0.1:${port}`, "--sensor-listen", `127.0.0.1:${await reservePort()}`];
    site.scratch = mkdtempSync(join(tmpdir(), "sigledger-browser-"));
    site.dir = join(site.scratch, "data");
    site.address = `http://127.0.0.1:${port}`;
    // Passkeys need a name.
    site.url = `http://localhost:${port}`;
    t.after(async () => {
      await Promise.all(site.#processes.map((child) => child.stop("SIGKILL")));
      rmSync(site.scratch, { recursive: true });
    });
    return site;
  }

  /** Serves, always on the same ports, and returns the line that it prints once it listens. `env` adds variables. */
  async serve(flags = [], env = {}) {
    this.#server = this.spawn("sigledger", ["serve", "--json", "--dir", this.dir, ...this.#listen, ...flags], undefined, env);
    return JSON.parse((await this.#server.printed(/^\{.*"sensor_url".*\n/m))[0]);
  }

  async stop() {
    await this.#server.stop();
    await this.#server.succeeds();
  }

  /** Returns everything that this console's programs have logged. */
  logs() {
    return this.#processes.map((child) => child.stderr).join("");
  }

  /** Starts one of the three programs in `scratch`, set up to call this console with `apiKey`. */
  spawn(program, args, input, more = {}) {
    const env = program === "sigledger" ? { SIGLEDGER_URL: this.address, SIGLEDGER_API_KEY: this.apiKey } : {};
    this.#processes.push(new Process(program, args, { cwd: this.scratch, env: { ...env, ...more }, input }));
    return this.#processes.at(-1);
  }

  /** Runs `sigledger`, which must succeed, and returns what it prints. */
  cli(...args) {
    return this.spawn("sigledger", args).succeeds();
  }

  /** Calls a route under /api/v1/, which must succeed: a GET, or with a body a POST. */
  async api(path, body) {
    const answer = await fetch(`${this.address}/api/v1/${path}`, {
      method: body ? "POST" : "GET",
      headers: { authorization: `Bearer ${this.apiKey}`, "content-type": "application/json" },
      body: JSON.stringify(body),
    });
    const text = await answer.text();
    assert(answer.ok, `${path} answered ${answer.status}: ${text}`);
    return JSON.parse(text);
  }

  /** The bodies of the entries of one type, oldest first. */
  async entries(type) {
    const bodies = [];
    for (let cursor = ""; ; ) {
      const { items, next } = await this.api(`entries?type=${type}${cursor}`);
      bodies.push(...items.map(({ entry }) => JSON.parse(entry).body));
      if (!next) return bodies;
      cursor = `&cursor=${next}`;
    }
  }

  /** Has the real verifier judge some evidence strictly: by default, a new export. */
  async audit(evidence) {
    if (!evidence) await this.cli("export", "--out", (evidence = `export-${this.#processes.length}.zip`));
    return this.spawn("sigledger-verify", [evidence, "--key", join(this.dir, "ledger.vkey"), "--strict"]).succeeds();
  }

  /** Opens a page on which nobody is signed in. */
  async page(options) {
    const baseURL = options?.baseURL ?? this.url;
    const page = await newPage(this.#t, { ...options, baseURL });
    // Playwright would drop a path prefix.
    const goto = page.goto.bind(page);
    page.goto = (address) => goto(address.startsWith("/") ? baseURL + address : address);
    return page;
  }

  /** Makes an account, and returns its `Person` with an `invitation` and a blank page. */
  async invite(role, name = role) {
    const person = new Person(name, await this.page());
    person.id = (await this.api("operators", { name, role })).id;
    person.invitation = (await this.api(`operators/${person.id}/invite`, { email: person.email })).code;
    return person;
  }

  /** A new `Person` in this role, whose `page` is signed in. */
  async person(role, name = role) {
    const person = await this.invite(role, name);
    await person.page.goto(`/invitation#${person.invitation}`);
    await press(person.page, "Set the password", { password: person.password, again: person.password });
    await person.enroll();
    return person;
  }

  /** Starts `sigledger-sensor` on the state folder of the sensor with this name. */
  sensor(name, args, input) {
    return this.spawn("sigledger-sensor", [...args, "--state-dir", join(this.scratch, "sensors", name)], input);
  }

  /** Starts to enroll a sensor. The process ends once the sensor is approved. */
  enroll(name, token) {
    return this.sensor(name, ["enroll", "--token-file", "-", "--name", name], token);
  }

  /** Enrolls a sensor with no approval, and leaves it running with quick heartbeats. */
  async runSensor(name) {
    const { token } = JSON.parse(await this.cli("token", "create", "--no-approval", "--json"));
    await this.enroll(name, token).succeeds();
    return this.sensor(name, ["run", "--heartbeat", "200ms"]);
  }
}
