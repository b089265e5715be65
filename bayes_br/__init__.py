"""Space-time max-stable models of extremes, in PyMC and by pairwise likelihood.

The names in `__all__` are the public interface; everything else is internal. Each is imported
when it is first used, so that PyMC and Numba load only for the work that needs them.
"""

from typing import TYPE_CHECKING, Any

from bayes_br.version import __version__

if TYPE_CHECKING:
    from bayes_br import plot
    from bayes_br.data import download

_HOMES = {
    "BayesBRWarning": "errors",
    "ConvergenceError": "errors",
    "DataError": "errors",
    "block_maxima": "data.blocks",
    "example_maxima": "data.example",
    "prod": "data.blocks",
    "read_enso": "data.enso",
    "read_maxima": "data.reading",
    "read_series": "data.reading",
    "BrownResnick": "spec.families.brown_resnick",
    "Smith": "spec.families.smith",
    "Schlather": "spec.families.schlather",
    "ExtremalT": "spec.families.extremal_t",
    "Margins": "spec.margins",
    "Prior": "spec.priors",
    "compare_intervals": "results.intervals",
    "Fit": "frequentist.fit",
    "Bootstrap": "frequentist.bootstrap",
    "MarginalFit": "frequentist.marginal_fit",
    "compare": "frequentist.selection",
    "max_stability_test": "frequentist.max_stability",
    "GEV": "bayes.gev",
    "Posterior": "bayes.posterior",
    "MarginalPosterior": "bayes.marginal_posterior",
    "pairwise_loglik": "bayes.potential",
    "Model": "model",
    "MarginalModel": "marginal_model",
    "load": "loading",
    "madogram": "explore.madogram",
    "chi": "explore.chi",
    "cluster_sites": "explore.regions",
    "split_sites": "explore.regions",
    "validate": "explore.validation",
    "predictive_check": "explore.predictive",
    "study": "case_study.run",
}
_MODULES = {"plot": "plot", "download": "data.download"}

__all__ = ["__version__", "download", "plot", *_HOMES]


def __getattr__(name: str) -> Any:
    from importlib import import_module

    if name in _MODULES:
        return import_module(f"bayes_br.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"bayes_br.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayes_br' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
