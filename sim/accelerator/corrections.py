"""The digital work that repairs have added to each read of a tile."""

from ecc.arrays import Floats

#: A row and a position in the word.
Place = tuple[int, int]


class Corrections:
    def __init__(self) -> None:
        #: The error to subtract for each cell, and the standard deviation of what that leaves.
        self.errors: dict[Place, float] = {}
        self.sigmas: dict[Place, float] = {}
        #: The positions whose whole column is computed digitally.
        self.recomputed: list[int] = []

    def add_cell(self, place: Place, error: float, sigma: float) -> None:
        self.errors[place] = total = self.errors.get(place, 0.0) + error
        self.sigmas[place] = sigma + abs(total) * 2.0**-23  # A float32 read rounds it.

    def forget_column(self, position: int) -> None:
        for place in [place for place in self.errors if place[1] == position]:
            del self.errors[place], self.sigmas[place]

    def subtract_cells(self, words: Floats, driven: Floats) -> None:
        for (row, position), error in self.errors.items():
            words[:, position] -= error * driven[:, row]

    def operations(self, rows: int) -> int:
        """The multiply-adds in each read."""
        return len(self.errors) + len(self.recomputed) * rows
