import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join, sep } from "node:path";
import { type TestContext, after } from "node:test";

import type { Page } from "playwright-core";

import { type Shown, launch, serve, shown } from "../tools/browser";
import { type Output, zkdl, zkdlJson } from "../tools/native";
import { inWeb } from "../tools/paths";

/** Only so that a page which never answers fails the test. */
const PATIENCE_MS = 600_000;

const browser = await launch();
export const scratch = mkdtempSync(join(tmpdir(), "zkdl-web-"));
export const site = await serve();

after(async () => {
  await browser.close();
  site.close();
  rmSync(scratch, { recursive: true });
});

/** The page, with empty storage. An uncaught error in it fails the test. */
export async function open(test: TestContext, url = site.url): Promise<Page> {
  const [page, errors] = [await browser.newPage(), [] as Error[]];
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("pageerror", (error) => errors.push(error));
  test.after(async () => {
    await page.close();
    assert.deepEqual(errors, []);
  });
  await page.goto(url);
  return page;
}

export function frozen(name: string): string {
  return inWeb(`../tests/fixtures/v1/${name}`);
}

export function write(name: string, contents: Uint8Array | string): string {
  writeFileSync(join(scratch, name), contents);
  return join(scratch, name);
}

/** A new proof, in today's format, of the run in a frozen folder, or of `spec` on its data. */
export function prove(run: "dense" | "conv", spec = frozen(`${run}/spec.toml`)): string {
  const file = (name: string) => frozen(`${run}/${name}`);
  const flags = {
    dense: ["--data", file("data.csv"), "--target", "label", "--standardize"],
    conv: ["--data", file("images.idx"), "--labels", file("labels.idx")],
  }[run];
  if (run === "conv") flags.push("--init", file("initial.safetensors"));
  const out = mkdtempSync(join(scratch, run));
  const { ok, error } = zkdlJson(["prove", spec, ...flags, "--device=cpu", "--out", out]);
  assert.ok(ok, error);
  return join(out, "proof.zkdl");
}

/** A copy of `proof` with one bit flipped. A negative `offset` counts from the end. */
export function altered(proof: string, offset: number): string {
  const bytes = readFileSync(proof);
  const index = offset < 0 ? bytes.length + offset : offset;
  bytes.writeUInt8(bytes.readUInt8(index) ^ 1, index);
  return write(`altered-${sha256(proof).slice(0, 8)}-${String(index)}.zkdl`, bytes);
}

export function sha256(path: string): string {
  return createHash("sha256").update(readFileSync(path)).digest("hex");
}

export async function verify(page: Page, proof: string): Promise<Shown> {
  await page.setInputFiles("#proof", proof);
  return shown(page);
}

/** Asserts that the page's words are those of `zkdl verify ARGUMENTS`, which it returns. */
export function assertSameWords(answer: Shown, args: string[]): Output {
  const command = ["verify", ...args];
  const native = zkdlJson(command);
  assert.equal(`${answer.word}. ${answer.sentence}`, zkdl(command).split("\n")[0]);
  const reasons = answer.reasons.map((reason) => reason.replace(/^Reason: (.*)\.$/, "$1"));
  // The page knows no folders.
  assert.equal(reasons.join("; "), native.error?.replaceAll(scratch + sep, "") ?? "");

  const plain = (items: string[] = []) => items.map((item) => item.replaceAll("`", ""));
  assert.deepEqual(answer.proved, plain(native.proved));
  assert.deepEqual(answer.notProved, plain(native.not_proved));
  return native;
}

/** The same for one proof of training, with its digests, its pins and its file. */
export function assertAgrees(answer: Shown, proof: string, flags: string[] = []): void {
  const native = assertSameWords(answer, [proof, ...flags]);
  assert.equal(answer.rows["Data set digest"], native.dataset_digest);
  assert.equal(answer.rows["Model digest"], native.model_digest);
  const labels = { spec: "spec", dataset: "data set", model: "model", seeded: "initial weights" };
  for (const [flag, label] of Object.entries(labels)) {
    const [row, state] = [answer.rows[`The ${label}`], native.pins?.[flag]];
    assert.ok(state && row?.startsWith(state), `${label}: ${String(row)}, not ${String(state)}`);
  }
  assert.deepEqual([answer.rows.File, answer.rows["SHA-256"]], [basename(proof), sha256(proof)]);
}
