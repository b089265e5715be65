"""The margins alone, as a model with three verbs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from bayes_br.data.layout import as_maxima
from bayes_br.data.screening import warn_unless_extremes
from bayes_br.errors import DataError, Remedy, check_choice, warn_each
from bayes_br.inference.display import Card, Displayed
from bayes_br.inference.frozen import FrozenModel, spec_of
from bayes_br.inference.priors import Prior, Priors, with_overrides
from bayes_br.margins.bayes.priors import default_priors
from bayes_br.margins.description import DEFAULT_MARGINS, Margins
from bayes_br.margins.field import check_partial
from bayes_br.margins.fit import MarginalFit
from bayes_br.margins.fitting.maximum import check_usable, fit_margins, left_out_message
from bayes_br.margins.spec import MarginalSpec
from bayes_br.margins.summary import described
from bayes_br.parallel import RandomSeed, resolve_seed

if TYPE_CHECKING:
    import pymc as pm

    from bayes_br.margins.bayes.posterior import MarginalPosterior


class MarginalModel(FrozenModel[MarginalSpec], Displayed):
    """GEV margins for one site or a whole region, without a model of their dependence.

    Parameters
    ----------
    maxima
        Block maxima: (time, site), a grid, or one series. NaN is missing. The sites need
        positions only for partial pooling, or for formulas that use them.
    margins
        The formulas and the pooling.
    covariates
        Series by name for the formulas, aligned with the maxima by date.
    crs
        The projection for longitude and latitude, if the automatic one will not do.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> years = np.arange(1921, 2021)
    >>> simulated = pd.Series(rng.gumbel(50 + 0.2 * (years - 1921), 5), index=years)
    >>> fit = br.MarginalModel(simulated, br.Margins(loc="~ year")).fit()
    >>> fit.summary().loc["loc_coef[year]", "estimate"].round(1).item()
    0.2
    >>> fit.return_level([10, 100], year=2020)["estimate"].dims
    ('return_period', 'site')
    """

    def __init__(
        self,
        maxima: Any,
        margins: Margins = DEFAULT_MARGINS,
        *,
        covariates: Any = None,
        crs: Any = None,
    ) -> None:
        partial = isinstance(margins, Margins) and margins.pooling == "partial"
        is_tail = getattr(margins, "threshold", None) is not None
        options = {"covariates": covariates, "crs": crs, "need_positions": partial}
        checked = as_maxima(maxima, may_be_daily=is_tail, **options)
        warn_unless_extremes(checked, is_tail)
        spec = MarginalSpec(checked, margins)
        if partial:
            check_partial(spec)
        super().__init__(spec)

    @property
    def maxima(self) -> xr.DataArray:
        """The data as (time, site), with the covariates as coordinates. It is read-only."""
        return spec_of(self).maxima

    @property
    def margins(self) -> Margins:
        """The formulas and the pooling."""
        return spec_of(self).margins

    @property
    def priors(self) -> Priors:
        """The default priors, as a table. `priors=` replaces any of them by name."""
        return default_priors(spec_of(self))

    def fit(self) -> MarginalFit:
        """Fit by maximum likelihood. Partial pooling has no such fit: use `sample`.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(3))
        >>> br.MarginalModel(simulated).fit().params["shape"].dims
        ('month', 'site')
        """
        return MarginalFit(self, fit_margins(spec_of(self)))

    def to_pymc(self, *, priors: Mapping[str, Prior] | None = None) -> "pm.Model":
        """The model in plain PyMC, with the values as an observed `GEV` called "maxima".

        With a threshold, the likelihood is the Potential "tail" instead.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(3))
        >>> br.MarginalModel(simulated).to_pymc().observed_RVs
        [maxima]
        """
        from bayes_br.margins.bayes.builder import plain_model
        from bayes_br.margins.bayes.density import POOLINGS

        chosen = with_overrides(self.priors, priors)
        self._check_bayesian()
        warn_each(left_out_message(spec_of(self)))
        return plain_model(POOLINGS[self.margins.pooling](spec_of(self), chosen))

    def sample(
        self,
        draws: int | None = None,
        *,
        priors: Mapping[str, Prior] | None = None,
        method: str = "nuts",
        log_likelihood: bool | None = None,
        random_seed: RandomSeed = None,
        progressbar: bool = True,
        **keywords: Any,
    ) -> "MarginalPosterior":
        """Sample the posterior of `to_pymc`, with the likelihood in a compiled kernel.

        Parameters
        ----------
        draws
            For each of the four chains, 1,000 by default.
        priors
            Replacements for some of `.priors`, by name.
        method
            "nuts". For a quick answer use `fit`.
        log_likelihood
            Whether `.idata` has each value's log-likelihood, for `az.loo`. By default it has if
            that takes under 400 MB.
        random_seed
            As in PyMC.
        **keywords
            For `pm.sample`, such as `tune` and `chains`.

        Examples
        --------
        >>> simulated = br.example_maxima().isel(site=slice(3))
        >>> post = br.MarginalModel(simulated).sample(random_seed=1)  # doctest: +SKIP
        """
        if method != "nuts":
            raise DataError(
                "The margins are sampled with ",
                Remedy("method", "nuts"),
                f", not {method!r}. For a quick answer with intervals, use .fit().",
            )
        check_choice("log_likelihood", log_likelihood, (None, True, False))
        chosen, seed = with_overrides(self.priors, priors), resolve_seed(random_seed)
        self._check_bayesian()
        keywords |= {"draws": 1000 if draws is None else draws, "progressbar": progressbar}
        from bayes_br.margins.bayes.sampling import sample_margins

        return sample_margins(self, chosen, seed, log_likelihood, **keywords)

    def _check_bayesian(self) -> None:
        if self.margins.pooling == "shape":
            raise DataError(
                Remedy("pooling", "shape"),
                " is fitted by maximum likelihood. Use .fit(), or its Bayesian counterpart ",
                Remedy("pooling", "partial"),
                ", which learns how alike the shapes are.",
            )
        check_usable(spec_of(self))

    def __card__(self) -> Card:
        return Card("GEV margins", described(spec_of(self)))
