"""How strongly a fitted model ties two places together: theta, chi, eta and concurrence."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from bayes_br.dependence.answers import Answers, leading
from bayes_br.dependence.families.base import check_max_stable, lags_towards
from bayes_br.dependence.families.law import Values
from bayes_br.errors import DataError, check_choice
from bayes_br.inference.quantity import Quantity
from bayes_br.kernels.compile import Array

EDGE = 1e-15

_MOST_SITES = 100


class Coefficients(Answers):
    """Each question takes either a `distance`, or `sites` for every pair of some places."""

    def extremal_coefficient(
        self,
        distance: ArrayLike | None = None,
        direction: float | None = 0,
        prob: float = 0.9,
        *,
        sites: Any = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """theta, from 1 (complete dependence) to 2 (independence), with covariates as for `range`.

        Parameters
        ----------
        distance
            A number or a list. Where the model has `axes` or a range that varies over space, it
            is on level ground, and at the range's mean over the sites.
        direction
            In degrees anticlockwise from east. With None, `distance` is |A h|, the distance in
            the space where the field is isotropic; see `effective_distance`.
        sites
            In place of `distance`: labels, or a table of places. The answer is for each pair of
            them, along `site` and `other_site`.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> br.Model(fields, br.BrownResnick()).fit().extremal_coefficient([1, 2])["upper"].dims
        ('distance',)
        """
        check_max_stable(self._spec.dependence, "The extremal coefficient")
        return self._theta(distance, direction, prob, sites=sites, **covariates)

    def chi(
        self,
        distance: ArrayLike | None = None,
        u: ArrayLike = 0.9,
        *,
        statistic: str = "chi",
        direction: float | None = 0,
        prob: float = 0.9,
        sites: Any = None,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """chi(u) at quantiles `u`, as `br.chi` defines it: 1 is complete dependence, and 0 none.

        It is 2 - theta at every level for a max-stable field, and falls to 0 for an inverted one.
        `statistic="chi_prime"` is the probability that one site passes u, given that the other
        does. `at` takes covariates whose names are keywords here; the rest is as for
        `extremal_coefficient`.

        Examples
        --------
        >>> family = br.Inverted(br.BrownResnick(2, 1))
        >>> fields = family.simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> fit = br.Model(fields, br.Inverted(br.BrownResnick())).fit()
        >>> fit.chi([1, 2], u=[0.9, 0.99])["estimate"].dims
        ('u', 'distance')
        """
        check_choice("statistic", statistic, ("chi", "chi_prime"))
        levels, given = checked_levels(u), {**covariates, **(at or {})}
        theta = self._theta(distance, direction, prob, sites=sites, **given)
        name = "u_level" if "u" in theta.coords else "u"
        along = xr.DataArray(levels, {name: levels}).squeeze(() if np.ndim(u) else name)
        inverted = self._spec.parameters.law.inverted
        about = "chi(u)" if statistic == "chi" else "chi'(u)"
        return _falling(theta, lambda t: chi_of(t, along, inverted)[statistic], about)

    def eta(
        self,
        distance: ArrayLike | None = None,
        *,
        direction: float | None = 0,
        prob: float = 0.9,
        sites: Any = None,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """The coefficient of tail dependence, with the arguments of `chi`.

        Two sites both pass a level of small probability p about as often as p^(1 / eta). It is
        1/2 for independence, 1 / theta for an inverted field, and 1 for any max-stable one.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> float(br.Model(fields, br.BrownResnick()).fit().eta(1)["estimate"])
        1.0
        """
        theta = self._theta(distance, direction, prob, sites=sites, **{**covariates, **(at or {})})
        power = -1 if self._spec.parameters.law.inverted else 0
        return _falling(theta, lambda t: t**power, "coefficient of tail dependence")

    def concurrence(
        self,
        distance: ArrayLike | None = None,
        *,
        direction: float | None = 0,
        prob: float = 0.9,
        sites: Any = None,
        at: Mapping[str, Any] | None = None,
        **covariates: Any,
    ) -> xr.Dataset:
        """The probability that one event gives the maximum at both sites. Arguments as for `chi`.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> br.Model(fields, br.BrownResnick()).fit().concurrence([1, 2])["estimate"].dims
        ('distance',)
        """
        check_max_stable(self._spec.dependence, "Concurrence")
        measure, given = self._spec.parameters.law.concurrence, {**covariates, **(at or {})}
        return self._of_pairs(measure, 0, "concurrence", distance, direction, prob, sites, given)

    def _theta(
        self,
        distance: ArrayLike | None,
        direction: float | None = 0,
        prob: float = 0.9,
        /,
        sites: Any = None,
        **given: Any,
    ) -> xr.Dataset:
        """That of the max-stable field. An inverted field has the same madogram as that one."""
        measure, name = self._spec.parameters.law.theta, "extremal coefficient"
        return self._of_pairs(measure, 1, name, distance, direction, prob, sites, given)

    def _of_pairs(
        self,
        measure: Callable[[Array, Values], Array],
        least: float,
        name: str,
        distance: ArrayLike | None,
        direction: float | None,
        prob: float,
        sites: Any,
        covariates: Mapping[str, Any],
    ) -> xr.Dataset:
        """A measure that lies between `least` and one more, with intervals on the logit scale."""
        if (distance is None) == (sites is None):
            raise DataError("Give either a distance, or sites= for the pairs of some places.")
        parameters, law = self._spec.parameters, self._spec.parameters.law
        grid = self._grid(self._spec.covariate_names, covariates)
        basis = parameters.basis_at(grid.table)
        if distance is not None:
            lags = lags_towards(distance, direction)
            along = leading("distance", distance, self._spec.distance_units)
        else:
            table = self._table_of_sites(sites)
            if len(table) > _MOST_SITES:
                raise DataError(
                    f"sites= has {len(table):,} places, and every pair of at most {_MOST_SITES} "
                    "can be given. Ask for fewer at a time."
                )
            places, labels = parameters.places(table), table.index.to_numpy(str)
            along = {dim: xr.Variable(dim, labels) for dim in ("site", "other_site")}

        def on_logit_scale(psi: Array) -> Array:
            if distance is not None and direction is None:
                settings = parameters.isotropic_settings(psi, basis, self._branch)
            else:
                settings = parameters.valid_settings(psi, basis)
            found = []
            for part in np.array_split(settings, -(-len(psi) // 50)):
                rows = part.reshape(-1, part.shape[-1])
                if distance is not None:
                    arguments = law.argument_at(lags, rows)
                else:
                    arguments = np.stack(
                        [law.arguments_between(places, r).ravel() for r in rows], 1
                    )
                values = measure(arguments, law.values(rows)).reshape(-1, *part.shape[:2])
                found.append(values.swapaxes(0, 1).reshape(len(part), -1))
            return logit(np.clip(np.vstack(found) - least, EDGE, 1 - EDGE))

        quantity = Quantity(on_logit_scale, lambda values: least + expit(values))
        return self._answer(quantity, prob, grid, along, {"long_name": name, "units": "1"})


def checked_levels(u: Any) -> Array:
    """Quantiles, each once and in order."""
    levels = np.ravel(u)
    if levels.dtype.kind != "f" or not levels.size or not np.all((levels > 0) & (levels < 1)):
        raise DataError(f"u must hold levels between 0 and 1, such as [0.5, 0.8], not {u!r}.")
    return np.unique(levels)


def chi_of(theta: Any, u: Any, inverted: bool) -> dict[str, Any]:
    """chi(u) and chi'(u), from theta of a field or of the one that it inverts."""
    below = 2 * u - 1 + (1 - u) ** theta if inverted else u**theta
    return {"chi": 2 - np.log(below) / np.log(u), "chi_prime": (1 - 2 * u + below) / (1 - u)}


def _falling(theta: xr.Dataset, function: Callable[[Any], Any], name: str) -> xr.Dataset:
    """The answer for a function that falls as theta rises."""
    ends = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
    about = {"long_name": name, "units": "1"}
    found = {new: function(theta[old]).assign_attrs(about) for new, old in ends.items()}
    return xr.Dataset(found, attrs=theta.attrs | about)
