"""The arrays that the kernels change.

Algorithm 1's matrices follow from two of Y's shape, and two scalars. D is AX + U - Y before the
projection, and S is the primal residual AX - Z. Then Z = Y + `z_scale` D and U = `u_scale` D.
The pull is rho (S + U), and the gradient is its image under the adjoint.

The iteration runs in stretches. D and S are written out only between them. Within one, they are
known by their inner products, and by their images under the adjoint on the watched cells.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.cms.problem import AdmmSettings
from admm_cms.estimators.cms.tuned.reduce import ReducedTerm
from admm_cms.estimators.cms.tuned.simd import aligned_zeros, lane_count, round_up
from admm_cms.estimators.cms.tuned.tables import Tables
from admm_cms.model.arrays import Array

D, S = 0, 1
"""Where the two matrices stand, on an axis that holds both."""
IMAGE, COEFFICIENTS = 0, 1
"""The two things that a stretch follows of a matrix. See `Cells.d`."""
TILE = 4
"""Rows of a matrix-product tile. Its eight sums and six operands fit in sixteen registers."""
STRIP, BATCH = 4, 32
"""The separable product works on this many registers of delays, and this many rows, at a time."""
MOST_COLUMNS, MOST_ANGLE_ENTRIES = 512, 2**20
"""The largest tables that the separable product gets."""

SCALARS = np.dtype(
    [
        ("y_norm2", np.float64),
        ("floor", np.float64),  # The absolute tolerance
        ("rho", np.float64),
        ("epsilon", np.float64),
        ("z_scale", np.float64),
        ("u_scale", np.float64),
        ("misfit", np.float64),  # |AX - Y|
        ("dual", np.float64),  # The dual residual
        # Real inner products of D, S and P, which is the pull when the stretch began
        *((name, np.float64) for name in ("dd", "ds", "ss", "pd", "ps", "pp")),
        # How much of the survey's D and S there is in the present ones
        *((name, np.float64) for name in ("d_from_d", "d_from_s", "s_from_d", "s_from_s")),
    ]
)
STRETCH = np.dtype(
    [
        ("start", np.int64),  # Iterations before this stretch
        ("iterations", np.int64),  # Iterations in it
        ("reach", np.int64),  # How many it may take on trust, to be proven at its end
        ("is_open", np.int64),
        ("is_separable", np.int64),
        ("n_cells", np.int64),
        ("n_moves", np.int64),
        ("n_places", np.int64),
        ("n_rows", np.int64),
        ("n_columns", np.int64),
        ("n_pairs", np.int64),
        ("n_sheets", np.int64),
        ("margin", np.float64),
        # The pull's path, in units of a gradient: its length, its last step, and its width
        ("travelled", np.float64),
        ("last_step", np.float64),
        ("bulge", np.float64),
    ]
)


class Survey(NamedTuple):
    """The whole problem as it stood when the stretch began, and the scalars as they stand now."""

    scalars: Array
    """A `SCALARS` for each term."""
    first_scalars: Array
    """Their values when the stretch began."""
    stretch: Array
    """One `STRETCH`."""
    x: Array
    """Rows x delays x terms x (real, imaginary), in float64."""
    matrices: Array
    """Terms x (D, S) x (even, odd) x height x (real rank, imaginary rank), in float64.

    The row after a term's even half holds the remainder.
    """
    last_matrices: Array
    """The same at the stretch's end, until that is proven."""
    beams: Array
    """Terms x (D, S) x sheets x (+, -) x pairs x both ranks: the angle side of their adjoint."""
    power: Array
    """Rows x (upper, lower) x delays from the middle: the squared gradient, summed over terms."""


class Lists(NamedTuple):
    """The watched cells' rows and delays. Each list is in use up to its count in `STRETCH`."""

    sheets: Array
    rows: Array
    pairs: Array
    """Counted within their sheets."""
    first_row: Array
    """For each listed sheet, where its rows begin."""
    first_pair: Array
    """For each listed sheet, where its pairs begin."""
    columns: Array
    """The delays, those with the most cells first."""
    column_of: Array
    """Each delay's position in `columns`."""
    cells_at: Array
    """Each delay's number of cells."""
    first_place: Array
    """For each register of columns, where its places begin."""
    row_start: Array
    """For each listed row, where its cells begin."""
    move_start: Array
    """For each listed row, where its moves begin."""


