"""Users hold frozen models. The library works on the specification behind each."""

from typing import Any, Generic, TypeVar

Spec = TypeVar("Spec")


class FrozenModel(Generic[Spec]):
    """A model that hides its specification, so that it shows only its documented members."""

    _specification: Spec

    def __init__(self, spec: Spec) -> None:
        object.__setattr__(self, "_specification", spec)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A model is frozen. Build a new one with another {name}.")


Model = TypeVar("Model", bound=FrozenModel[Any])


def spec_of(model: FrozenModel[Spec]) -> Spec:
    """The checked data and settings behind a model."""
    return model._specification


def model_around(kind: type[Model], spec: Any) -> Model:
    """The model of a specification that is already built, as from a saved file."""
    model = object.__new__(kind)
    FrozenModel.__init__(model, spec)
    return model
