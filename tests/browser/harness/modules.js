// The console's scripts in Chromium, with none of its pages.
import { newPage } from "./browser.js";
import { Console } from "./console.js";

/** A blank page that can import `/assets/*` from a real console. */
export async function modulesPage(t) {
  const site = await Console.start(t);
  const page = await newPage(t, { baseURL: site.url });
  await page.route("/blank", (route) => route.fulfill({ contentType: "text/html", body: "" }));
  await page.goto("/blank");
  return page;
}