class Cells(NamedTuple):
    """The watched cells.

    Their numbers are stored at places. A register of places holds one cell from each column of a
    register of columns. Places that no cell takes hold zeros.
    """

    delay: Array
    """Of each cell, in the order of their rows."""
    place: Array
    row_at: Array
    """Of each place."""
    sheet_at: Array
    sheet_row_at: Array
    """`row_at` as a sheet and a row within it, for the separable product."""
    activity: Array
    """Of each place: positive once its x has been non-zero in this stretch."""
    move_delay: Array
    """`delay` for only the active cells, which are called moves."""
    move_column: Array
    move_place: Array
    x: Array
    """Terms x (real, imaginary) x places, in float64."""
    step: Array
    """The last change of x."""
    weights: Array
    """Terms x (moves x (real, imaginary)), flat: what the next product applies to."""
    image: Array
    """Like x: what the last product gave, such as A^H A times the step."""
    d: Array
    """(Image, coefficients) x terms x (real, imaginary) x places, in float64.

    The image is A^H D. D itself is A times the coefficients, plus `d_from_d` times the survey's D,
    plus `d_from_s` times its S.
    """
    s: Array
    """The same for S."""
    first_gradient: Array
    """Like x: the image of the pull when the stretch began."""
    angle_gram: Array
    """Angle sides x (batches x registers of places x rows of a batch x lanes), flat."""


class Scratch(NamedTuple):
    """Room for what one kernel hands to the next."""

    matrix: Array
    """(Even, odd) x height x both ranks."""
    slabs: Array
    """(Even, odd) x sheet height x sheets x both ranks. With one sheet, it is `matrix` itself."""
    beams: Array
    """One sheet's: (+, -) x pairs x both ranks."""
    pull: Array
    """A tile of beams: (pairs x signs x parts) x rank."""
    halves: Array
    """(Cos, sin) x that tile x delays from the middle."""
    spread: Array
    """Two terms x (a batch of rows x (real, imaginary) x a strip of columns), flat."""
    delay_gram: Array
    """Delay sides x strips x (real, imaginary) x (columns x a strip of columns), flat."""
    target: Array
    """Terms x (real, imaginary) x one register of places, in float64."""
    tally: Array
    """For sorting the columns by their number of cells."""


def first_survey(terms: Sequence[ReducedTerm], tables: Tables, settings: AdmmSettings) -> Survey:
    """The state X = Z = U = 0, in which D = -Y and S = 0."""
    dtype = tables.atoms.dtype
    n_sheets, n_pairs = len(tables.real_pairs), tables.to_beams.shape[2]
    height = tables.shapes["height"].max()
    n_delays, rank = tables.atoms.shape[2:]
    scalars = np.zeros(len(terms), SCALARS)
    matrices = aligned_zeros((len(terms), 2, 2, height + 1, 2 * rank), np.float64)
    for k, (term, shape) in enumerate(zip(terms, tables.shapes, strict=True)):
        d = matrices[k, D]
        for half, y in enumerate((term.even, term.odd)):
            d[half, : len(y), : y.shape[1]] = -y.real
            d[half, : len(y), shape["rank"] : shape["rank"] + y.shape[1]] = -y.imag
        d[0, shape["height"], 0] = -term.remainder
        scalars["y_norm2"][k] = scalars["dd"][k] = np.vdot(d, d)
        scalars["floor"][k] = np.sqrt(term.n_samples) * settings.eps_abs
    scalars["misfit"] = np.sqrt(scalars["y_norm2"])
    scalars["epsilon"] = settings.alpha * scalars["misfit"]
    scalars["rho"], scalars["z_scale"] = settings.rho, 1
    stretch = np.zeros(1, STRETCH)
    stretch["margin"] = 0.9  # Every gradient is zero, so any margin below 1 holds no cell.
    return Survey(
        scalars=scalars,
        first_scalars=scalars.copy(),
        stretch=stretch,
        x=np.zeros((_n_rows(tables), n_delays, len(terms), 2)),
        matrices=matrices,
        last_matrices=aligned_zeros(matrices.shape, np.float64),
        beams=aligned_zeros((len(terms), 2, n_sheets, 2, n_pairs, 2 * rank), dtype),
        power=aligned_zeros((_n_rows(tables), 2, tables.to_delays.shape[3]), dtype),
    )


