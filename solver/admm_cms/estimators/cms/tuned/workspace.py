"""The arrays that the kernels change.

Algorithm 1's matrices follow from two of Y's shape, and two scalars. D is AX + U - Y before the
projection, and S is the primal residual AX - Z. Then Z = Y + `z_scale` D and U = `u_scale` D.
The pull is rho (S + U), and the gradient is its image under the adjoint.

The iteration runs in stretches. D and S are written out only between them. Within one, they are
known by their inner products, and by their coordinates in a `frame` on the watched cells.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from admm_cms.estimators.cms.problem import AdmmSettings
from admm_cms.estimators.cms.tuned.reduce import ReducedTerm
from admm_cms.estimators.cms.tuned.simd import (
    BLOCK,
    aligned_empty,
    aligned_zeros,
    lane_count,
    round_up,
)
from admm_cms.estimators.cms.tuned.tables import MOST_DIRECTIONS, Tables, as_matrix
from admm_cms.model.arrays import Array

D, S = 0, 1
"""Where the two matrices stand, on an axis that holds both."""
DEPTH = 2
"""How many ways of x are known with their images. More save too few products to pay."""
D_CHANGE, S_CHANGE, KNOWN, OWED, N_ROWS = 2, 3, 4, 4 + DEPTH, 5 + DEPTH
"""The rows of the `frame` that follow D and S, and the number of all."""
IMAGE, COEFFICIENTS = 0, 1
"""The two things that are kept of each row."""
STEP, WAY = 2, 3
"""What has coordinates besides D and S: the step, and their sum since the last whole product."""
FACTORED, SEPARABLE, BY_DIRECTION = range(3)
"""The forms of the product with A^H A. They give the same numbers, but for rounding."""
STRIP, BATCH = 4, 32
"""The separable product works on this many registers of delays, and this many rows, at a time."""
MOST_COLUMNS, MOST_ANGLE_ENTRIES = 512, 2**21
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
        ("gap", np.float64),  # The larger residual over the smaller, over `r_rho`, less 1
        ("trend", np.float64),  # By how much that has lately changed in an iteration
        ("sensitivity", np.float64),  # By how much a blur of 1 may change it
        ("lag", np.float64),  # See `leeway`.
        ("most_lag", np.float64),
        ("blur", np.float64),  # By how much recent lags may have changed a residual, relatively
        ("ee", np.float64),  # The squared norm of A times the last step
        ("ww", np.float64),  # That of S plus A times the step
        ("fit", np.float64),  # At least |AX|
        # Real inner products of D, S and P, which is the pull when the stretch began
        *((name, np.float64) for name in ("dd", "ds", "ss", "pd", "ps", "pp")),
    ]
)
STRETCH = np.dtype(
    [
        ("start", np.int64),  # Iterations before this stretch
        ("iterations", np.int64),  # Iterations in it
        ("reach", np.int64),  # How many it may take on trust, to be proven at its end
        ("is_open", np.int64),
        ("is_ending", np.int64),  # Whether it ends as soon as nothing is owed
        ("n_cells", np.int64),
        ("n_places", np.int64),  # The cells, padded to whole blocks of registers
        ("n_active", np.int64),  # Those that were non-zero when it began
        ("n_pairs", np.int64),  # Of mirrored delays
        ("form", np.int64),  # Of the whole product
        ("n_rows", np.int64),  # Of the `Layout`
        ("n_columns", np.int64),
        ("peak", np.float64),  # The largest norm of a cell's x when it began
        ("margin", np.float64),
        # The pull's path, in units of a gradient: its length, its last step, and its width
        ("travelled", np.float64),
        ("last_step", np.float64),
        ("bulge", np.float64),
    ]
)


class Rules(NamedTuple):
    """The settings that the iterations read."""

    mu_epsilon: float
    mu_rho: float
    r_rho: float
    eps_rel: float
    max_iterations: float
    step_share: float
    """What may stay owed: see `leeway`. With zero, every product is whole."""
    peak_share: float


class Survey(NamedTuple):
    """The whole problem as it stood when the stretch began, and the scalars as they stand now."""

    scalars: Array
    """A `SCALARS` for each term."""
    first_scalars: Array
    """Their values when the stretch began."""
    stretch: Array
    """One `STRETCH`."""
    x: Array
    """All cells x terms x (real, imaginary), in float64."""
    matrices: Array
    """Terms x (D, S) x a matrix, in float64. The row after a term's last holds the remainder."""
    last_matrices: Array
    """The same at the stretch's end, until that is proven."""
    power: Array
    """Slots x sheets x rows: each cell's squared gradient, summed over the terms."""
    highest: Array
    """Slots x sheets x one register, whose largest lane is the largest of those powers."""


