"""The two kinds of storm from which every max-stable family here is built."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from bayes_br.kernels.compile import Array
from bayes_br.kernels.simulation.shapes import LogGaussianShape, Shape, StudentShape


class Storms(ABC):
    """The law of a family's storms, from a matrix over pairs of sites or from values at lags."""

    shape: Shape

    only_increments: ClassVar[bool]
    """Whether a constant added to the Gaussian vector leaves the storms as they are."""

    @abstractmethod
    def covariance(self) -> Array:
        """Of the Gaussian vector."""

    @abstractmethod
    def lag_covariance(self) -> Array:
        """A function of the lag alone that gives the residuals their covariance."""

    @abstractmethod
    def latent_of(self, log_z: Array) -> tuple[Array, Array]:
        """The latent values of storms this high, and the log of their rate per latent unit."""

    @abstractmethod
    def anchor_terms(self) -> tuple[float, float]:
        """(q, l) in the log density -q T^2 / (2 scale^2) + l T of the latent value at one site."""


class LogGaussian(Storms):
    """The storms of Brown-Resnick, Smith and geometric Gaussian fields."""

    shape = LogGaussianShape()
    only_increments = True

    def __init__(self, semivariogram: Array) -> None:
        self.semivariogram = semivariogram

    def covariance(self) -> Array:
        """Any Gaussian vector with these increments would do."""
        means = self.semivariogram.mean(axis=0)
        covariance = np.add.outer(means, means)
        covariance -= self.semivariogram
        return covariance

    def lag_covariance(self) -> Array:
        return -self.semivariogram

    def latent_of(self, log_z: Array) -> tuple[Array, Array]:
        return log_z, -log_z

    def anchor_terms(self) -> tuple[float, float]:
        return 0.0, -1.0


class Student(Storms):
    """The storms of extremal-t and Schlather fields."""

    only_increments = False

    def __init__(self, correlation: Array, dof: float) -> None:
        self.correlation, self.dof = correlation, float(dof)
        self.shape = StudentShape(self.dof)

    def covariance(self) -> Array:
        return self.correlation

    def lag_covariance(self) -> Array:
        return self.correlation

    def latent_of(self, log_z: Array) -> tuple[Array, Array]:
        return np.exp(log_z / self.dof), np.log(self.dof) - log_z * (1 + 1 / self.dof)

    def anchor_terms(self) -> tuple[float, float]:
        return 1.0, 0.0
