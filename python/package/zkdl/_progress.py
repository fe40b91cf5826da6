"""Progress on standard error."""

import sys
from typing import Any, Self

from tqdm import tqdm

from ._findings import Findings


class Bar:
    """One progress bar. With `shown` None, it appears only on a terminal or in a notebook."""

    def __init__(
        self,
        shown: bool | None,
        findings: Findings | None = None,
        unit: str = "step",
        work: str = "training",
    ) -> None:
        if shown is None:
            shown = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._shown = shown
        self._findings = findings or Findings()
        self._unit, self._work = unit, work
        self._stage = ""
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._bar is not None:
            if failure is None:
                self.show("done", self._bar.total, self._bar.total)
            self._bar.close()

    def show(self, stage: str, done: int, total: int, loss: float | None = None) -> None:
        if not self._shown:
            return
        stage = self._work if stage == "training" else stage
        if self._bar is None:
            # Steps come in bursts between proofs, so only the overall rate predicts the time left.
            self._bar = tqdm(
                desc=stage, initial=done, total=total, unit=self._unit, smoothing=0, miniters=1
            )
        elif stage == "preparing" and self._stage != stage and not done:
            # The next proof of a history begins, or the pass that proves an answer.
            self._bar.reset(total)
        if loss is not None:
            self._bar.set_postfix(loss=loss, refresh=False)
        # A chunk is proved after its steps were counted as trained.
        self._bar.update(max(done - self._bar.n, 0))
        if stage != self._stage:
            self._stage = stage
            self._bar.set_description(stage)

    def warn(self, message: str) -> None:
        self._findings.warn([message])

    def stopping(self) -> None:
        if self._bar is not None:
            self._bar.set_description("stopping after this chunk (Ctrl-C again not to wait)")