class Cells(NamedTuple):
    """The watched cells, in the order of the survey's."""

    pairs: Array
    """The pairs of mirrored delays that have any."""
    first_cell: Array
    """For each slot, where its cells begin."""
    in_survey: Array
    """Each cell's flat index there."""
    slot: Array
    direction: Array
    """Its sheet and row, flat."""
    place: Array
    """Where its numbers stand in the arrays below. Places that no cell takes hold zeros."""
    x: Array
    """Terms x (real, imaginary) x places, in float64."""
    frame: Array
    """(Image, coefficients) x rows x the shape of x."""
    coordinates: Array
    """Terms x (D, S, step, way) x rows of the frame, in float64."""
    products: Array
    """Terms x rows x rows: the matrices' real inner products, where one is known or owed."""
    factors: Array
    """Like the coordinates, in the frame's precision: room for what a pass multiplies rows by."""


class Layout(NamedTuple):
    """The watched cells as the separable product sees them: a row for each direction, and a column
    for each delay. A register of places holds one cell from each column of a register of columns.
    """

    rows: Array
    """The directions that have any cell."""
    columns: Array
    """The delays that have any, those with the most first."""
    column_of: Array
    """Each slot's position in `columns`."""
    first_place: Array
    """For each register of columns, where its places begin."""
    tally: Array
    """For sorting."""
    row_start: Array
    """For each row, where it begins in `by_row`."""
    by_row: Array
    """(Place, column) x cells, in the order of their rows."""
    at_place: Array
    """(Sheet, row within it) x places."""
    move_start: Array
    """For each row, where its moves begin. Those are the cells that a product applies to."""
    move_column: Array
    weights: Array
    """Terms x (moves x (real, imaginary)), flat."""
    angle_gram: Array
    """Angle sides x (batches x registers of places x rows of a batch x lanes), flat."""
    delay_gram: Array
    """Delay sides x strips x (real, imaginary) x (columns x a strip of columns), flat."""
    spread: Array
    """Two terms x (a batch of rows x (real, imaginary) x a strip of columns), flat."""


class Scratch(NamedTuple):
    """Room for what one kernel hands to the next."""

    matrix: Array
    beams: Array
    """(Upper, lower) x pairs x a matrix's row: the array's coordinates at each delay."""
    spectra: Array
    """(Before, after the angle table) x directions x (real, imaginary) x rank, or empty."""
    slab: Array
    """(Real, imaginary) x height: the inner factor's coordinates at one delay and sheet."""
    target: Array
    """Terms x (real, imaginary) x a block of places, in float64."""


def first_survey(terms: Sequence[ReducedTerm], tables: Tables, settings: AdmmSettings) -> Survey:
    """The state X = Z = U = 0, in which D = -Y and S = 0."""
    dtype, scalars = tables.atoms.dtype, np.zeros(len(terms), SCALARS)
    matrices = aligned_zeros((len(terms), 2, *_matrix_shape(tables)), np.float64)
    for k, (term, shape) in enumerate(zip(terms, tables.shapes, strict=True)):
        d = matrices[k, D]
        as_matrix(-term.y, tables.places[shape["angle_side"]], tables.atoms.shape[2], d)
        d[shape["rank"], 0] = -term.remainder
        scalars["y_norm2"][k] = scalars["dd"][k] = np.vdot(d, d)
        scalars["floor"][k] = np.sqrt(term.n_samples) * settings.eps_abs
    scalars["misfit"] = np.sqrt(scalars["y_norm2"])
    scalars["epsilon"] = settings.alpha * scalars["misfit"]
    scalars["rho"], scalars["z_scale"] = settings.rho, 1
    stretch = np.zeros(1, STRETCH)
    stretch["margin"] = 0.9  # Every gradient is zero, so any margin below 1 holds no cell.
    shape = (tables.delay_at.size, *tables.is_real.shape)
    return Survey(
        scalars=scalars,
        first_scalars=scalars.copy(),
        stretch=stretch,
        x=np.zeros((math.prod(shape), len(terms), 2)),
        matrices=matrices,
        last_matrices=aligned_zeros(matrices.shape, np.float64),
        power=aligned_zeros(shape, dtype),
        highest=aligned_zeros((*shape[:2], lane_count(dtype)), dtype),
    )


