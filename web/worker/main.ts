// Runs the verifier on one file, off the page's thread.

import { type Checked, check, initSync } from "../generated/zkdl_web";
import type { Answer, Report, Request } from "../messages";
import { begin, lastPanic, reply } from "./host";

/** Only a verification that ran to its end sets this. */
let checked: Checked | undefined;

function answer(request: Request): Answer {
  if (request.kind === "check") {
    begin(request);
    initSync({ module: request.module });
    checked = check(request.proof.size, request.budget);
    return { kind: "checked" };
  }
  if (!checked) throw new Error("no file has been checked");
  const { spec, dataset, model, seeded } = request.pins;
  const json = checked.judge(spec?.file, spec?.text, dataset, model, seeded);
  return { kind: "report", report: JSON.parse(json) as Report };
}

function explain(error: unknown): string {
  if (error instanceof DOMException) {
    return `the file could not be read (${error.message}); choose it again`;
  }
  const message = error instanceof Error ? error.message : String(error);
  // A panic, a failed allocation or a full stack.
  if (error instanceof WebAssembly.RuntimeError || error instanceof RangeError) {
    checked = undefined;
    return (
      "the verifier stopped, most likely because the file needs sizes or memory beyond the 32 bits " +
      `that it has in a browser; check it with \`zkdl verify\` (${lastPanic() ?? message})`
    );
  }
  return message;
}

onmessage = ({ data }: MessageEvent<Request>) => {
  try {
    reply(answer(data));
  } catch (error) {
    reply({ kind: "problem", problem: explain(error) });
  }
};
