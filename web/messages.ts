// What the page and its worker tell each other.

/** Blocks of generators, by name. The verifier checks each against a pinned digest. */
export interface Blocks {
  readonly stored: ReadonlyMap<string, Blob>;
  readonly isWritable: boolean;
}

/** `Form` in wasm/lib.rs. */
export interface Pins {
  readonly kind?: string;
  readonly specs: readonly { readonly file: string; readonly text: string }[];
  /** Digests, in lower case. */
  readonly datasets: readonly string[];
  readonly testDatasets: readonly string[];
  readonly model?: string;
  readonly from?: string;
  readonly seeded: boolean;
}

export interface Statement {
  readonly network: string;
  readonly digests: readonly (readonly [label: string, digest: string])[];
  readonly version: number;
  readonly spec: string;
}

/** `Report` in wasm/report.rs. */
export interface Report {
  readonly files: readonly { name: string; size: number; sha256: string }[];
  readonly word: string;
  readonly sentence: string;
  readonly reasons: readonly string[];
  readonly pins: readonly { name: string; state: string; expected: string | null }[];
  readonly links: readonly { name: string; kind: string; standing: string }[];
  readonly isLinked: boolean;
  readonly proved: {
    readonly proved: readonly string[];
    readonly notProved: readonly string[];
    /** One for each link. */
    readonly statements: readonly Statement[];
  } | null;
}

export interface Progress {
  /** The proof's name, if there are several. */
  readonly proof?: string;
  readonly done: number;
  readonly steps: number;
}

/** All that a verification depends on. A list is replaced when it changes. */
export interface Job {
  readonly proofs: readonly File[];
  readonly bases: readonly File[];
  readonly budget: number;
}

export interface Check extends Job {
  readonly kind: "check";
  readonly module: WebAssembly.Module;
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
