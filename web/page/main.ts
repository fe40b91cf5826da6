// Keeps the result in step with the form: each change takes the verdict away before anything else.

import { Inputs } from "./inputs";
import { reveal, showIdle, showProblem, showProgress, showReport } from "./result";
import { Verification } from "./verification";

const inputs = new Inputs(() => void update());
let verification: Verification | undefined;
/** Counts the form's changes. Work that began under an earlier one shows nothing. */
let revision = 0;
let isWorking = false;

/** The verification of `proof` under `budget`. A change of pins alone keeps the one that there is. */
function verify(proof: File, budget: number): Verification {
  if (verification?.proof !== proof || verification.budget !== budget) {
    stop();
    verification = new Verification(proof, budget, () => {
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
  const proof = inputs.proof;
  const isNew = proof !== verification?.proof;
  const finish = (show: () => void) => {
    if (own !== revision) return;
    isWorking = false;
    show();
    if (isNew && proof) reveal();
  };
  try {
    if (isNew) stop();
    const budget = inputs.budget();
    if (!proof) {
      finish(showIdle);
      return;
    }
    const current = verify(proof, budget);
    isWorking = true;
    showProgress(current.progress);
    if (isNew) reveal();
    const report = await current.judge(await inputs.pins());
    finish(() => {
      showReport(proof, report);
    });
  } catch (error) {
    finish(() => {
      showProblem(error instanceof Error ? error.message : String(error));
    });
  }
}

void update();
