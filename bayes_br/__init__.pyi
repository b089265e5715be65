from . import download, plot
from .case_study.run import study
from .checks.chi import chi
from .checks.concurrence import concurrence
from .checks.findings import findings
from .checks.madogram import madogram
from .checks.max_stability.test import max_stability_test
from .checks.placebo import placebo_test
from .checks.predictive import predictive_check
from .checks.regions import cluster_sites, split_sites
from .checks.stability import threshold_stability
from .checks.validation import validate
from .data.blocks import block_maxima, block_minima, prod
from .data.example import example_maxima
from .dependence.backtest.run import backtest
from .dependence.bayes.joint_potential import joint_potential
from .dependence.bayes.posterior import Posterior
from .dependence.bayes.potential import pairwise_loglik
from .dependence.families.brown_resnick import BrownResnick
from .dependence.families.extremal_t import ExtremalT
from .dependence.families.geometric_gaussian import GeometricGaussian
from .dependence.families.schlather import Schlather
from .dependence.families.smith import Smith
from .dependence.families.wrapped import Inverted, MaxMixture
from .dependence.fit import Fit
from .dependence.intervals import compare_intervals
from .dependence.model import Model
from .dependence.resampling.bootstrap import Bootstrap
from .dependence.resampling.jackknife import Jackknife
from .dependence.risk.totals.loss import Loss
from .dependence.risk.totals.result import Risk
from .dependence.selection import compare
from .errors import BayesBRWarning, ConvergenceError, DataError
from .inference.new_data.outlook import Outlook
from .inference.priors import Prior
from .io.indices.enso import read_enso
from .io.reading import read_maxima, read_minima, read_series
from .loading import load
from .margins.bayes.gev import GEV
from .margins.bayes.posterior import MarginalPosterior
from .margins.description import Margins
from .margins.fit import MarginalFit
from .margins.model import MarginalModel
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
    "GeometricGaussian",
    "Inverted",
    "Jackknife",
    "Loss",
    "MarginalFit",
    "MarginalModel",
    "MarginalPosterior",
    "Margins",
    "MaxMixture",
    "Model",
    "Outlook",
    "Posterior",
    "Prior",
    "Risk",
    "Schlather",
    "Smith",
    "__version__",
    "backtest",
    "block_maxima",
    "block_minima",
    "chi",
    "cluster_sites",
    "compare",
    "compare_intervals",
    "concurrence",
    "download",
    "example_maxima",
    "findings",
    "joint_potential",
    "load",
    "madogram",
    "max_stability_test",
    "pairwise_loglik",
    "placebo_test",
    "plot",
    "predictive_check",
    "prod",
    "read_enso",
    "read_maxima",
    "read_minima",
    "read_series",
    "split_sites",
    "study",
    "threshold_stability",
    "validate",
]
