from . import download, plot
from .bayes.gev import GEV
from .bayes.marginal_posterior import MarginalPosterior
from .bayes.posterior import Posterior
from .bayes.potential import pairwise_loglik
from .case_study.run import study
from .data.blocks import block_maxima, prod
from .data.enso import read_enso
from .data.example import example_maxima
from .data.reading import read_maxima, read_series
from .errors import BayesBRWarning, ConvergenceError, DataError
from .explore.chi import chi
from .explore.madogram import madogram
from .explore.predictive import predictive_check
from .explore.regions import cluster_sites, split_sites
from .explore.validation import validate
from .frequentist.bootstrap import Bootstrap
from .frequentist.fit import Fit
from .frequentist.marginal_fit import MarginalFit
from .frequentist.max_stability import max_stability_test
from .frequentist.selection import compare
from .loading import load
from .marginal_model import MarginalModel
from .model import Model
from .results.intervals import compare_intervals
from .spec.families.brown_resnick import BrownResnick
from .spec.families.extremal_t import ExtremalT
from .spec.families.schlather import Schlather
from .spec.families.smith import Smith
from .spec.margins import Margins
from .spec.priors import Prior
from .version import __version__

__all__ = [
    "GEV",
    "BayesBRWarning",
    "Bootstrap",
    "BrownResnick",
    "ConvergenceError",
    "DataError",
    "ExtremalT",
    "Fit",
    "MarginalFit",
    "MarginalModel",
    "MarginalPosterior",
    "Margins",
    "Model",
    "Posterior",
    "Prior",
    "Schlather",
    "Smith",
    "__version__",
    "block_maxima",
    "chi",
    "cluster_sites",
    "compare",
    "compare_intervals",
    "download",
    "example_maxima",
    "load",
    "madogram",
    "max_stability_test",
    "pairwise_loglik",
    "plot",
    "predictive_check",
    "prod",
    "read_enso",
    "read_maxima",
    "read_series",
    "split_sites",
    "study",
    "validate",
]
