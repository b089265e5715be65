"""Users hold models and results; the library works on the spec behind each."""

from typing import Any, Generic, Self, TypeVar

Spec = TypeVar("Spec")


class Front(Generic[Spec]):
    """A frozen model. It holds its spec, so that it shows no member but its documented ones."""

    _spec: Spec

    def __init__(self, spec: Spec) -> None:
        object.__setattr__(self, "_spec", spec)

    @classmethod
    def _around(cls, spec: Spec) -> Self:
        """The model of a spec that is already built, as from a saved file."""
        model = object.__new__(cls)
        Front.__init__(model, spec)
        return model

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A model is frozen. Build a new one with another {name}.")
