"""What the families that rest on a correlation function share."""

from bayes_br.dependence.copulas.declared import EXPONENT, IDENTITY, ORDER, Declared, Link
from bayes_br.dependence.copulas.max_stable import MaxStable, Step
from bayes_br.errors import check_choice
from bayes_br.inference.priors import Prior
from bayes_br.kernels.pairwise import variograms

NUGGET_SHARE = Declared(
    "nugget",
    Prior("Beta", alpha=1, beta=2),
    link=IDENTITY,
    varying=Link("logit"),
    bounds=(0.0, 1.0),
    limits=(-0.25, 0.99),
    starts=(0.02, 0.2),
    at_limit="the sites have almost nothing in common at any distance",
)

_CORRELATIONS = {
    "powered_exponential": Step(variograms.powered_exponential, (EXPONENT,)),
    "cauchy": Step(variograms.cauchy, (ORDER,)),
    "matern": Step(variograms.matern, (ORDER,), variograms.matern_table),
}


class CorrelationCopula(MaxStable):
    """A copula whose variogram is a correlation by name, which a nugget shrinks."""

    nugget_effect = Step(variograms.shared_nugget, (NUGGET_SHARE,))

    def __init__(self, correlation: str) -> None:
        check_choice("correlation", correlation, _CORRELATIONS)
        self.correlation = correlation

    # Looked up, and not stored, so that it travels to another process without its kernels.
    @property
    def variogram(self) -> Step:  # type: ignore[override]
        return _CORRELATIONS[self.correlation]
