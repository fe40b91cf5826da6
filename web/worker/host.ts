// The functions that the WebAssembly module imports. wasm/host.rs is the other side.

import type { Check, Reply } from "../messages";

let job: Check | undefined;
let current: { file: Blob; proof?: string } | undefined;
let panic: string | undefined;

export function begin(check: Check): void {
  job = check;
}

/** Sets the file that the module reads next, and the name that its progress has. */
export function offer(file: Blob, proof?: string): void {
  current = { file, proof };
}

export function reply(message: Reply): void {
  postMessage(message);
}

export function lastPanic(): string | undefined {
  return panic;
}

function read(blob: Blob): Uint8Array {
  return new Uint8Array(new FileReaderSync().readAsArrayBuffer(blob));
}

export function readFile(bytes: Uint8Array): void {
  const whole = current && read(current.file);
  if (whole?.length !== bytes.length) throw new DOMException("its size has changed");
  bytes.set(whole);
}

export function progress(done: number, steps: number): void {
  reply({ kind: "progress", progress: { proof: current?.proof, done, steps } });
}

export function panicked(message: string): void {
  panic = message;
}

export function readBlock(name: string, length: number): Uint8Array | undefined {
  const block = job?.blocks.stored.get(name);
  try {
    return block?.size === length ? read(block) : undefined;
  } catch {
    // The browser has dropped it, so it is derived again.
    return undefined;
  }
}

export function writeBlock(name: string, bytes: Uint8Array<ArrayBuffer>): void {
  reply({ kind: "block", name, block: new Blob([bytes]) });
}

export function canWriteBlocks(): boolean {
  return job?.blocks.isWritable ?? false;
}
