"""A paragraph of methods, with its references, that a paper can take as it stands."""

import re

from bayes_br.data.extremes import noun_for
from bayes_br.dependence.families import Inverted, MaxMixture
from bayes_br.dependence.result import dependence_of, is_joint
from bayes_br.inference.frozen import spec_of
from bayes_br.margins.description import Margins, margin_formulas
from bayes_br.report.case import Case

_REFERENCES = {
    "Dombry et al.": "Dombry, C., Engelke, S. and Oesting, M. (2016). Exact simulation of "
    "max-stable processes. Biometrika 103, 303-317.",
    "Ferro and Segers": "Ferro, C. A. T. and Segers, J. (2003). Inference for clusters of extreme "
    "values. Journal of the Royal Statistical Society B 65, 545-556.",
    "Hoffman and Gelman": "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively "
    "setting path lengths in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, "
    "1593-1623.",
    "Koh et al.": "Koh, J., Koch, E. and Davison, A. C. (2022). Space-time extremes of severe US "
    "thunderstorm environments. arXiv:2201.05102.",
    "Padoan et al.": "Padoan, S. A., Ribatet, M. and Sisson, S. A. (2010). Likelihood-based "
    "inference for max-stable processes. Journal of the American Statistical Association 105, "
    "263-277.",
    "Ribatet et al.": "Ribatet, M., Cooley, D. and Davison, A. C. (2012). Bayesian inference from "
    "composite likelihoods, with an application to spatial extremes. Statistica Sinica 22, "
    "813-845.",
    "Wadsworth and Tawn": "Wadsworth, J. L. and Tawn, J. A. (2012). Dependence modelling for "
    "spatial extremes. Biometrika 99, 253-272.",
}
_FAMILIES = {
    "BrownResnick": "Brown-Resnick",
    "ExtremalT": "extremal-t",
    "GeometricGaussian": "geometric Gaussian",
}
_POOLINGS = {
    "none": "at each site",
    "shape": "at each site, with one shape parameter for all sites",
    "complete": "with coefficients common to all sites",
}


def methods_of(case: Case) -> tuple[str, list[str]]:
    """The paragraph, and the works that it cites."""
    posterior, spec = case.posterior, spec_of(case.posterior.model)
    facts, versions = posterior.__card__().facts, posterior.versions
    family, pairs = spec.dependence, spec.pairs
    kind = "a max-stable field"
    name = type(getattr(family, "family", family)).__name__
    name = _FAMILIES.get(name, name)
    if isinstance(family, Inverted | MaxMixture):
        kind = "an inverted max-stable field" if isinstance(family, Inverted) else "a max-mixture"
        kind += " (Wadsworth and Tawn, 2012)"
    chains, draws, sampler = re.split(
        " x | by ", str(facts["draws"]).partition(", seed")[0], maxsplit=2
    )
    sample = f"{int(chains) * int(draws):,} posterior draws"
    if "NUTS" in sampler:
        sample += f" from {chains} chains of the No-U-Turn sampler (Hoffman and Gelman, 2014)"
    else:
        sample += f", by the method {sampler!r}"
    priors = "; ".join(f"{name}, {prior}" for name, prior in posterior.priors.items())
    sentences = [
        f"We modelled {'simulated ' * case.simulated}{case.extent}, following Koh et al. (2022).",
        _margins(case),
        _censoring(case),
        f"Their spatial dependence was {kind}, of the {name} family; in the software's notation, "
        f"{family!r}.",
        f"It was fitted {'together with' if is_joint(posterior) else 'after'} the margins by "
        f"pairwise likelihood (Padoan et al., 2010), over {len(pairs):,} pairs of sites up to "
        f"{pairs.distances.max():,.4g} {spec.distance_units.strip('1') or 'units'} apart.",
        _calibration(dependence_of(posterior)[1].details["calibration"]),
        f"The priors were: {priors}." if priors else "",
        f"Inference rests on {sample} ({posterior.diagnostics}).",
        "Risks were estimated from exact simulations of the field (Dombry et al., 2016), with "
        "blocks independent given the covariates.",
        "Their 90% intervals allow for the errors of both the margins and the dependence."
        if spec.marginal
        else "",
        "We checked the model by comparing counts of joint exceedances in the record with those in "
        "simulated records." * (case.backtest is not None),
        f"The software was bayes_br {versions['bayes_br']}"
        + (f", with PyMC {versions['pymc']}." if "pymc" in versions else "."),
    ]
    text = " ".join(filter(None, sentences))
    return text, [entry for authors, entry in _REFERENCES.items() if authors in text]


def _calibration(description: str) -> str:
    """From a description such as "jackknife, 37 refits; centre from 19 replicates (parametric)"."""

    def in_words(text: str) -> str:
        text = re.sub(r"jackknife, (\d+) refits", r"a jackknife over \1 groups of years", text)
        text = re.sub(r"bootstrap (\(.*\)), (\d+) replicates", r"\2 replicates \1", text)
        return re.sub(r"replicates \((.*)\)", r"\1 bootstrap replicates", text)

    if not re.search("jackknife|bootstrap", description):
        return f"The likelihood's calibration was: {description}."
    width, _, centre = map(in_words, description.partition("; centre from "))
    centre = centre or "the same" * ("bootstrap" in width)
    return (
        "For use in a posterior, the likelihood was adjusted (Ribatet et al., 2012) to the "
        f"estimate's sampling variance, from {width}"
        + (f", and to its bias, from {centre}." if centre else ".")
    )


def _censoring(case: Case) -> str:
    if not (spec := spec_of(case.posterior.model)).threshold:
        return ""
    index = (
        f" The extremal index (Ferro and Segers, 2003) was {case.posterior.extremal_index:.2f}, "
        "and yearly probabilities allow for that clustering in time."
    )
    censored = f"Values that did not pass their {spec.threshold:g} quantile were censored."
    return censored + index * spec.has_single_events


def _margins(case: Case) -> str:
    spec, noun = spec_of(case.posterior.model), noun_for(case.maxima)
    if spec.marginal is None or not isinstance(margins := spec.margins, Margins):
        if spec.margins == "ranks":
            return f"The {noun} were put on a common scale by their ranks at each site."
        return f"The {noun} were taken to have standard Fréchet margins."
    formulas = margin_formulas(margins)
    names = {"loc": "location", "scale": "log scale" if "scale" in formulas else "scale"}
    terms = [
        f"{names.get(name, name)} {'' if name in formulas else 'fixed at '}{value}"
        for name in ("loc", "scale", "shape")
        if (value := getattr(margins, name)) != "~ 1"
    ]
    terms += [f"changes in location and scale that all sites share {margins.shared}"] * bool(
        margins.shared
    )
    laws = f"Generalised extreme-value distributions for {noun}"
    if margins.threshold:
        laws = f"Generalised Pareto tails beyond the {margins.threshold:g} quantile"
    return (
        f"{laws} were fitted "
        f"{_POOLINGS[margins.pooling]}{', in each calendar month' * spec.marginal.by_month}"
        f"{' (' + '; '.join(terms) + ')' if terms else ''}."
    )
