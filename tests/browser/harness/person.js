// Someone with an account, who does everything through the pages.
import { execFileSync } from "node:child_process";

import { press } from "./browser.js";
import { waitFor } from "./process.js";

const STEP_SECONDS = 30;

export class Person {
  password = "a café & a long password";
  recoveryCodes = [];
  #seed;
  #lastStep = 0;

  constructor(name, page) {
    Object.assign(this, { name, email: `${name}@example.com`, page });
  }

  /** Returns an unused one-time code. The console accepts the next code too, so only a third call within 30 s has to wait. */
  async code() {
    const now = () => Math.floor(Date.now() / 1000 / STEP_SECONDS);
    this.#lastStep = Math.max(this.#lastStep + 1, now());
    await waitFor("the next one-time code", () => this.#lastStep <= now() + 1);
    const args = ["--totp", "--base32", "--now", `@${this.#lastStep * STEP_SECONDS}`, "-"];
    return execFileSync("oathtool", args, { input: this.#seed, encoding: "utf8" }).trim();
  }

  /** The fields that confirm a change to the account. It spends one of the ten recovery codes. */
  confirmation() {
    return { password: this.password, code: this.recoveryCodes.pop() };
  }

  /** Becomes the first admin of a new console, up to the page that offers to turn signing on. */
  async setUp(site) {
    const { page, name, email, password } = this;
    await page.goto(site.setupPath);
    await page.getByLabel("Use a key file").check();
    await press(page, "Next");
    await press(page, "Continue", { name, email, password, again: password });
    await press(page, "I have saved it: create the ledger");
    await this.enroll();
  }

  /** Sets up the authenticator on the page with the QR code, which signs the person in. */
  async enroll(page = this.page) {
    await page.getByRole("heading", { name: "Set up an authenticator" }).waitFor();
    [this.#seed, this.#lastStep] = [await page.locator("main pre").innerText(), 0];
    await press(page, "Continue", { code: await this.code() });
    await page.getByRole("heading", { name: "Save your recovery codes" }).waitFor();
    this.recoveryCodes = (await page.locator("main pre").innerText()).trim().split("\n");
    await page.getByRole("link", { name: "I have saved them" }).click();
  }

  /** Gives the address and the password, and no code yet. */
  async givePassword(page = this.page) {
    await page.goto("/sign-in");
    await press(page, "Sign in", { email: this.email, password: this.password });
  }

  /** Uses a recovery code, so that there is no wait for the next one-time code. */
  async signIn(page = this.page) {
    await this.givePassword(page);
    await press(page, "Continue", { code: this.recoveryCodes.pop() });
    await page.waitForURL((url) => !url.pathname.startsWith("/sign-in"));
  }
}
