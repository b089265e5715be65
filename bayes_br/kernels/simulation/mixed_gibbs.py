"""The chain of `gibbs` for a max-mixture, max(a X, (1 - a) Y), where Y is the inversion of X'.

X and X' each have their storms, and at each observed site one part *wins*. Where X wins, X' is
hidden, somewhere above the *floor* at which Y would equal the observation. Where Y wins, X' is on
its floor and no storm of X owns the site. The `latent` values of X' are part of the state.
"""

from math import e

import numpy as np

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array, Indices, fast_kernel, kernel
from bayes_br.kernels.simulation import gibbs
from bayes_br.kernels.simulation.gibbs import NOBODY, Kept, Observed, State, new_storm, unused
from bayes_br.kernels.simulation.shapes import Shape

Part = tuple[Observed, State]
"""With k sites, its state needs room for 2 k + 2 storms."""

_NO_LIMIT = 1e300


@kernel
def run_mixed_chain(
    shape: Shape,
    x: Part,
    y: Part,
    floors: Array,
    odds: Array,
    kept: int,
    thin: int,
    rng: np.random.Generator,
) -> tuple[Kept, Kept]:
    """Every `thin`th state of X and of X'. `odds` multiply X's density at each site."""
    k, room = len(floors), len(x[1].owned)
    values, scales = np.empty((2, kept * k, k)), np.empty((2, kept * k))
    owned, n, m = np.zeros((2, kept, room), np.int64), 0, 0
    work, lower, block = np.empty((5, k)), np.empty((k, k)), np.empty(k, np.int64)
    by_storm = np.empty((3, room))
    for draw in range(kept):
        for _ in range(thin):
            for i in range(k):
                _move_site(shape, x, y, i, floors[i], odds[i], by_storm, rng)
            _redraw_hidden(shape, y, x[1].owner, floors, rng)
            for observed, state in (x, y):
                gibbs.move_storms(shape, observed, state, work, lower, block, rng)
        n = gibbs.record(x[1], values[0], scales[0], owned[0, draw], n)
        m = gibbs.record(y[1], values[1], scales[1], owned[1, draw], m)
    return (values[0, :n], scales[0, :n], owned[0]), (values[1, :m], scales[1, :m], owned[1])


@fast_kernel
def _move_site(
    shape: Shape,
    x: Part,
    y: Part,
    i: int,
    floor: float,
    odds: float,
    work: Array,
    rng: np.random.Generator,
) -> None:
    """Choose the part that wins at site i, and draw all storms' values there.

    With h for a reversed hazard, and exp(-H) for the chance that X' stays below its floor, X has
    the weight odds h_X (1 - exp(-H)), and Y has h_Y exp(-H).
    """
    (observed, state), x_wins = y, x[1].owner[i] != NOBODY
    x_means, means, sums = work[0], work[1], work[2]
    height, observed.latent[i] = observed.latent[i], floor
    h_x, of_x, _ = _contender(shape, x, i, x_wins, x_means, sums, rng)
    h_y, of_y, free = _contender(shape, y, i, not x_wins, means, sums, rng)
    of_lone, best = _lone_storms(shape, y, i, height, x_wins, free, rng)
    total, root = of_lone, np.sqrt(observed.precision[i, i])
    for j in range(len(sums)):
        if state.owned[j]:
            total += _minus_log_cdf((floor - means[j]) * root / state.scales[j])
        sums[j] = total
    above = -np.expm1(-total)
    for_x, for_y = odds * h_x * above, h_y * np.exp(-total)
    if rng.random() * (for_x + for_y) < (for_y if x_wins else for_x):
        x_wins = not x_wins
    top = floor
    if x_wins:
        # The mark finds the first storm in the list that passes the floor. Later ones are free.
        mark = min(-np.log1p(-above * rng.random()), total)
        of_y = best if mark <= of_lone else NOBODY
        top = floor if of_y == NOBODY else state.values[of_y, i]
        for j in range(len(sums)):
            if state.owned[j] and sums[j] >= mark:
                sd = state.scales[j] / root
                limit = (means[j] - floor) / sd if of_y == NOBODY else _NO_LIMIT
                value = means[j] - sd * gibbs.normal_below(limit, rng)
                if of_y == NOBODY or value > top:
                    top, of_y = value, j
    observed.latent[i] = top
    gibbs.settle(x[0], x[1], i, of_x if x_wins else NOBODY, x_means, rng)
    gibbs.settle(observed, state, i, of_y, means, rng)


