"""A PyMC model's log density, compiled once for all models of the same form.

nutpie would compile a model again at every call. Here its data and its priors' numbers become
arguments, and its `ValueAndGradientOp` is cut out and called from Python. The code that remains
holds nothing of one data set, so it is found again: in memory, or in PyTensor's cache on disk.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors, clone_replace
from pytensor.graph.basic import equal_computations

from bayes_br.inference.sampling.compat import own_graph
from bayes_br.inference.sampling.op import ValueAndGradient, ValueAndGradientOp, guarded
from bayes_br.kernels.compile import Array


class CompiledDensity:
    """The log density and its gradient, at a flat vector of the transformed variables.

    The model may hold one Op, whose value is a Potential as it stands. Its constants become
    shared variables, which changes no value.
    """

    def __init__(self, model: pm.Model) -> None:
        with own_graph():
            point = model.initial_point(0)
            named = model.free_RVs + model.deterministics
            _share_numbers(model.basic_RVs + model.potentials + model.deterministics)
            graphs = [model.logp(), *model.replace_rvs_by_values(named)]
            leaves: list[Any] = [leaf for leaf in ancestors(graphs) if _holds_numbers(leaf)]
            self._code, self._function = _code_for(graphs, model.value_vars, leaves)
        self._numbers = [
            np.array(leaf.data if isinstance(leaf, Constant) else leaf.get_value(), order="C")
            for leaf in leaves
        ]
        starts = [point[variable.name] for variable in model.value_vars]
        self.start = np.concatenate([start.ravel() for start in starts])
        ends = np.cumsum([start.size for start in starts])
        self._layout = [
            (slice(end - start.size, end), start.shape)
            for start, end in zip(starts, ends, strict=True)
        ]
        self.names: list[str] = [variable.name for variable in named]

    def __call__(self, x: Array) -> tuple[float, Array]:
        arguments = self._arguments(x)
        if self._function is not None:
            value, gradient = guarded(self._function, self._code.forward(*arguments)[0])
            arguments += (np.asarray(value), gradient)
        logp, gradient = self._code.backward(*arguments)
        return float(logp), gradient

    def variables(self, x: Array) -> dict[str, Array]:
        """The free variables on their own scales, and the deterministic ones."""
        found = self._code.forward(*self._arguments(x))
        return dict(zip(self.names, map(np.asarray, found[-len(self.names) :]), strict=True))

    def using(self, function: ValueAndGradient) -> Self:
        """The same density with another function in the place of the Op's."""
        changed = copy(self)
        changed._function = function
        return changed

    def _arguments(self, x: Array) -> list[Array]:
        return [x[part].reshape(shape) for part, shape in self._layout] + self._numbers


def _compiled(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., Sequence[Array]]:
    """A graph as a function that threads can share."""
    function = compile_graph(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
    # Numba's own function takes half the time to call, but is no public part of PyTensor.
    if bare := getattr(function.vm, "jit_fn", None):
        return bare
    lock = threading.Lock()  # PyTensor's keeps its inputs in itself

    def locked(*arguments: Array) -> Sequence[Array]:
        with lock:
            return function(*arguments)

    return locked


class _Code:
    """`forward` gives the Op's argument and the named variables, and `backward` the density."""

    def __init__(self, inputs: list[Any], graphs: list[Any], n_free: int, has_op: bool) -> None:
        self.inputs, self.graphs = inputs, graphs
        logp, *outputs = clone_replace(graphs)  # rewrites work in place
        self.forward = _compiled(inputs[:-2] if has_op else inputs, outputs)
        free = inputs[:n_free]
        # By the chain rule, the Op's Potential adds to the gradient what this linear term does.
        cost = logp + (outputs[0] * inputs[-1]).sum() if has_op else logp
        slopes: Any = pt.grad(rewrite_pregrad(cost), free, disconnected_inputs="ignore")
        self.backward = _compiled(inputs, [logp, pt.concatenate([s.ravel() for s in slopes])])

    def matches(self, inputs: list[Any], graphs: list[Any]) -> bool:
        return (
            [variable.type for variable in inputs] == [variable.type for variable in self.inputs]
            and len(graphs) == len(self.graphs)
            and equal_computations(graphs, self.graphs, inputs, self.inputs)
        )


_recent: deque[_Code] = deque(maxlen=32)


def _code_for(
    graphs: list[Any], free: list[Any], leaves: list[Any]
) -> tuple[_Code, ValueAndGradient | None]:
    """The code for the log density and the named variables, and the function of the model's Op."""
    calls = {
        variable.owner
        for variable in ancestors(graphs)
        if variable.owner and isinstance(variable.owner.op, ValueAndGradientOp)
    }
    assert len(calls) <= 1, "a model for `sample` holds at most one Op"
    call = calls.pop() if calls else None
    replaced = {variable: variable.type() for variable in free + leaves}
    inputs = list(replaced.values())
    if call is not None:
        inputs += (pt.dscalar(), pt.dvector())
        graphs = clone_replace(
            [graphs[0], call.inputs[0], *graphs[1:]], {call.outputs[0]: inputs[-2]}
        )
    graphs = clone_replace(graphs, replaced)
    code = next((known for known in _recent if known.matches(inputs, graphs)), None)
    if code is None:
        _recent.appendleft(code := _Code(inputs, graphs, len(free), call is not None))
    return code, None if call is None else call.op.function


def _share_numbers(variables: list[Any]) -> None:
    """Hide a model's numbers from PyMC's rewrites, which would shape the graph to their values."""
    for node in {variable.owner for variable in ancestors(variables)} - {None}:
        for k, given in enumerate(node.inputs):
            # An infinite bound decides which transform a variable has.
            if _is_real_constant(given) and (given.data.size > 1 or np.isfinite(given.data).all()):
                node.inputs[k] = pytensor.shared(given.data, shape=given.type.shape)


def _holds_numbers(variable: Any) -> bool:
    """What remains constant in a model's density is the literals of its formulas, and the data."""
    is_data = _is_real_constant(variable) and variable.data.size > 1
    return is_data or isinstance(variable, SharedVariable)


def _is_real_constant(variable: Any) -> bool:
    return isinstance(variable, pt.TensorConstant) and variable.dtype == "float64"
