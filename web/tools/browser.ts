// Drives the built page in headless Chromium, for the tests and the measurements.

import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { delimiter, join } from "node:path";

import { type Browser, type Page, chromium } from "playwright-core";

import { PAGE } from "./paths";

export async function launch(): Promise<Browser> {
  const onPath = (process.env.PATH ?? "").split(delimiter).map((bin) => join(bin, "chromium"));
  const executablePath = process.env.ZKDL_BROWSER ?? onPath.find((path) => existsSync(path));
  if (!executablePath) throw new Error("install chromium, or set ZKDL_BROWSER to a browser's path");
  return chromium.launch({ executablePath, args: ["--disable-gpu"], timeout: 0 });
}

export interface Site {
  readonly url: string;
  /** The path of every request so far. */
  readonly requests: string[];
  close(): void;
}

/** Serves the page as any static host would, with no header that helps it. */
export async function serve(): Promise<Site> {
  const requests: string[] = [];
  const server = createServer((request, response) => {
    requests.push(request.url ?? "");
    response.setHeader("Content-Type", "text/html");
    response.end(request.url === "/" ? readFileSync(PAGE) : "");
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  const url = `http://127.0.0.1:${String((server.address() as AddressInfo).port)}/`;
  const close = () => {
    server.close().closeAllConnections();
  };
  return { url, requests, close };
}

export interface Shown {
  /** `VALID`, `REJECTED` or `NO VERDICT`. */
  readonly word: string;
  readonly sentence: string;
  readonly reasons: string[];
  /** The labelled values, such as `SHA-256`. */
  readonly rows: Record<string, string>;
  readonly proved: string[];
  readonly notProved: string[];
}

/** Waits until the page has finished, and reads its answer. */
export async function shown(page: Page): Promise<Shown> {
  await page.locator("#result .banner").waitFor();
  const texts = (selector: string) => page.locator(`#result ${selector}`).allTextContents();
  const under = (heading: string) => texts(`section:has(h2:text-is("${heading}")) li`);
  const [labels, values] = [await texts("dt"), await texts("dd")];
  return {
    word: (await texts(".banner strong")).join(),
    sentence: (await texts(".sentence")).join(),
    reasons: await texts(".reason"),
    rows: Object.fromEntries(labels.map((label, index) => [label, values[index]?.trim() ?? ""])),
    proved: await under("Proved"),
    notProved: await under("Not proved"),
  };
}
