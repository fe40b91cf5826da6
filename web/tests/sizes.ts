// `usize` has 32 bits in the browser, and real statements have sizes beyond that.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { zkdlJson } from "../tools/native";
import { inWeb } from "../tools/paths";
import { forged } from "./forged";
import { assertAgrees, frozen, open, verify, write } from "./harness";

const PAPER = readFileSync(inWeb("../examples/paper.toml"), "utf8");

function paper(steps: number): string {
  return PAPER.replace(/^(steps|steps_per_chunk) = \d+$/gm, `$1 = ${String(steps)}`);
}

const ONE_STEP = `
model = { input = [3072], layers = [{ type = "linear", out = 2 }] }
training = { loss = "mse", learning_rate = 0.01, batch_size = 1, steps = 1 }
proof = { steps_per_chunk = 1 }`;

/** The spec as a proof holds it, and the length of that proof in today's format. */
function inspect({ spec, examples }: { spec: string; examples: number }) {
  const output = zkdlJson(["inspect", write("large.toml", spec), `--examples=${String(examples)}`]);
  return { spec: output.spec ?? assert.fail(output.error), size: output.proof_bytes };
}

const BITS = { spec: paper(64), tensors: 18, examples: 50_000, features: 3072 };
const BYTES = { ...BITS, spec: paper(1024) };
const DATA = { spec: ONE_STEP, tensors: 2, examples: 1_500_000, features: 3072 };

test("large statements have the lengths and the costs that they have natively", async (t) => {
  const page = await open(t);
  await page.fill("#budget", "1e-9");
  for (const statement of [BITS, BYTES, DATA]) {
    const { spec, size } = inspect(statement);
    const file = forged("large.zkdl", { ...statement, version: 2, spec }, size);
    const cost = /verifying this file would take.*--budget \d+/;
    const native = cost.exec(zkdlJson(["verify", file, "--budget=1e-9"]).error ?? "");
    assert.ok(native);
    assert.deepEqual((await verify(page, file)).reasons, [`Reason: ${native[0]}.`]);
  }
});

// The lengths are those of the first release. Format 1 sends its rows as points, so a file full of
// the identity gets through the whole reduction.
for (const [name, statement, size] of [
  ["bits in a chunk", BITS, 2_230_127],
  ["values of data", DATA, 1_892_435],
] as const) {
  test(`a false proof with over 2^32 ${name} fails where it fails natively`, async (t) => {
    const { spec } = inspect(statement);
    const file = forged("large.zkdl", { ...statement, version: 1, spec }, size);
    const answer = await verify(await open(t), file);
    assert.match(answer.reasons.join(), /chunk 1: /);
    assertAgrees(answer, file);
  });
}

// No file is known to overflow a size, so this makes the trap that an overflow would end in.
test("a trap gives no verdict, and the next file is not affected", async (t) => {
  const page = await open(t);
  const trapInSecondChunk = `{
    const post = postMessage;
    postMessage = (reply) => {
      if (reply.progress?.done === 2 && reply.progress.steps === 5) {
        throw new WebAssembly.RuntimeError("unreachable");
      }
      post(reply);
    };
  }`;
  await page.addInitScript(`
    globalThis.Blob = class extends Blob {
      constructor(parts, options) {
        super([${JSON.stringify(trapInSecondChunk)}, ...parts], options);
      }
    };`);
  await page.reload();
  const { word, reasons } = await verify(page, frozen("dense/proof.zkdl"));
  assert.equal(word, "NO VERDICT");
  assert.match(reasons.join(), /32 bits.*zkdl verify/);
  assert.equal((await verify(page, frozen("conv/proof.zkdl"))).word, "VALID");
});
