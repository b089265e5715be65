"""A PyTensor Op around a function that returns its own gradient.

The function does a few small matrix products in NumPy and then calls a kernel, which is compiled
already and releases the GIL. So Numba and JAX call back into Python: one path serves every family
and sampler, chains still run side by side, and no kernel is compiled again for each model.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import cache
from importlib.util import find_spec
from typing import Any
from weakref import WeakValueDictionary

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_br.errors import warn
from bayes_br.kernels.compile import Array

ValueAndGradient = Callable[[Array], tuple[float, Array]]

_handles = itertools.count()
_ops: "WeakValueDictionary[int, ValueAndGradientOp]" = WeakValueDictionary()

# Part of the key of PyTensor's cache, which does not see the source: raise it if `call` changes.
_CALLBACK_VERSION = 2
# Second derivatives are central differences of the exact gradient, good to about eight figures.
_STEP = 1e-5


def value_and_gradient_op(function: ValueAndGradient, vector: Any) -> Any:
    """`function(vector)[0]` as a differentiable scalar. `function` must pickle, for PyMC's NUTS.

    Call `teach_backends` before anything but `CompiledDensity` compiles it.
    """
    return ValueAndGradientOp(function).make_node(vector).outputs[0]


def guarded(function: ValueAndGradient, vector: Array) -> tuple[float, Array]:
    """A sampler's first steps go anywhere; it takes -inf as a step too far."""
    with np.errstate(all="ignore"):
        if np.isfinite(vector.sum()):
            value, gradient = function(vector)
            if np.isfinite(value + gradient.sum()):
                return float(value), np.array(gradient, dtype=np.float64)
    return -np.inf, np.zeros(len(vector))


class ValueAndGradientOp(Op):
    """Maps a vector to a value and its gradient, in one call."""

    __props__ = ("handle",)
    gufunc_signature = "(n)->(),(n)"

    def __init__(self, function: ValueAndGradient) -> None:
        self.function = function
        # Compiled code holds only this number, so cached code can never hold stale data.
        self.handle = next(_handles)
        _ops[self.handle] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.function,)  # another process gives out its own handles

    def __copy__(self) -> "ValueAndGradientOp":
        return self

    def __deepcopy__(self, memo: Any) -> "ValueAndGradientOp":
        return self

    def make_node(self, *inputs: Any) -> Apply:
        vector = pt.cast(pt.as_tensor_variable(inputs[0], ndim=1), "float64")
        return Apply(self, [vector], [pt.dscalar(), vector.type()])

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [(), arguments[-1][0]]  # the inputs' shapes come last in every version

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        value, gradient = guarded(self.function, inputs[0])
        outputs[0][0], outputs[1][0] = np.asarray(value), gradient

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        (vector,), (by_value, by_gradient) = inputs, cotangents
        terms = []
        if not isinstance(by_value.type, DisconnectedType):
            terms.append(by_value * outputs[1])
        if not isinstance(by_gradient.type, DisconnectedType):
            step = disconnected_grad(_STEP / pt.maximum(abs(by_gradient).max(), 1e-100))
            up, down = (self.make_node(vector + s * by_gradient).outputs[1] for s in (step, -step))
            terms.append(pt.sub(up, down) / (2 * step))
        return [pt.add(*terms) if terms[1:] else terms[0]]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op: Any = pullback


def teach_backends() -> None:
    """Let PyTensor compile the Op for Numba, and for JAX if that is installed."""
    if not _teach_numba():
        warn(
            f"PyTensor {pytensor.__version__} has changed how an Op is compiled for Numba, so this "
            "model may sample slowly or fail to compile there. Upgrade bayes_br, or use the "
            "defaults of Model.sample, which do not need it."
        )
    if find_spec("jax"):
        _teach_jax()


def _unpickled(function: ValueAndGradient) -> ValueAndGradientOp:
    teach_backends()
    return ValueAndGradientOp(function)


def _evaluate(handle: int, vector: Array) -> tuple[float, Array]:
    return guarded(_ops[handle].function, vector)


@cache
def _teach_numba() -> bool:
    try:  # not part of PyTensor's public interface
        from pytensor.link.numba.dispatch.basic import (
            numba_njit,
            register_funcify_default_op_cache_key,
        )
    except ImportError:
        return False

    @register_funcify_default_op_cache_key(ValueAndGradientOp)
    def implementation(op: ValueAndGradientOp, **_: Any) -> tuple[Any, int]:
        handle = op.handle

        @numba_njit
        def call(vector: Array) -> tuple[Array, Array]:
            with numba.objmode(value="float64", gradient="float64[::1]"):
                value, gradient = _evaluate(handle, vector)
            return np.asarray(value), gradient

        return call, _CALLBACK_VERSION

    return True


@cache
def _teach_jax() -> None:
    try:
        import jax
        from pytensor.link.jax.dispatch import jax_funcify
    except (ImportError, RuntimeError):  # a broken JAX must not stop those who never use it
        return

    @jax_funcify.register(ValueAndGradientOp)
    def implementation(op: ValueAndGradientOp, **_: Any) -> Any:
        def on_host(vector: Any) -> tuple[Array, Array]:
            value, gradient = guarded(op.function, np.array(vector))
            return np.asarray(value), gradient

        @jax.custom_jvp
        def call(vector: Any) -> Any:
            shapes = tuple(jax.ShapeDtypeStruct(s, vector.dtype) for s in ((), vector.shape))
            return jax.pure_callback(on_host, shapes, vector, vmap_method="sequential")

        @call.defjvp
        def derivative(primals: Any, tangents: Any) -> Any:
            # JAX drops the Hessian unless a second derivative is asked for.
            (vector,), (tangent,) = primals, tangents
            value, gradient = call(vector)
            steps = _STEP * jax.numpy.eye(len(vector))
            up, down = (jax.vmap(call)(vector + step)[1] for step in (steps, -steps))
            return (value, gradient), (gradient @ tangent, (up - down) @ tangent / (2 * _STEP))

        return call
