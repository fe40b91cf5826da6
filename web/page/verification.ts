// The verification of some proofs, with their bases and under one budget, in a worker of its own.

import type { Answer, Job, Pins, Progress, Reply, Report, Request } from "../messages";
import { loadBlocks, saveBlock } from "./storage";

/** tools/bundle.ts fills these in. The module is in base 64. */
declare const WORKER_SOURCE: string;
declare const WASM_MODULE: string;

// A worker from a blob inherits the page's Content-Security-Policy. One from a file would not.
const workerUrl = URL.createObjectURL(new Blob([WORKER_SOURCE], { type: "text/javascript" }));
let compiled: Promise<WebAssembly.Module> | undefined;

async function compile(): Promise<WebAssembly.Module> {
  const text = atob(WASM_MODULE);
  const bytes = new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
  try {
    return await WebAssembly.compile(bytes);
  } catch (cause) {
    throw new Error("this browser does not run the verifier's WebAssembly; use `zkdl verify`", {
      cause,
    });
  }
}

export class Verification {
  /** Unset until the statement has been read. */
  progress: Progress | undefined;
  private readonly worker = new Worker(workerUrl);
  private readonly waiting: ((answer: Answer) => void)[] = [];
  private readonly checked: Promise<unknown>;

  constructor(
    readonly job: Job,
    onProgress: () => void,
  ) {
    this.worker.onmessage = ({ data }: MessageEvent<Reply>) => {
      if (data.kind === "progress") {
        this.progress = data.progress;
        onProgress();
      } else if (data.kind === "block") {
        void saveBlock(data.name, data.block);
      } else {
        this.waiting.shift()?.(data);
      }
    };
    const failed = new Promise((_, reject) => {
      this.worker.onerror = () => {
        reject(new Error("the verifier's worker failed; reload the page, or use `zkdl verify`"));
      };
    });
    this.checked = Promise.race([this.check(), failed]);
    // `judge` reports a failure, but it is not called while a pin is malformed.
    this.checked.catch(() => undefined);
  }

  /** Waits for the verification, and holds `pins` against it. It throws if there is no verdict. */
  async judge(pins: Pins): Promise<Report> {
    await this.checked;
    const answer = await this.ask({ kind: "judge", pins });
    if (answer.kind !== "report") throw new Error("the verifier gave no verdict");
    return answer.report;
  }

  /** Nothing is answered after this. */
  stop(): void {
    this.worker.onmessage = null;
    this.worker.terminate();
  }

  private async check(): Promise<void> {
    const [module, blocks] = await Promise.all([(compiled ??= compile()), loadBlocks()]);
    await this.ask({ kind: "check", module, blocks, ...this.job });
  }

  private async ask(request: Request): Promise<Answer> {
    this.worker.postMessage(request);
    const answer = await new Promise<Answer>((resolve) => this.waiting.push(resolve));
    if (answer.kind === "problem") throw new Error(answer.problem);
    return answer;
  }
}
