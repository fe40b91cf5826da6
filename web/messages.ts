// What the page and its worker tell each other.

/** Blocks of generators, by name. The verifier checks each against a pinned digest. */
export interface Blocks {
  readonly stored: ReadonlyMap<string, Blob>;
  readonly isWritable: boolean;
}

export interface Pins {
  readonly spec?: { readonly file: string; readonly text: string };
  /** Digests, in lower case. */
  readonly dataset?: string;
  readonly model?: string;
  readonly seeded: boolean;
}

/** `Report` in wasm/report.rs. */
export interface Report {
  readonly sha256: string;
  readonly accepted: boolean;
  readonly word: string;
  readonly sentence: string;
  readonly reasons: readonly string[];
  readonly pins: readonly { name: string; state: string; expected: string | null }[];
  readonly statement: {
    readonly proved: readonly string[];
    readonly notProved: readonly string[];
    readonly network: string;
    readonly datasetDigest: string;
    readonly modelDigest: string;
    readonly version: number;
    readonly spec: string;
  } | null;
}

export interface Progress {
  readonly done: number;
  readonly steps: number;
}

export interface Check {
  readonly kind: "check";
  readonly module: WebAssembly.Module;
  readonly proof: Blob;
  readonly budget: number;
  readonly blocks: Blocks;
}

/** A worker gets one `check`, and then any number of `judge`. */
export type Request = Check | { readonly kind: "judge"; readonly pins: Pins };

/** The answer to a request. After a `problem` there is no verdict. */
export type Answer =
  | { readonly kind: "checked" }
  | { readonly kind: "report"; readonly report: Report }
  | { readonly kind: "problem"; readonly problem: string };

/** Each request gets one answer, in order. The rest comes during `check`. */
export type Reply =
  | Answer
  | { readonly kind: "progress"; readonly progress: Progress }
  | { readonly kind: "block"; readonly name: string; readonly block: Blob };
