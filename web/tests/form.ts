import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { test } from "node:test";

import type { Page } from "playwright-core";

import { shown } from "../tools/browser";
import { altered, assertAgrees, frozen, open, verify, write } from "./harness";

const PROOF = frozen("dense/proof.zkdl");

/** Drops each group of files in turn, with no time for the page between them. */
async function drop(page: Page, ...groups: string[][]): Promise<void> {
  const read = (path: string) => ({ name: basename(path), bytes: [...readFileSync(path)] });
  await page.evaluate(
    (groups) => {
      for (const files of groups) {
        const dataTransfer = new DataTransfer();
        for (const { name, bytes } of files) {
          dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
        }
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
      }
    },
    groups.map((files) => files.map(read)),
  );
}

/** Records the text of the result at each change, and gives a function that reads the record. */
async function watch(page: Page): Promise<() => Promise<string[]>> {
  const record = await page.evaluateHandle(() => {
    const [result, texts] = [document.querySelector("#result"), [] as string[]];
    const observer = new MutationObserver(() => texts.push(result?.textContent ?? ""));
    if (result) observer.observe(result, { childList: true });
    return texts;
  });
  return () => record.jsonValue();
}

async function assertNoVerdict(page: Page, reason: RegExp): Promise<void> {
  const { word, reasons, rows } = await shown(page);
  assert.deepEqual([word, rows], ["NO VERDICT", {}]);
  assert.match(reasons.join(), reason);
}

test("a proof and a spec can be dropped together, but not two specs", async (t) => {
  const [page, spec] = [await open(t), frozen("dense/spec.toml")];
  await drop(page, [spec, PROOF]);
  assertAgrees(await shown(page), PROOF, ["--spec", spec]);
  await drop(page, [spec, frozen("conv/spec.toml")]);
  await assertNoVerdict(page, /at most one spec/);
});

test("the bar follows the chunks", async (t) => {
  const page = await open(t);
  const record = await watch(page);
  await verify(page, PROOF);
  const steps = (await record()).flatMap((text) => /(\d) of 5 steps/.exec(text)?.[1] ?? []);
  assert.deepEqual(steps, ["0", "2", "4"]);
});

test("no verdict outlives its file or its pins", async (t) => {
  const [page, bad] = [await open(t), altered(PROOF, -40)];
  await verify(page, PROOF);
  const stateAfterTyping = await page.locator("#model").evaluate((field: HTMLInputElement) => {
    field.value = "0".repeat(64);
    field.dispatchEvent(new Event("input"));
    return document.querySelector<HTMLElement>("#result")?.dataset.state;
  });
  assert.equal(stateAfterTyping, "working");
  assert.equal((await shown(page)).word, "REJECTED");
  await page.fill("#model", "");
  assert.equal((await shown(page)).word, "VALID");

  // The answers for the first two come late, or never.
  const record = await watch(page);
  await drop(page, [frozen("dense/spec.toml")], [PROOF], [bad]);
  assertAgrees(await shown(page), bad, ["--spec", frozen("dense/spec.toml")]);
  assert.equal((await record()).filter((text) => /VALID|REJECTED/.test(text)).length, 1);

  await page.click("#proof-remove");
  assert.equal(await page.getAttribute("#result", "data-state"), "idle");
});

test("pins that change during the verification are the ones that count", async (t) => {
  const page = await open(t);
  const record = await watch(page);
  await drop(page, [PROOF], [frozen("conv/spec.toml")]);
  assertAgrees(await shown(page), PROOF, ["--spec", frozen("conv/spec.toml")]);
  assert.ok(!(await record()).some((text) => text.includes("VALID")));
});

test("a file that was rewritten is read again when it is chosen again", async (t) => {
  const page = await open(t);
  assert.equal((await verify(page, write("same.zkdl", readFileSync(PROOF)))).word, "VALID");
  const same = write("same.zkdl", readFileSync(altered(PROOF, -40)));
  assertAgrees(await verify(page, same), same);
});

test("a malformed pin or budget gives no verdict", async (t) => {
  const page = await open(t);
  await verify(page, PROOF);
  await page.fill("#dataset", "abc");
  await assertNoVerdict(page, /data set pin: a digest has 64 hexadecimal digits/);
  await page.fill("#dataset", "");
  await page.setInputFiles("#spec", write("odd.toml", "[modle]"));
  await assertNoVerdict(page, /odd\.toml: line 1: unknown key `modle`/);
  await page.click("#spec-remove");
  for (const budget of ["", "0", "-1", "many"]) {
    await page.fill("#budget", budget);
    await assertNoVerdict(page, /a number above 0/);
  }
  await page.fill("#budget", "2");
  assert.equal((await shown(page)).word, "VALID");
});

test("a proof over the budget gets no verdict until the budget is raised", async (t) => {
  const page = await open(t);
  await page.fill("#budget", "0.001");
  await page.setInputFiles("#proof", PROOF);
  await assertNoVerdict(page, /it was not checked.*--budget 1\.$/);
  await page.fill("#budget", "1");
  assert.equal((await shown(page)).word, "VALID");
});

test("on a narrow screen, the verdict is in view and nothing is too wide", async (t) => {
  const page = await open(t);
  await page.setViewportSize({ width: 320, height: 640 });
  await verify(page, write(`${"long".repeat(40)}.zkdl`, readFileSync(PROOF)));
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320);
  const banner = (await page.locator(".banner").boundingBox()) ?? assert.fail();
  assert.ok(banner.y >= 0 && banner.y + banner.height < 641);
});
