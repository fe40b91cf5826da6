import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { shown } from "../tools/browser";
import { zkdlJson } from "../tools/native";
import { altered, assertSameWords, frozen, open, scratch, write } from "./harness";

const [SPEC, DATA] = [frozen("dense/spec.toml"), frozen("dense/data.csv")];

/** Runs one of the owner's commands into the folder `name`, and gives its proof that name too. */
function make(name: string, ...command: string[]) {
  const out = join(scratch, name);
  const made = zkdlJson([...command, "--data", DATA, "--device=cpu", "--out", out]);
  assert.ok(made.ok, made.error);
  const proof = write(`${name}.zkdl`, readFileSync(join(out, "proof.zkdl")));
  return { out, proof, model: made.model_digest ?? "", dataset: made.dataset_digest ?? "" };
}

test("a history gets the command line's verdict, and is shown as a chain", async (t) => {
  const [page, base] = [await open(t), frozen("dense/model.safetensors")];
  const first = make("first", "prove", SPEC, "--target=label", "--standardize", "--base", base);
  const second = make("<i>second", "prove", SPEC, "--from", first.out);
  const score = make("score", "evaluate", second.out, "--public", "--disclose-preprocessing");
  const expect = async (word: string, ...args: string[]) => {
    const answer = await shown(page);
    assert.equal(answer.word, word, answer.reasons.join());
    assertSameWords(answer, args);
    return answer;
  };

  await page.setInputFiles("#proof", score.proof);
  await expect("REJECTED", score.proof);
  await page.selectOption("#kind", "evaluation");
  await expect("NO VERDICT", score.proof, "--kind=evaluation");
  await page.fill("#dataset", score.dataset);
  const alone = await expect("VALID", score.proof, "--kind=evaluation", "--dataset", score.dataset);
  assert.match(alone.notProved.join(), /only up to their digest/);

  await page.selectOption("#kind", "");
  await page.fill("#dataset", "");
  await page.fill("#test-dataset", score.dataset);
  await page.fill("#from", first.model);
  const pins = ["--test-dataset", score.dataset, "--from", first.model];
  await page.setInputFiles("#proof-more", [second.proof, first.proof]);
  await expect("NO VERDICT", score.proof, second.proof, first.proof, ...pins);
  await page.setInputFiles("#base", base);
  pins.push("--base", base);
  const { rows } = await expect("VALID", score.proof, second.proof, first.proof, ...pins);
  assert.equal(rows["The earlier model"], `matches proof 2 ${first.model}`);
  assert.deepEqual(await page.locator(".chain.linked > li > p").allTextContents(), [
    "Proof 1: training first.zkdl holds",
    "Proof 2: training <i>second.zkdl holds",
    "Proof 3: evaluation score.zkdl holds",
  ]);

  for (const proofs of [
    [first.proof, score.proof],
    [second.proof, altered(score.proof, -40)],
  ]) {
    await page.setInputFiles("#proof", proofs);
    await expect("REJECTED", ...proofs, ...pins);
    assert.equal(await page.locator(".linked").count(), 0);
  }
});
