// Keeps blocks of generators in IndexedDB. Storage that is missing, full or damaged only costs time.

import type { Blocks } from "../messages";

const DATABASE = "zkdl";
const STORE = "generators";

function result<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => {
      resolve(request.result);
    };
    request.onerror = () => {
      reject(request.error ?? new Error("storage failed"));
    };
  });
}

async function withStore<T>(
  mode: IDBTransactionMode,
  use: (store: IDBObjectStore) => Promise<T>,
): Promise<T> {
  const opening = indexedDB.open(DATABASE, 1);
  opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
  const database = await result(opening);
  try {
    return await use(database.transaction(STORE, mode).objectStore(STORE));
  } finally {
    database.close();
  }
}

/** A `Blob` is only a handle, so this reads no block. */
export async function loadBlocks(): Promise<Blocks> {
  const stored = new Map<string, Blob>();
  try {
    const [names, blocks] = await withStore("readonly", (store) =>
      Promise.all([result(store.getAllKeys()), result<unknown[]>(store.getAll())]),
    );
    names.forEach((name, index) => {
      const block = blocks[index];
      if (typeof name === "string" && block instanceof Blob) stored.set(name, block);
    });
    return { stored, isWritable: true };
  } catch {
    return { stored, isWritable: false };
  }
}

export async function saveBlock(name: string, block: Blob): Promise<void> {
  await withStore("readwrite", (store) => result(store.put(block, name))).catch(() => undefined);
}
