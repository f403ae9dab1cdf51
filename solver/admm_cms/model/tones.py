"""From tones as they were measured to the even, ascending comb that a band holds."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from admm_cms.model import limits
from admm_cms.model.arrays import Array, numeric, vector
from admm_cms.model.errors import InputError, require

SWAPS = ("fftshift", "ifftshift")
_MOST_DAMAGED = 0.1


def without_damaged_snapshots(y: Array, pilots: Array | None) -> Array:
    """Snapshots x any other axes, in which the few that alone have some NaN are lost packets."""
    missing = np.isnan(y).reshape(len(y), -1, y.shape[-1])
    is_lost = missing.all(axis=(1, 2))
    own = missing & ~missing[~is_lost].all(axis=0)
    if pilots is not None and np.size(pilots) == y.shape[-1]:
        own &= np.ravel(pilots) != 0
    damaged = np.flatnonzero(own.any(axis=(1, 2)) & ~is_lost)
    if not 0 < damaged.size <= _MOST_DAMAGED * np.count_nonzero(~is_lost):
        return y
    warnings.warn(
        f"{damaged.size} snapshot(s) are NaN on only some antennas or tones, and count as lost "
        f"packets. The first is {damaged[0]}, counted from 0",
        stacklevel=5,
    )
    y = y.copy()
    y[damaged] = np.nan
    return y


def without_nan(y: ArrayLike, pilots: ArrayLike) -> tuple[Array, Array]:
    """Checked copies, in which a tone of NaN is empty and a snapshot or an antenna is zero."""
    try:
        y, pilots = np.asarray(y), np.asarray(pilots)
    except ValueError:
        raise InputError("y or pilots has rows of different lengths") from None
    require(
        y.ndim in (2, 3) and y.size,
        f"y must be [snapshots x] antennas x subcarriers, not {y.shape}",
    )
    if pilots.dtype.kind in "fc":
        pilots = np.where(np.isnan(pilots), 0, pilots)
    pilots = vector("pilots", pilots, complex)
    require(
        pilots.size == y.shape[-1],
        f"pilots has {pilots.size} symbols, but y has {y.shape[-1]} subcarriers",
    )
    if y.dtype.kind in "fc" and (missing := np.isnan(y)).any():
        require(not missing.all(), "y is all NaN")
        stack = missing.reshape(-1, *y.shape[-2:])
        kept = stack[~stack.all(axis=(1, 2))]
        kept = kept[:, ~kept.all(axis=(0, 2))]
        pilots[kept.all(axis=(0, 1))] = 0
        partial = np.flatnonzero(kept.any(axis=(0, 1)) & (pilots != 0))
        if partial.size:
            raise InputError(
                f"y is NaN for only some antennas or snapshots on {partial.size} subcarrier(s), "
                f"the first being {partial[0]}: NaN must fill a tone, a snapshot or an antenna. "
                "Or leave those tones out with zeros in pilots"
            )
        y = np.where(missing, 0, y)
    return numeric("y", y, complex), pilots


def on_even_tones(y: Array, pilots: Array, index: ArrayLike) -> tuple[Array, Array, Array]:
    """`y`, the pilots and the index on every tone from the lowest to the highest."""
    index = vector("subcarrier_index", index)
    require(
        index.size == pilots.size,
        f"subcarrier_index has {index.size} entries, but y has {pilots.size} subcarriers",
    )
    steps = index - index.min()
    require(
        steps.max() < limits.SUBCARRIERS,
        f"subcarrier_index spans {steps.max():g} spacings, and the limit is "
        f"{limits.SUBCARRIERS:,}: give it in spacings, not in Hz",
    )
    columns = np.rint(steps).astype(int)
    require(
        np.abs(steps - columns).max() < 1e-6,
        "subcarrier_index must step by whole numbers: give a finer subcarrier_spacing_hz",
    )
    require(np.unique(columns).size == columns.size, "subcarrier_index names a tone twice")
    count = columns.max() + 1
    limits.check_array_size(1, y.shape[-2], count, n_snapshots=y[..., 0, 0].size)
    even_y = np.zeros((*y.shape[:-1], count), complex)
    even_y[..., columns] = y
    even_pilots = np.zeros(count, complex)
    even_pilots[columns] = pilots
    return even_y, even_pilots, index.min() + np.arange(count)


def fft_index(count: int, fft_order: bool | str = True) -> Array:
    """The offsets from the carrier of tones whose halves were swapped by the named function.

    True is `ifftshift`, which gives an FFT's bins: 0, 1, 2, ..., -2, -1. On an odd count,
    `fftshift` starts one tone later.
    """
    require(
        not isinstance(fft_order, str) or fft_order in SWAPS,
        f"fft_order must be true, false, {' or '.join(SWAPS)}, but is {fft_order!r}",
    )
    swap = np.fft.fftshift if fft_order == "fftshift" else np.fft.ifftshift
    return swap(np.arange(count) - count // 2)
