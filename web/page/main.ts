// Keeps the result in step with the form: each change takes the verdict away before anything else.

import type { Job } from "../messages";
import { Inputs } from "./inputs";
import { reveal, showIdle, showProblem, showProgress, showReport } from "./result";
import { Verification } from "./verification";

const inputs = new Inputs(() => void update());
let verification: Verification | undefined;
/** Counts the form's changes. Work that began under an earlier one shows nothing. */
let revision = 0;
let isWorking = false;

/** A change of pins alone keeps the verification that there is. */
function verify(job: Job): Verification {
  const old = verification?.job;
  const isSame = old?.proofs === job.proofs && old.bases === job.bases && old.budget === job.budget;
  if (!verification || !isSame) {
    stop();
    verification = new Verification(job, () => {
      if (isWorking) showProgress(verification?.progress);
    });
  }
  return verification;
}

function stop(): void {
  verification?.stop();
  verification = undefined;
}

async function update(): Promise<void> {
  const own = ++revision;
  const proofs = inputs.proofs;
  const isNew = proofs !== verification?.job.proofs;
  const finish = (show: () => void) => {
    if (own !== revision) return;
    isWorking = false;
    show();
    if (isNew && proofs.length > 0) reveal();
  };
  try {
    if (isNew) stop();
    const job = inputs.job();
    if (proofs.length === 0) {
      finish(showIdle);
      return;
    }
    const current = verify(job);
    isWorking = true;
    showProgress(current.progress);
    if (isNew) reveal();
    const report = await current.judge(await inputs.pins());
    finish(() => {
      showReport(report);
    });
  } catch (error) {
    finish(() => {
      showProblem(error instanceof Error ? error.message : String(error));
    });
  }
}

void update();
