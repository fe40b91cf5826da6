// Times the page against `zkdl verify --threads 1`, on the proofs that the arguments name.
//
// Runs alternate between the two, and the least of each figure is kept. CPU time is for a busy
// machine: it counts all threads, and for the page all of the browser's processes.

import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";

import type { Browser, Page } from "playwright-core";

import { launch, serve, shown } from "./browser";
import { zkdlJson } from "./native";

const ROUNDS = Number(process.env.ZKDL_ROUNDS ?? 3);

interface Seconds {
  readonly wall: number;
  readonly cpu: number;
}

interface Sample {
  readonly generators: "cold" | "cached";
  readonly native: Seconds;
  readonly page: Seconds;
}

async function time(cpu: () => Promise<number> | number, work: () => unknown): Promise<Seconds> {
  const before = await cpu();
  const start = performance.now();
  await work();
  return { wall: (performance.now() - start) / 1000, cpu: (await cpu()) - before };
}

/** The user and system time of finished children, which Linux counts in hundredths of a second. */
function childrenCpu(): number {
  const fields = readFileSync("/proc/self/stat", "utf8").split(") ").at(-1)?.split(" ") ?? [];
  return (Number(fields[13]) + Number(fields[14])) / 100;
}

function timeNative(proof: string, cache: string): Promise<Seconds> {
  return time(childrenCpu, () => {
    const { valid, error } = zkdlJson(["verify", proof, "--threads", "1"], cache);
    if (!valid) throw new Error(`${proof}: ${String(error)}`);
  });
}

/** From choosing the file to the verdict, on a page that has just been loaded. */
async function timePage(browser: Browser, page: Page, url: string, proof: string) {
  await page.goto(url);
  const session = await browser.newBrowserCDPSession();
  const cpu = async () => {
    const { processInfo } = await session.send("SystemInfo.getProcessInfo");
    return processInfo.reduce((sum, { cpuTime }) => sum + cpuTime, 0);
  };
  const seconds = await time(cpu, async () => {
    await page.setInputFiles("#proof", proof);
    await page.locator("#result .banner").waitFor();
  });
  const { word, reasons } = await shown(page);
  if (word !== "VALID") throw new Error(`${proof}: the page says ${word}. ${reasons.join(" ")}`);
  return seconds;
}

async function round(browser: Browser, url: string, proof: string): Promise<Sample[]> {
  const [cache, page] = [mkdtempSync(join(tmpdir(), "zkdl-cache-")), await browser.newPage()];
  page.setDefaultTimeout(0);
  try {
    const samples: Sample[] = [];
    for (const generators of ["cold", "cached"] as const) {
      const native = await timeNative(proof, cache);
      samples.push({ generators, native, page: await timePage(browser, page, url, proof) });
    }
    return samples;
  } finally {
    rmSync(cache, { recursive: true });
    await page.close();
  }
}

function line(samples: Sample[], clock: keyof Seconds): string {
  const least = (side: "native" | "page") => Math.min(...samples.map((it) => it[side][clock]));
  const [native, page] = [least("native"), least("page")];
  const ratio = (page / native).toFixed(1);
  return `${clock.padEnd(4)}  native ${native.toFixed(2)} s, page ${page.toFixed(2)} s: ${ratio} times`;
}

const [browser, site] = [await launch(), await serve()];
try {
  console.log(`${cpus()[0]?.model ?? "unknown CPU"}, Chromium ${browser.version()}`);
  for (const proof of process.argv.slice(2)) {
    const samples: Sample[] = [];
    for (let done = 0; done < ROUNDS; done++)
      samples.push(...(await round(browser, site.url, proof)));
    console.log(proof);
    for (const generators of ["cold", "cached"]) {
      const own = samples.filter((sample) => sample.generators === generators);
      for (const clock of ["wall", "cpu"] as const) {
        console.log(`  ${generators.padEnd(6)}  ${line(own, clock)}`);
      }
    }
  }
} finally {
  await browser.close();
  site.close();
}
