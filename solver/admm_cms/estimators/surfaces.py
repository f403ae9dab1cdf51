"""The peaks of a smooth function of a line's sine and of delay, off any grid."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from admm_cms.likelihood.space import Space
from admm_cms.model import limits
from admm_cms.model.arrays import Array

Surface: TypeAlias = Callable[[Array, Array], Array]
"""From patches x sines and patches x delays to heights, as patches x sines x delays."""

_ZOOM_CELLS = np.linspace(-1, 1, 49)
_STENCIL_CELLS = 1e-4
_NEWTON_STEPS = 30
_SETTLED_CELLS = 1e-5


def lattice_peaks(surface: Surface, space: Space, count: int) -> Array:
    """2 x peaks: the `count` highest local maxima on a lattice of four points to a cell."""
    (sines,), delay_ns = space.lattice(4)
    if not space.spreads[:, -1].any():  # On a single tone, all delays look alike.
        delay_ns = delay_ns[:1]
    what = "points to scan (narrow the window of grid.min_delay_ns and grid.max_delay_ns)"
    limits.within(what, sines.size * delay_ns.size, 4 * limits.GRID_CELLS)
    heights = surface(sines[None], delay_ns[None])[0]
    rows, columns = np.nonzero(_is_peak(np.pad(heights, 1, constant_values=-np.inf)))
    best = np.argsort(-heights[rows, columns], kind="stable")[:count]
    return np.array([sines[rows[best]], delay_ns[columns[best]]])


def split_peaks(surface: Surface, space: Space, position: Array) -> Array:
    """The given peaks, and any others that a far finer lattice shows within a cell."""
    if not space.spreads[:, -1].any():
        return position
    sines, delay_ns = position[:, :, None] + space.cell[:, None, None] * _ZOOM_CELLS
    patches, rows, columns = np.nonzero(_is_peak(surface(sines, delay_ns)))
    found = np.array([sines[patches, rows + 1], delay_ns[patches, columns + 1]])
    return space.confined(np.column_stack([found, np.delete(position, patches, axis=1)]))


def climb(surface: Surface, space: Space, position: Array) -> tuple[Array, Array]:
    """The local maximum uphill of each position, and its height, by Newton's method.

    Derivatives come from a 3 x 3 stencil. A step that fails is tried again, shorter.
    """
    position = position.copy()
    height, step = _newton_step(surface, space, position)
    reach = np.full(height.size, 0.25)
    for _ in range(_NEWTON_STEPS):
        length = np.minimum(np.abs(step).max(axis=0), reach)
        moving = np.flatnonzero(length > _SETTLED_CELLS)
        if not moving.size:
            break
        direction = step[:, moving] / np.abs(step[:, moving]).max(axis=0)
        move = direction * length[moving] * space.cell[:, None]
        tried = space.confined(position[:, moving] + move)
        tried_height, tried_step = _newton_step(surface, space, tried)
        better = tried_height > height[moving]
        position[:, moving[better]] = tried[:, better]
        height[moving[better]] = tried_height[better]
        step[:, moving[better]] = tried_step[:, better]
        reach[moving[~better]] = length[moving[~better]] / 8
    return position, height


def _newton_step(surface: Surface, space: Space, position: Array) -> tuple[Array, Array]:
    """The heights at the positions, and 2 x positions steps uphill, in cells."""
    offsets = space.cell[:, None, None] * _STENCIL_CELLS * np.array([-1, 0, 1])
    z = surface(*(position[:, :, None] + offsets))
    slope = np.column_stack([z[:, 2, 1] - z[:, 0, 1], z[:, 1, 2] - z[:, 1, 0]]) / 2
    bend = np.empty((len(z), 2, 2))
    bend[:, 0, 0] = z[:, 2, 1] - 2 * z[:, 1, 1] + z[:, 0, 1]
    bend[:, 1, 1] = z[:, 1, 2] - 2 * z[:, 1, 1] + z[:, 1, 0]
    bend[:, 0, 1] = bend[:, 1, 0] = (z[:, 2, 2] - z[:, 2, 0] - z[:, 0, 2] + z[:, 0, 0]) / 4
    # With the curvatures' magnitudes, the step leads uphill from a saddle too.
    curvatures, axes = np.linalg.eigh(bend)
    along = np.einsum("pij,pi->pj", axes, slope) / (np.abs(curvatures) + 1e-200)
    return z[:, 1, 1], _STENCIL_CELLS * np.einsum("pij,pj->ip", axes, along)


def _is_peak(heights: Array) -> Array:
    """For each point but those of the rim, whether none of its eight neighbours is higher."""
    rows = np.maximum(np.maximum(heights[..., :-2], heights[..., 2:]), heights[..., 1:-1])
    around = np.maximum(np.maximum(rows[..., :-2, :], rows[..., 2:, :]), rows[..., 1:-1, :])
    return heights[..., 1:-1, 1:-1] >= around