def _matrix_shape(tables: Tables) -> tuple[int, int]:
    # An odd number of cache lines keeps the rows out of each other's cache sets.
    return tables.shapes["rank"].max() + 1, 2 * tables.atoms.shape[2] + 16


def empty_cells(tables: Tables, n_places: int) -> tuple[Cells, Layout]:
    """Room for at least this many places."""
    dtype, n_terms, n_pairs = tables.atoms.dtype, len(tables.shapes), tables.delay_at.size // 2
    # An odd number of cache lines keeps the arrays' rows out of each other's cache sets.
    n_places = round_up(n_places, 16 * BLOCK) + 16
    shape = (n_terms, 2, n_places)
    cells = Cells(
        pairs=np.zeros(n_pairs, np.int64),
        first_cell=np.zeros(2 * n_pairs + 1, np.int64),
        in_survey=np.zeros(n_places, np.int32),
        slot=np.zeros(n_places, np.int32),
        direction=np.zeros(n_places, np.int32),
        place=np.zeros(n_places, np.int32),
        x=aligned_empty(shape, np.float64),
        frame=aligned_empty((2, N_ROWS, *shape), dtype),
        coordinates=np.zeros((n_terms, 4, N_ROWS)),
        products=np.zeros((n_terms, N_ROWS, N_ROWS)),
        factors=np.zeros((n_terms, 4, N_ROWS), dtype),
    )
    return cells, _empty_layout(tables, n_places)


def _empty_layout(tables: Tables, n_places: int) -> Layout:
    dtype, n_rows, n_slots = tables.atoms.dtype, tables.is_real.size, tables.delay_at.size
    width = STRIP * lane_count(dtype)
    n_columns = round_up(min(n_slots, MOST_COLUMNS), width)
    delay_shape = (len(tables.delay_gram), n_columns // width, 2, n_columns * width)
    return Layout(
        rows=np.zeros(n_rows, np.int32),
        columns=np.zeros(n_slots + width, np.int32),
        column_of=np.zeros(n_slots, np.int32),
        first_place=np.zeros(n_slots, np.int64),
        tally=np.zeros(n_rows + 1, np.int32),
        row_start=np.zeros(n_rows + 1, np.int32),
        by_row=np.zeros((2, n_places), np.int32),
        at_place=np.zeros((2, n_places), np.int32),
        move_start=np.zeros(n_rows + 1, np.int64),
        move_column=np.zeros(n_places, np.int32),
        weights=aligned_empty((len(tables.shapes), 2 * n_places), dtype),
        # Unused room costs nothing. One large array also keeps glibc from giving all of them back
        # to the system after each solve, and faulting their pages in again.
        angle_gram=aligned_empty((len(tables.atoms), MOST_ANGLE_ENTRIES), dtype),
        delay_gram=aligned_empty(delay_shape, dtype),
        spread=aligned_empty((2, BATCH * 2 * width), dtype),
    )


def empty_scratch(tables: Tables) -> Scratch:
    """Scratch arrays for the largest term."""
    dtype, (n_rows, width) = tables.atoms.dtype, _matrix_shape(tables)
    n_directions = tables.inner_gram.shape[1] * (len(tables.is_real) == 1)
    n_directions *= n_directions <= MOST_DIRECTIONS
    return Scratch(
        matrix=aligned_zeros((n_rows, width), dtype),
        beams=aligned_zeros((2, tables.delay_at.size // 2, width), dtype),
        spectra=aligned_empty((2, n_directions, 2 * tables.to_delays.shape[3] + 16), dtype),
        slab=aligned_zeros((2, tables.to_rows.shape[1]), dtype),
        target=aligned_zeros((len(tables.shapes), 2, BLOCK * lane_count(dtype)), np.float64),
    )
