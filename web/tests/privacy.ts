import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { shown } from "../tools/browser";
import { forged } from "./forged";
import { assertAgrees, frozen, open, site, verify, write } from "./harness";

const PROOF = frozen("dense/proof.zkdl");

test("verifying makes no request, and neither the page nor its worker could", async (t) => {
  const before = site.requests.length;
  const page = await open(t);
  const urls: string[] = [];
  page.on("request", (request) => urls.push(request.url()));
  await page.setInputFiles("#spec", frozen("dense/spec.toml"));
  assert.equal((await verify(page, PROOF)).word, "VALID");
  assert.deepEqual(
    urls.filter((url) => !/^(blob|data):/.test(url)),
    [],
  );

  // All of these go to the test's own server, which would answer them.
  const worker = page.workers()[0] ?? assert.fail("the verifier has no worker");
  const send = (url: string) => fetch(url).then(String, () => "refused");
  assert.equal(await page.evaluate(send, `${site.url}page`), "refused");
  assert.equal(await worker.evaluate(send, `${site.url}worker`), "refused");
  for (const tag of ["img", "script"] as const) {
    await page.evaluate(
      ([tag, src]) =>
        new Promise((done) => {
          const handlers = { onload: done, onerror: done };
          document.body.append(Object.assign(document.createElement(tag), handlers, { src }));
        }),
      [tag, site.url + tag] as const,
    );
  }
  assert.deepEqual(site.requests.slice(before), ["/"]);
});

test("text from a proof or a file's name stays text", async (t) => {
  const [page, markup] = [await open(t), "<img src=x onerror=alert(1)>"];
  const declaration = { version: 2, spec: `"${markup}" = 1`, examples: 1, features: 1 } as const;
  const hostile = forged(`${markup}.zkdl`, declaration);
  const answer = await verify(page, hostile);
  assertAgrees(answer, hostile);
  assert.ok(answer.reasons.join().includes(markup));
  assert.equal(await page.locator("img").count(), 0);

  await page.setInputFiles("#proof", write("\u202elkdz.\u001bfoorp", readFileSync(PROOF)));
  await page.setInputFiles(
    "#spec",
    write(`${markup}.toml`, readFileSync(frozen("dense/spec.toml"))),
  );
  const { rows } = await shown(page);
  assert.equal(rows.File, "\\u{202e}lkdz.\\u{1b}foorp");
  assert.equal(await page.textContent("#proof-name"), rows.File);
  assert.equal(rows["The spec"], `matches ${markup}.toml`);
  assert.equal(await page.locator("img").count(), 0);
});
