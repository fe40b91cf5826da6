// The command line, which the page must agree with.

import { spawnSync } from "node:child_process";

/** Runs `zkdl` with its generators in the folder `cache`, or in none if that is empty. */
export function zkdl(args: readonly string[], cache = ""): string {
  const binary = process.env.ZKDL_BINARY;
  if (!binary) throw new Error("set ZKDL_BINARY, or run this through `cargo xtask web`");
  const env = { ...process.env, ZKDL_CACHE: cache };
  const { stdout, stderr, error } = spawnSync(binary, args, { env, encoding: "utf8" });
  if (error ?? !stdout) throw new Error(`zkdl ${args.join(" ")}: ${error?.message ?? stderr}`);
  return stdout;
}

/** The keys of `--json` that are used here. */
export interface Output {
  readonly ok: boolean;
  readonly error?: string;
  readonly valid?: boolean;
  readonly pins?: Record<string, string>;
  readonly proved?: string[];
  readonly not_proved?: string[];
  readonly dataset_digest?: string;
  readonly model_digest?: string;
  readonly version?: number;
  readonly spec?: string;
  readonly proof_bytes?: number;
  readonly statement_bytes?: number;
}

export function zkdlJson(args: readonly string[], cache = ""): Output {
  return JSON.parse(zkdl([...args, "--json"], cache)) as Output;
}
