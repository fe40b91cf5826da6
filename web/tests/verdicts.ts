import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { pathToFileURL } from "node:url";

import { shown } from "../tools/browser";
import { PAGE } from "../tools/paths";
import { altered, assertAgrees, frozen, open, prove, verify, write } from "./harness";

/** The page derives its tables, masks and rates for itself, on 32 bits. */
const ATTENTION = `
[model]
input = [3, 1]
layers = [
  { type = "linear", out = 4 },
  { type = "layer_norm", name = "x" },
  { type = "attention", inputs = ["x", "x", "x"], causal = true, dropout = 0.25 },
  { type = "gelu" },
  { type = "flatten" },
  { type = "linear", out = 2 },
]

[training]
loss = "cross_entropy"
optimizer = "adamw"
learning_rate = 0.01
batch_size = 3
steps = 2
initial = [{ normal = 0.5, tensors = ["0.weight"] }]
`;

const proofs = {
  1: () => ["dense", "conv", "pooled"].map((run) => frozen(`${run}/proof.zkdl`)),
  2: () => [prove("dense"), prove("conv"), prove("dense", write("attention.toml", ATTENTION))],
};

for (const [version, make] of Object.entries(proofs)) {
  test(`format ${version}: valid and altered proofs get the command line's verdict`, async (t) => {
    const [page, valid] = [await open(t), make()];
    for (const proof of valid) {
      const answer = await verify(page, proof);
      assert.deepEqual([answer.word, answer.rows.Format], ["VALID", version]);
      assertAgrees(answer, proof);
    }
    const proof = valid[0] ?? assert.fail();
    const bytes = readFileSync(proof);
    const offsets = [0, 9, bytes.indexOf("seed = 11") + 8, bytes.length >> 1, -40];
    const cut = write(`cut-${version}.zkdl`, bytes.subarray(0, -1));
    for (const file of [...offsets.map((offset) => altered(proof, offset)), cut]) {
      const answer = await verify(page, file);
      assert.equal(answer.word, "REJECTED");
      assertAgrees(answer, file);
    }
  });
}

test("an empty file is rejected", async (t) => {
  const empty = write("empty.zkdl", "");
  assertAgrees(await verify(await open(t), empty), empty);
});

test("the page works from a file, without a server", async (t) => {
  const page = await open(t, pathToFileURL(PAGE).href);
  assert.equal((await verify(page, frozen("dense/proof.zkdl"))).word, "VALID");
});

test("each pin is held against the proof", async (t) => {
  const [page, proof] = [await open(t), frozen("conv/proof.zkdl")];
  const { rows } = await verify(page, proof);
  const [dataset = "", model = ""] = [rows["Data set digest"], rows["Model digest"]];
  const expect = async (word: string, ...flags: string[]) => {
    const answer = await shown(page);
    assert.equal(answer.word, word);
    assertAgrees(answer, proof, flags);
  };

  const [own, other] = [frozen("conv/spec.toml"), frozen("dense/spec.toml")];
  await page.setInputFiles("#spec", own);
  await page.fill("#dataset", ` ${dataset.toUpperCase()} `);
  await page.fill("#model", model);
  await expect("VALID", "--spec", own, "--dataset", dataset, "--model", model);

  await page.setInputFiles("#spec", other);
  await page.fill("#dataset", model);
  await page.fill("#model", dataset);
  await page.check("#seeded");
  await expect("REJECTED", "--spec", other, "--dataset", model, "--model", dataset, "--seeded");

  await page.click("#spec-remove");
  for (const field of ["#dataset", "#model"]) await page.fill(field, "");
  await expect("REJECTED", "--seeded");
});

test("a spec that Windows saved pins the same", async (t) => {
  const page = await open(t);
  const text = `\ufeff${readFileSync(frozen("dense/spec.toml"), "utf8").replaceAll("\n", "\r\n")}`;
  await verify(page, frozen("dense/proof.zkdl"));
  for (const encoding of ["utf8", "utf16le"] as const) {
    await page.setInputFiles("#spec", write(`${encoding}.toml`, Buffer.from(text, encoding)));
    assert.equal((await shown(page)).rows["The spec"], `matches ${encoding}.toml`);
  }
});