@fast_kernel
def _contender(
    shape: Shape,
    part: Part,
    i: int,
    wins: bool,
    means: Array,
    sums: Array,
    rng: np.random.Generator,
) -> tuple[float, int, int]:
    """A part's reversed hazard at site i, the storm that would own the site, and the next room."""
    observed, state = part
    room, owner = unused(state.owned, 0), state.owner[i]
    total = gibbs.release(observed, state, i, means, sums)
    lone, rate = owner if wins and not state.owned[owner] else room, observed.rates[i]
    if lone == room and not new_storm(shape, observed, state, i, room, rng):
        rate = 0.0
    mark = rng.random() * (total + rate)
    return total + rate, gibbs.pick(state.owned, sums, mark) if mark < total else lone, room + 1


@fast_kernel
def _lone_storms(
    shape: Shape,
    y: Part,
    i: int,
    height: float,
    is_hidden: bool,
    free: int,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """The share in H of the storms that pass the floor at site i alone, and the highest of them.

    Their rate is unknown, so they are drawn with decoys, m times as many in all, and each is then
    real with the chance 1 / m. Above the present `height` there are only decoys. Any m > 1 is
    exact, and a large one keeps the chain moving where the floor is very low or very high.
    """
    (observed, state), owner = y, y[1].owner[i]
    floor = observed.latent[i]
    last = np.exp(-shape.log_of(floor))
    present, m = min(np.exp(-shape.log_of(height)), last), 1 + np.sqrt(last) + 1 / last
    # The former owner's room must not be written over.
    state.owned[owner] += 1
    room = unused(state.owned, free)
    other = unused(state.owned, room + 1)
    state.owned[owner] -= 1
    arrival, total, best = 0.0, 0.0, NOBODY
    while arrival < last:
        is_higher, found = arrival < present, NOBODY
        arrival += rng.standard_exponential() / (m - is_higher)
        if is_higher and arrival >= present:
            arrival, found = present, owner if is_hidden and not state.owned[owner] else NOBODY
        elif arrival < last and _arrives(shape, y, i, arrival, room, rng):
            found = room
        if found != NOBODY:
            # It is the highest real one with this chance, given that one so far is real.
            chance = np.exp(-total) / m
            total -= np.log1p(-1 / m)
            if best == NOBODY or -np.expm1(-total) * rng.random() < chance:
                best = found
                room, other = (other, room) if found == room else (room, other)
    observed.latent[i] = floor
    return total, best


@fast_kernel
def _redraw_hidden(
    shape: Shape, y: Part, x_owner: Indices, floors: Array, rng: np.random.Generator
) -> None:
    """Simulate afresh the storms of X' that own only hidden sites, and keep them if high enough.

    Under strong dependence, steps at single sites would take long to change the level of X'.
    """
    observed, state = y
    latent, owner, owned = observed.latent.copy(), state.owner.copy(), np.zeros_like(state.owned)
    trial = Observed(latent, *observed[1:]), state
    room = unused(state.owned, 0)
    for i in range(len(floors)):
        if x_owner[i] == NOBODY:
            owned[owner[i]] += 1
        else:
            latent[i], owner[i] = _NO_LIMIT, NOBODY
    for i in range(len(floors)):
        if owner[i] == NOBODY:
            top, arrival = floors[i], rng.standard_exponential()
            for j in range(len(owned)):
                if owned[j] and state.values[j, i] > top:
                    top, owner[i] = state.values[j, i], j
            while -np.log(arrival) > shape.log_of(top):
                if _arrives(shape, trial, i, arrival, room, rng):
                    top, owner[i], room = latent[i], room, unused(state.owned, room + 1)
                arrival += rng.standard_exponential()
            if owner[i] == NOBODY:
                return
            latent[i] = top
            owned[owner[i]] += 1
    for i in range(len(floors)):
        observed.latent[i], state.owner[i] = latent[i], owner[i]
    for j in range(len(owned)):
        state.owned[j] = owned[j]


@fast_kernel
def _arrives(
    shape: Shape, part: Part, i: int, arrival: float, j: int, rng: np.random.Generator
) -> bool:
    """Draw storm j with the height 1 / arrival at site i. Is it below all the other sites?"""
    observed, state = part
    # This inverts `log_of`, which is the identity or else a multiple of the logarithm.
    observed.latent[i] = arrival ** (-1 / shape.log_of(e)) if shape.unit() else -np.log(arrival)
    return new_storm(shape, observed, state, i, j, rng)


@fast_kernel
def _minus_log_cdf(x: float) -> float:
    """-log Phi(x), which is never quite 0."""
    above, below = special.mills_fraction(min(abs(x), 1e15))
    log_tail = special.log(above / below) - 0.5 * x * x - special.LOG_SQRT_2PI
    return -log_tail if x <= 0 else -np.log1p(-special.exp(log_tail))
