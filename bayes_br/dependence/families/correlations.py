"""What the families that rest on a correlation function share."""

from bayes_br.dependence.families.declared import EXPONENT, IDENTITY, ORDER, Declared, Link
from bayes_br.dependence.families.law import Law, Step
from bayes_br.errors import check_choice
from bayes_br.inference.priors import Prior
from bayes_br.kernels.pairwise import curves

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

_CURVES = {
    "powered_exponential": Step(curves.powered_exponential, (EXPONENT,)),
    "cauchy": Step(curves.cauchy, (ORDER,)),
    "matern": Step(curves.matern, (ORDER,), curves.matern_table),
}


class CorrelationLaw(Law):
    """A law whose curve is a correlation by name, which a nugget shrinks."""

    blend = Step(curves.shared_nugget, (NUGGET_SHARE,))

    def __init__(self, correlation: str) -> None:
        check_choice("correlation", correlation, _CURVES)
        self.correlation = correlation

    # Looked up, and not stored, so that a law travels to another process without its kernels.
    @property
    def curve(self) -> Step:  # type: ignore[override]
        return _CURVES[self.correlation]