def _n_rows(tables: Tables) -> int:
    return 2 * len(tables.real_pairs) * tables.to_beams.shape[2]


def empty_lists(tables: Tables) -> Lists:
    """Lists that can hold every row and delay."""
    length = _n_rows(tables) + tables.atoms.shape[2] + 2 * STRIP * 16
    return Lists(*np.zeros((len(Lists._fields), length), np.int64))


def empty_cells(tables: Tables, n_places: int) -> Cells:
    """Room for at least this many places."""
    dtype = tables.atoms.dtype
    # An odd number of cache lines keeps the arrays' rows out of each other's cache sets.
    n_places = round_up(n_places, 32) + 16
    shape = (len(tables.shapes), 2, n_places)
    n_sides, n_rows = len(tables.angle_gram), _n_rows(tables) if tables.angle_gram.size else 0
    n_entries = min(n_places * round_up(n_rows, BATCH), MOST_ANGLE_ENTRIES)
    return Cells(
        delay=np.zeros(n_places, np.int32),
        place=np.zeros(n_places, np.int32),
        row_at=np.zeros(n_places, np.int32),
        sheet_at=np.zeros(n_places, np.int32),
        sheet_row_at=np.zeros(n_places, np.int32),
        activity=aligned_zeros((n_places,), dtype),
        move_delay=np.zeros(n_places, np.int32),
        move_column=np.zeros(n_places, np.int32),
        move_place=np.zeros(n_places, np.int32),
        x=aligned_zeros(shape, np.float64),
        step=aligned_zeros(shape, dtype),
        weights=aligned_zeros((len(tables.shapes), 2 * n_places), dtype),
        image=aligned_zeros(shape, dtype),
        d=aligned_zeros((2, *shape), np.float64),
        s=aligned_zeros((2, *shape), dtype),
        first_gradient=aligned_zeros(shape, np.float64),
        angle_gram=aligned_zeros((n_sides, n_entries), dtype),
    )


def empty_scratch(tables: Tables) -> Scratch:
    """Scratch arrays for the largest term."""
    dtype = tables.atoms.dtype
    n_sheets, (n_pairs, sheet_height) = len(tables.real_pairs), tables.to_beams.shape[2:]
    n_sides, _, n_delays, rank = tables.atoms.shape
    width = STRIP * lane_count(dtype)
    n_columns = round_up(min(n_delays, MOST_COLUMNS), width)
    matrix = aligned_zeros((2, tables.shapes["height"].max(), 2 * rank), dtype)
    slabs_shape = (2, sheet_height, n_sheets, 2 * rank)
    return Scratch(
        matrix=matrix,
        slabs=matrix.reshape(slabs_shape) if n_sheets == 1 else aligned_zeros(slabs_shape, dtype),
        beams=aligned_zeros((2, n_pairs, 2 * rank), dtype),
        pull=aligned_zeros((2 * TILE, rank), dtype),
        halves=aligned_zeros((2, 2 * TILE, tables.to_delays.shape[3]), dtype),
        spread=aligned_zeros((2, BATCH * 2 * width), dtype),
        delay_gram=aligned_zeros((n_sides, n_columns // width, 2, n_columns * width), dtype),
        target=aligned_zeros((len(tables.shapes), 2, lane_count(dtype)), np.float64),
        tally=np.zeros(_n_rows(tables) + 1, np.int64),
    )
