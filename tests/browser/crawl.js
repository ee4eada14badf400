// Follows every link of the console, as whoever a page is signed in as.
import assert from "node:assert/strict";

/** Addresses that differ only in which thing they show have one pattern. */
function patternOf({ pathname, searchParams }) {
  const path = pathname.replaceAll(/\/(\d+|[0-9a-f]{16,})(?=\/|$)/g, "/*").replace(/\/api-docs\/.+/, "/api-docs/*");
  // The ledger's filters combine freely, so only the one that was set last counts.
  const keys = [...searchParams.keys()].slice(path.endsWith("/ledger") ? -1 : 0);
  return `${path}?${keys.sort()}`;
}

/**
 * Calls `visit(pattern, { url, headers, html, isShown })` on up to `each` pages of each pattern. Every link that it
 * follows must lead to a 200. Only with `dialogs` does it follow links that open a dialog. `page` must start on a
 * page of the console. Returns the patterns.
 *
 * `html` is a handle on the root element. A page is only parsed, which costs a tenth of showing it. With `show`,
 * it is also shown in `page`, and runs its scripts, if it has a kind of element that is new on its route.
 */
export async function crawl(page, { each = 1, from = ["/"], dialogs = false, show = false }, visit) {
  const [queue, seen, counts, shapes] = [[...from], new Set(from), new Map(), new Set()];
  const { origin } = new URL(page.url());
  for (const address of queue) {
    const answer = await parse(page, new URL(address, origin).href);
    assert.equal(answer.status, 200, address);
    if (!answer.html) continue;
    const found = patternOf(new URL(answer.url));
    const known = shapes.size;
    if (show) for (const shape of await answer.html.evaluate(shapesIn)) shapes.add(`${routeOf(found)} ${shape}`);
    answer.isShown = shapes.size > known;
    if (answer.isShown) {
      assert.equal((await page.goto(answer.url)).status(), 200, address);
      answer.html = await page.evaluateHandle(() => document.documentElement);
    }
    await visit(found, answer);
    for (const href of await attributes(answer.html, "a[href]:not([download])", "href")) {
      const url = new URL(href, answer.url);
      assert.equal(url.origin, origin, `${address} links to another host`);
      if (!dialogs) url.searchParams.delete("open");
      const [next, pattern] = [url.origin + url.pathname + url.search, patternOf(url)];
      if (seen.has(next) || counts.get(pattern) >= each) continue;
      seen.add(next);
      counts.set(pattern, (counts.get(pattern) ?? 0) + 1);
      queue.push(next);
    }
  }
  return [...counts.keys()];
}

/** Returns one attribute of each element in `html` that matches a selector. */
export function attributes(html, selector, name) {
  const read = (root, [selector, name]) => [...root.querySelectorAll(selector)].map((element) => element.getAttribute(name));
  return html.evaluate(read, [selector, name]);
}

/** Returns a pattern without its query, and without the name of a policy. */
function routeOf(pattern) {
  return pattern.split("?")[0].replace(/^\/policies\/\w[^/]*/, "/policies/*");
}

/** Describes each kind of element by its tag, classes and attribute names, and those of its ancestors. It runs in the browser. */
function shapesIn(root) {
  const shapeOf = (element) =>
    element ? `${shapeOf(element.parentElement)}>${element.tagName}.${element.classList}[${element.getAttributeNames()}]` : "";
  return [...new Set([...root.querySelectorAll("body *")].map(shapeOf))];
}

/** Fetches an address with the page's cookies. If the answer is a page and not a download, the browser parses it. */
async function parse(page, url) {
  const cookie = (await page.context().cookies(url)).map(({ name, value }) => `${name}=${value}`).join("; ");
  const answer = await fetch(url, { headers: { accept: "text/html", cookie } });
  const [headers, body] = [Object.fromEntries(answer.headers), await answer.text()];
  const isPage = headers["content-type"]?.startsWith("text/html") && !headers["content-disposition"]?.startsWith("attachment");
  const read = (text) => new DOMParser().parseFromString(text, "text/html").documentElement;
  return { url: answer.url, status: answer.status, headers, html: isPage && (await page.evaluateHandle(read, body)) };
}
