"""What `Fit` and `Bootstrap` share: the margins of the two-step fit."""

from functools import cached_property

import numpy as np
import pandas as pd

from bayes_br.dependence.fitting.two_step import TwoStep, simulator_at
from bayes_br.dependence.risk.questions import RiskResult
from bayes_br.dependence.spec import DependenceModel
from bayes_br.kernels.compile import Array
from bayes_br.margins.fit import MarginalFit


class TwoStepResult(RiskResult):
    """A result whose margins are those of the two-step fit."""

    def __init__(self, model: DependenceModel, two_step: TwoStep) -> None:
        super().__init__(model, two_step.warnings, two_step.branch)
        self._two_step = two_step

    @cached_property
    def margins(self) -> MarginalFit | None:
        """The fitted margins, or None where they are known or taken by ranks."""
        maximum = self._two_step.step_one.maximum
        return None if maximum is None else MarginalFit(self.model, maximum)

    def _margin_variables(self) -> tuple[str, ...]:
        return self._two_step.step_one.variables

    def _simulate(self, table: pd.DataFrame | None, size: int, rng: np.random.Generator) -> Array:
        basis = self._spec.parameters.basis_at(table)
        log_z = simulator_at(self._spec, self._centre(), basis).draw(rng, size)
        return self._two_step.step_one.to_data_scale(log_z, table)
