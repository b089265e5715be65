"""A PyTensor Op around a function that returns its own gradient.

The function does a few small matrix products in NumPy and then calls a kernel, which is compiled
already and releases the GIL. So the Numba backend calls back into Python: one path serves every
family and sampler, chains still run side by side, and no kernel is compiled again for each model.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_br.kernels.compile import Array

ValueAndGradient = Callable[[Array], tuple[float, Array]]

_handles = itertools.count()
_ops: "WeakValueDictionary[int, ValueAndGradientOp]" = WeakValueDictionary()

# Part of the key of PyTensor's cache, which does not see the source: raise it if `call` changes.
_CALLBACK_VERSION = 1


def value_and_gradient_op(function: ValueAndGradient, vector: Any) -> Any:
    """`function(vector)[0]` as a differentiable scalar. `function` must pickle, for PyMC's NUTS."""
    return ValueAndGradientOp(function).make_node(vector).outputs[0]


class ValueAndGradientOp(Op):
    """Maps a vector to a value and its gradient, in one call."""

    __props__ = ("handle",)

    def __init__(self, function: ValueAndGradient) -> None:
        self.function = function
        # Compiled code holds only this number, so cached code can never hold stale data.
        self.handle = next(_handles)
        _ops[self.handle] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.function,)  # another process gives out its own handles

    def __copy__(self) -> "ValueAndGradientOp":
        return self

    def __deepcopy__(self, memo: Any) -> "ValueAndGradientOp":
        return self

    def make_node(self, *inputs: Any) -> Apply:
        vector = pt.cast(pt.as_tensor_variable(inputs[0], ndim=1), "float64")
        return Apply(self, [vector], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        value, gradient = _evaluate(self.handle, inputs[0])
        outputs[0][0], outputs[1][0] = np.asarray(value), gradient

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "only first derivatives are known")]
        return [cotangents[0] * pt.specify_shape(outputs[1], inputs[0].type.shape)]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op: Any = pullback


def _evaluate(handle: int, vector: Array) -> tuple[float, Array]:
    # A sampler's first steps go anywhere; it takes -inf as a step too far.
    with np.errstate(all="ignore"):
        if np.isfinite(vector).all():
            value, gradient = _ops[handle].function(vector)
            if np.isfinite(value) and np.isfinite(gradient).all():
                return float(value), np.array(gradient, dtype=np.float64)
    return -np.inf, np.zeros(len(vector))


@register_funcify_default_op_cache_key(ValueAndGradientOp)
def _numba_implementation(op: ValueAndGradientOp, **_: Any) -> tuple[Any, int]:
    handle = op.handle

    @numba_njit
    def call(vector: Array) -> tuple[Array, Array]:
        with numba.objmode(value="float64", gradient="float64[::1]"):
            value, gradient = _evaluate(handle, vector)
        return np.asarray(value), gradient

    return call, _CALLBACK_VERSION
