"""A^H A for a line with many more delays than directions: dense over direction, sparse over delay.

Each direction's cells add up to a spectrum, which is a row of delay coordinates. The angle table
mixes the spectra, and each cell then reads that of its own direction. A cell's place is its number.
"""

import math
from typing import Any

import numpy as np

from admm_cms.estimators.cms.tuned.factored import multiply
from admm_cms.estimators.cms.tuned.simd import at, kernel, lanes, load, store, total, zero
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.estimators.cms.tuned.workspace import Cells, Scratch
from admm_cms.model.arrays import Array


@kernel
def cycles(tables: Tables, stretch: Any, scratch: Scratch) -> float:
    """Roughly what it costs, or infinity where it does not serve."""
    n_directions, registers = scratch.spectra.shape[1], 0.0
    for shape in tables.shapes:
        registers += 2 * shape.rank / lanes(scratch.spectra)
    return registers * (0.65 * n_directions**2 + 5 * stretch.n_cells) if n_directions else math.inf


@kernel
def apply_gram(
    tables: Tables, stretch: Any, cells: Cells, scratch: Scratch, owed: Array, out: Array
) -> None:
    """A^H A times what is owed, for every term. A lower delay's sines are the upper's negated."""
    before, after, step = scratch.spectra[0], scratch.spectra[1], lanes(out)
    directions = tables.counting[: len(before)]
    for k, shape in enumerate(tables.shapes):
        atoms, rank = tables.to_delays[shape.delay_side], (shape.rank + step - 1) // step * step
        for c in range(0, before.size, step):
            store(before, (0, c), zero(before))
        for cell in range(stretch.n_cells):
            slot, row = at(cells.slot, (cell,)), at(cells.direction, (cell,))
            real, imag, sign = (
                at(owed, (k, 0, cell)),
                at(owed, (k, 1, cell)),
                1 - 2 * (slot & 1),
            )
            for c in range(0, rank, step):
                cos, sin = load(atoms, (0, slot >> 1, c)), sign * load(atoms, (1, slot >> 1, c))
                store(before, (row, c), load(before, (row, c)) + real * cos - imag * sin)
                store(
                    before, (row, rank + c), load(before, (row, rank + c)) + imag * cos + real * sin
                )

        gram = tables.inner_gram[shape.angle_side]
        multiply(gram, directions, before, directions, after, 2 * rank, np.False_)
        for cell in range(stretch.n_cells):
            slot, row = at(cells.slot, (cell,)), at(cells.direction, (cell,))
            reals, imags, sign = zero(out), zero(out), 1 - 2 * (slot & 1)
            for c in range(0, rank, step):
                cos, sin = load(atoms, (0, slot >> 1, c)), sign * load(atoms, (1, slot >> 1, c))
                re, im = load(after, (row, c)), load(after, (row, rank + c))
                reals += cos * re + sin * im
                imags += cos * im - sin * re
            store(out, (k, 0, cell), total(reals))
            store(out, (k, 1, cell), total(imags))
        for place in range(stretch.n_cells, stretch.n_places):
            store(out, (k, 0, place), 0)
            store(out, (k, 1, place), 0)
