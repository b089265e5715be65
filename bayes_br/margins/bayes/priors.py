"""The default priors of the margins."""

from bayes_br.inference.priors import Prior, Priors
from bayes_br.kernels.gev.newton import LOWEST_SHAPE
from bayes_br.margins.spec import MarginalSpec

# The first two say "standard" so that nobody gives them a prior in the data's units.
INTERCEPT_PRIORS = {"loc": "standard_loc", "scale": "standard_log_scale", "shape": "shape"}

_QUANTITIES = {"loc": "(loc - mean) / sd", "scale": "log(scale / sd)", "shape": "the shape"}
_INTERCEPT_SD = {"loc": 3.0, "scale": 2.0, "shape": 0.3}
_SLOPE_SD = {"loc": 1.0, "scale": 0.5, "shape": 0.1}
# The prior means of the standard deviations of the smooth field, and of each site's own part.
_FIELD_SD = {"loc": 1.0, "scale": 0.4, "shape": 0.08}
_SITE_SD = {"loc": 0.25, "scale": 0.1, "shape": 0.04}


def default_priors(spec: MarginalSpec) -> Priors:
    """Weak priors for standardised values and an orthonormal basis, so that units do not matter."""
    rows = {}
    for name, terms in spec.design.terms.items():
        quantity = "(mean - loc) / sd" if (name, spec.sign) == ("loc", -1) else _QUANTITIES[name]
        intercept = Prior("Normal", mu=0, sigma=_INTERCEPT_SD[name])
        if name == "shape" and spec.margins.pooling == "none":
            # Ties at a site's largest or smallest value make its posterior improper further out.
            bounds = {"lower": LOWEST_SHAPE, "upper": 1.0}
            intercept = Prior("TruncatedNormal", mu=0, sigma=_INTERCEPT_SD[name], **bounds)
        rows[INTERCEPT_PRIORS[name]] = intercept, f"the average of {quantity}"
        if terms.design.size > 1:
            slopes = Prior("Normal", mu=0, sigma=_SLOPE_SD[name])
            rows[f"{name}_slopes"] = slopes, f"the change in {quantity} for one sd of each term"
        if spec.margins.pooling == "partial":
            # A Gamma of order 2 vanishes at 0, so sites are never taken to be exactly alike.
            field, site = (
                Prior("Gamma", alpha=2, beta=2 / sd[name]) for sd in (_FIELD_SD, _SITE_SD)
            )
            rows[f"{name}_field_sd"] = field, f"the sd of the smooth field in {quantity}"
            rows[f"{name}_site_sd"] = site, f"the sd of each site's own part in {quantity}"
    if spec.shared.size:
        about = "the change in loc / scale, or in log scale, for one sd of each shared term"
        rows["shared_slopes"] = Prior("Normal", mu=0, sigma=_SLOPE_SD["scale"]), about
    return Priors(rows)
