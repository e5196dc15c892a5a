"""Natural units for a plant: of time, of each state, control and measurement, and of w and z as wholes."""

from typing import NamedTuple

import numpy as np

from bmictrl.core.arrays import Array
from bmictrl.systems.model import Plant, System

# Rounds of reweighting. An entry this many binary orders below the fit counts half, so rounding noise counts nothing.
ROUNDS = 8
NEGLECT = 3.0
# Fixes the directions that change no entry, such as scaling all inputs up and all outputs down.
RIDGE = 1e-9


class Units(NamedTuple):
    """Powers of two that multiply the ``rows`` and ``columns`` of a plant's ``[[A, B], [C, D]]``.

    Poles are divided by ``rate``, and norms from w to z are multiplied by ``gain``.
    """

    rows: Array
    columns: Array
    rate: float
    gain: float

    def apply(self, plant: Plant) -> Plant:
        return plant.with_matrix(plant.matrix * self.rows[:, None] * self.columns)

    def restore(self, K: System) -> System:
        """The controller for the original plant that does what ``K`` does for the scaled one."""
        ncon, nmeas = K.D.shape
        u, y = self.columns[len(self.columns) - ncon :, None], self.rows[len(self.rows) - nmeas :]
        return System(self.rate * K.A, self.rate * K.B * y, u * K.C, u * K.D * y, K.dt)


def natural_units(plant: Plant) -> Units:
    """The units that bring the plant's non-zero entries closest to 1, by least squares on their logarithms.

    The scaled plant is the same, up to factors of two, whatever units the plant came in. State balancing alone
    cannot promise that, since the units of the signals decide what it balances. D22 has no say: no design depends on it.
    """
    n, nw, nz = plant.states, plant.nw, plant.nz
    matrix = plant.matrix
    matrix[n + nz :, n + nw :] = 0.0
    if plant.discrete:
        matrix[:n, :n] -= np.eye(n)
    # The unknowns are the exponents of the states, time, w, z, the controls and the measurements.
    time, w, z, u, y = n, n + 1, n + 2, n + 3, n + 3 + plant.ncon
    unknown = np.eye(y + plant.nmeas)
    of_columns = unknown[[*range(n), *[w] * nw, *range(u, y)]]
    of_rows = np.vstack([-unknown[:n] - unknown[time], unknown[[z] * nz], unknown[y:]])

    present = matrix != 0
    logs = np.log2(abs(matrix), where=present, out=np.zeros(matrix.shape))
    weights = present.astype(float)
    for _ in range(ROUNDS):
        mixed = of_rows.T @ weights @ of_columns
        normal = mixed + mixed.T + of_rows.T * weights.sum(1) @ of_rows + of_columns.T * weights.sum(0) @ of_columns
        pull = (weights * logs).sum(1) @ of_rows + (weights * logs).sum(0) @ of_columns
        exponents = -np.linalg.solve(normal + RIDGE * unknown, pull)
        scaled = logs + (of_rows @ exponents)[:, None] + of_columns @ exponents
        weights = present / (1 + (np.minimum(scaled, 0.0) / NEGLECT) ** 4)

    exponents = np.round(exponents)
    if plant.discrete:
        exponents[time] = 0.0
    rate, gain = 2.0 ** exponents[time], 2.0 ** (exponents[w] + exponents[z])
    return Units(2.0 ** (of_rows @ exponents), 2.0 ** (of_columns @ exponents), float(rate), float(gain))
