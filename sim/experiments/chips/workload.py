"""A workload: the matrix or the model that an experiment puts on its chips."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any, ClassVar

from sim.experiments.chips.life import ChipLife, MatrixLife
from sim.experiments.chips.sampling import FaultSampler, Sampled, WeightArray


class Workload(ABC):
    """The matrix or model that a point's chips compute, with its inputs. It builds the chips."""

    #: Warnings that are dropped once the chips have faults, since no setting would prevent them.
    expected_warnings: ClassVar[frozenset[str]] = frozenset()

    def __init__(self, point: Sampled) -> None:
        self.point = point

    @abstractmethod
    def check(self) -> None:
        """Refuse a workload that cannot be loaded, or whose chips cannot be built."""

    @abstractmethod
    def arrays(self) -> list[WeightArray]:
        """The weight arrays that make up one simulated chip."""

    @abstractmethod
    def life(self, index: int) -> ChipLife[Any]:
        """Build the `ChipLife` that simulates chip number `index`, with the faults drawn for it."""

    def running(self) -> AbstractContextManager[None]:
        """Return the context manager inside which this workload's chips must be built and read."""
        return nullcontext()

    @cached_property
    def sampler(self) -> FaultSampler:
        return FaultSampler(self.point, self.arrays())


class MatrixWorkload(Workload):
    """One weight matrix, from the sections `weights` and `inputs`."""

    def __init__(self, point: Sampled) -> None:
        super().__init__(point)
        assert point.matrix
        self._matrix = point.matrix

    def check(self) -> None:
        self.point.check_chip(self.point.spec, self._matrix.checked_shape())
        self.sampler.check()

    def arrays(self) -> list[WeightArray]:
        rows, columns = self._matrix.weights.weights().shape
        return [WeightArray(self.point.spec, (rows, columns))]

    def life(self, index: int) -> MatrixLife:
        (spec,) = self.sampler.specs(index)
        return MatrixLife(self.point, index, spec)
