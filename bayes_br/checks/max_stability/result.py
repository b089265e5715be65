"""What the max-stability test returns."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayes_br.data.selections import month_names
from bayes_br.inference.display import Card, Displayed


@dataclass(frozen=True, eq=False, repr=False)
class MaxStabilityTest(Displayed):
    """The outcome of `max_stability_test`.

    Attributes
    ----------
    variants : pandas.DataFrame
        The `statistic` and `pvalue` of both variants, which share their replicates.
    replicates : xarray.DataArray
        The statistic in each replicate that succeeded, by `variant` and `replicate`.
    maxima : xarray.DataArray
        The block maxima that were tested, (time, site).
    variant : str
        The variant that `statistic`, `pvalue`, `null_distribution` and `rejected` refer to.
    level, threshold : float
        As they were given.
    months : tuple of int
        The calendar months that were asked for; empty for all.
    n_angles : int
        The time steps above the threshold, on which the angular measure rests.
    n, n_failed : int
        The replicates that were run, and those whose margins could not be refitted.
    random_seed : int
        Gives the same test again.
    warnings : tuple of str
        Every warning that the test gave.

    Examples
    --------
    >>> values = np.random.default_rng(1).gumbel(size=(3000, 5))
    >>> simulated = xr.DataArray(values, dims=("time", "site"))
    >>> br.max_stability_test(simulated, 100, n=19, progressbar=False).variants.shape
    (2, 2)
    """

    variants: pd.DataFrame
    replicates: xr.DataArray
    maxima: xr.DataArray
    variant: str
    level: float
    threshold: float
    months: tuple[int, ...]
    n_angles: int
    n: int
    n_failed: int
    random_seed: int
    warnings: tuple[str, ...]

    @property
    def statistic(self) -> float:
        """The Anderson-Darling distance of the maximum over sites from a Gumbel law."""
        return float(self.variants["statistic"][self.variant])

    @property
    def pvalue(self) -> float:
        """(1 + replicates whose statistic is as large) / (1 + replicates)."""
        return float(self.variants["pvalue"][self.variant])

    @property
    def null_distribution(self) -> xr.DataArray:
        """The statistic in each replicate."""
        return self.replicates.sel(variant=self.variant)

    @property
    def rejected(self) -> bool:
        """Whether the p-value is at most `level`."""
        return self.pvalue <= self.level

    def __card__(self) -> Card:
        maxima = self.maxima
        data = f"{maxima.sizes['time']:,} block maxima at {maxima.sizes['site']:,} sites"
        data += f" ({month_names(self.months)})" if self.months else ""
        failed = f", and {self.n_failed:,} that failed" if self.n_failed else ""
        verdict = "rejected" if self.rejected else "not rejected"
        facts = {
            "data": f"simulated: {data}" if maxima.attrs.get("simulated") else data,
            "angles": f"{self.n_angles:,} time steps above the {self.threshold:g} quantile",
            "replicates": f"{self.replicates.sizes['replicate']:,}{failed}",
            "statistic": f"{self.statistic:.3f} (Anderson-Darling, variant {self.variant!r})",
            "p-value": f"{self.pvalue:.3g}",
            "max-stability": f"{verdict} at the {100 * self.level:g}% level",
        }
        return Card("Max-stability test", facts, notes=self.warnings)
