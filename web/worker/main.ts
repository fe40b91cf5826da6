// Runs the verifier on some files, off the page's thread.

import { Checked, initSync } from "../generated/zkdl_web";
import type { Answer, Job, Report, Request } from "../messages";
import { begin, lastPanic, offer, reply } from "./host";

/** Only a verification that ran to its end sets this. */
let checked: Checked | undefined;

function check({ proofs, bases, budget }: Job): Checked {
  const files = new Checked();
  for (const base of bases) {
    offer(base);
    files.takeBase(base.name, base.size);
  }
  proofs.forEach((proof, index) => {
    // A browser hides the folders that would tell one proof.zkdl from another.
    const isShared = proofs.filter(({ name }) => name === proof.name).length > 1;
    const name = isShared ? `${proof.name} (file ${String(index + 1)})` : proof.name;
    offer(proof, proofs.length > 1 ? name : undefined);
    files.takeProof(name, proof.size, budget);
  });
  return files;
}

function answer(request: Request): Answer {
  if (request.kind === "check") {
    begin(request);
    initSync({ module: request.module });
    checked = check(request);
    return { kind: "checked" };
  }
  if (!checked) throw new Error("no file has been checked");
  const json = checked.judge(JSON.stringify(request.pins));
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
