import assert from "node:assert/strict";
import { test } from "node:test";

import type { Page } from "playwright-core";

import { open, prove, verify } from "./harness";

/** The bytes of each stored block. With `damage`, it first moves each block's points along by one. */
function blocks(page: Page, damage = false): Promise<Record<string, string>> {
  return page.evaluate(async (damage) => {
    const opening = indexedDB.open("zkdl");
    await new Promise((done) => (opening.onsuccess = done));
    const store = opening.result.transaction("generators").objectStore("generators");
    const [names, values] = [store.getAllKeys(), store.getAll()];
    await new Promise((done) => (values.onsuccess = done));
    const found: Record<string, string> = {};
    for (const [index, name] of (names.result as string[]).entries()) {
      let block = values.result[index] as Blob;
      if (damage) {
        block = new Blob([block.slice(192), block.slice(0, 192)]);
        const writing = opening.result.transaction("generators", "readwrite");
        writing.objectStore("generators").put(block, name);
        await new Promise((done) => (writing.oncomplete = done));
      }
      found[name] = new Uint8Array(await block.arrayBuffer()).join();
    }
    return found;
  }, damage);
}

test("generators are kept and used, and damaged ones are replaced", async (t) => {
  const [page, proof] = [await open(t), prove("dense")];
  // Counts the blocks that the worker derives, all of which come before its verdict.
  await page.addInitScript(`
    globalThis.derived = 0;
    globalThis.Worker = class extends Worker {
      constructor(url) {
        super(url);
        this.addEventListener("message", ({ data }) => (derived += data.kind === "block"));
      }
    };`);
  const derived = async () => {
    await page.reload();
    assert.equal((await verify(page, proof)).word, "VALID");
    return page.evaluate<number>("derived");
  };
  assert.equal(await derived(), 2);
  const intact = await blocks(page);
  assert.deepEqual(Object.keys(intact), ["G-0-1024", "K-0-64"]);
  assert.equal(await derived(), 0);

  assert.notDeepEqual(await blocks(page, true), intact);
  assert.equal(await derived(), 2);
  assert.deepEqual(await blocks(page), intact);
});

for (const refused of ["IDBFactory.prototype.open", "IDBObjectStore.prototype.put"]) {
  test(`a browser that refuses ${refused} still verifies`, async (t) => {
    const page = await open(t);
    await page.evaluate(`void (${refused} = () => { throw new DOMException("refused"); })`);
    assert.equal((await verify(page, prove("dense"))).word, "VALID");
  });
}
