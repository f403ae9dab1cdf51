"""Read and write capture files."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from admm_cms.formats.capture_axes import (
    doubts,
    idle_arrays,
    in_our_order,
    log_axes,
    position_doubts,
    with_outer_axes,
)
from admm_cms.formats.capture_names import ROLES, STORED_AS, Roles
from admm_cms.formats.containers import Container, open_container
from admm_cms.formats.containers.entries import TEXT
from admm_cms.formats.text import reading
from admm_cms.model import limits
from admm_cms.model.arrays import Array, vector
from admm_cms.model.axes import TX_ANTENNA, Axes
from admm_cms.model.band import Band
from admm_cms.model.band_arrays import TIMES, with_comb
from admm_cms.model.capture import Capture
from admm_cms.model.errors import InputError, require
from admm_cms.model.position_tables import POSITIONS, TX_POSITIONS


def read_capture(
    file: str | PathLike[str],
    *,
    axes: str | Sequence[str | int] | None = None,
    fft_order: bool | str | None = None,
    conjugate: bool | None = None,
    **arrays: Any,
) -> Capture:
    """Read a capture from an .npz, .npy, HDF5 or MATLAB (v6 to v7.3) file.

    A `UserWarning` tells of any array that looks meant for us and is not used, and of an order of
    axes that is in doubt. Where a message says `capture.y=csi`, pass `y="csi"`.

    Args:
        file: Its content decides the format. No code in it is run.
        axes: What each axis of `y` is, as in `Capture.from_arrays`. Without it, the file's text
            `axes` is used, or else the order follows from the sizes of the other arrays.
        fft_order: Whether tones run from the carrier up, and then from the lowest up, or which
            of `"fftshift"` and `"ifftshift"` swapped their halves.
        conjugate: Whether the file's phase rises with delay, where ours falls.
        **arrays: Any of the arrays that `Capture.from_arrays` takes, such as `y`, `carrier_hz`,
            `pilots` or `n_paths`. Each is its name in the file, such as `"run1/csi"`, a list of
            names with one per band, its value, or `None` to leave the file's out. The rest are
            looked up under their own names.

    Returns:
        The capture, in our conventions.
    """
    for name in arrays:
        require(name in ROLES, f"a capture has no array {name}: choose from {', '.join(ROLES)}")
    if axes is not None:
        Axes.parse(axes)  # A mistake here is not the file's.
    flags = {"fft_order": fft_order, "conjugate": conjugate}
    flags = {name: value for name, value in flags.items() if value is not None}
    file = Path(file)
    with reading(file, limits.CAPTURE_FILE_BYTES), open_container(file) as container:
        roles = Roles(container, arrays | flags)
        found, notes = with_comb(roles.found, fft_order), list[str]()
        if "n_paths" in found:
            count = vector("n_paths", found["n_paths"])
            require(count.size == 1, f"n_paths must be one number, not {count.size}")
            found["n_paths"] = count.item()
        stored_axes = _stored_axes(container, notes if axes is None else [])
        axes = stored_axes if axes is None else axes
        if axes is None and not roles.is_log:
            axes = with_outer_axes(found, notes)
        order = None if axes is None else Axes.parse(axes)
        if roles.is_log:
            order = log_axes(found, order)
        if "subcarrier_spacing_hz" not in found and not _may_be_one_tone(found["y"], order):
            raise roles.lacking()
        for name in idle_arrays(found, order, notes):
            require(name not in arrays, f"{name} is given, but y has no axis for it: see axes")
            del found[name]
        if order is None:
            found = in_our_order(found)
        capture = Capture.from_arrays(
            **found,
            axes=None if order is None else str(order),
            fft_order=fft_order or False,
            conjugate=bool(conjugate),
        )
        notes = roles.warnings({band.n_antennas for band in capture.bands}) + notes
    if axes is None:
        notes += doubts(capture)
    # A file that names its axes was written for us, and so in our order.
    if stored_axes is None:
        notes += position_doubts(found, order, file.suffix.lower() == ".mat")
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return capture


def write_capture(file: str | PathLike[str], capture: Capture, **extra: Array) -> None:
    """Write a capture in our conventions, so that `read_capture` needs no option to read it.

    Args:
        file: Its suffix, .npz or .mat, decides the format. An existing file is replaced.
        capture: With all that it has, such as snapshots, their times and the antennas' positions.
        **extra: Further arrays to store, such as the truth.
    """
    file = Path(file)
    require(file.suffix.lower() in (".npz", ".mat"), f"{file}: the name must end in .npz or .mat")
    arrays: dict[str, Any] = extra | _named_arrays(capture)
    with file.open("wb") as stream:
        if file.suffix.lower() == ".npz":
            np.savez(stream, **arrays)
        else:
            from scipy.io import savemat

            savemat(stream, arrays)


def _may_be_one_tone(y: Any, axes: Axes | None) -> bool:
    """Whether `y` may need no spacing."""
    if axes is not None and not axes.has("subcarrier"):
        return True
    return np.shape(y[0] if isinstance(y, list) and y else y)[-1:] == (1,)


def _stored_axes(container: Container, notes: list[str]) -> str | None:
    """The file's own word on its axes, if it has one that we understand."""
    if "axes" not in container.entries or container.entries["axes"].kind != TEXT:
        return None
    text = ",".join(np.ravel(container.load("axes", (TEXT,))))
    try:
        Axes.parse(text)
    except InputError as error:
        notes.append(f"the file's axes is not used: {error}")
        return None
    return text


def _named_arrays(capture: Capture) -> dict[str, Any]:
    bands, has_snapshots = capture.bands, capture.n_snapshots > 1
    has_tx = bands[0].tx_antenna_position_m is not None
    outer = {"snapshot": has_snapshots, TX_ANTENNA: has_tx}
    axes = [
        "band",
        *(name for name, is_there in outer.items() if is_there),
        "antenna",
        "subcarrier",
    ]
    per_band: dict[str, list[Any]] = {
        "y": [
            band.y[None] if has_snapshots and band.n_snapshots == 1 else band.y for band in bands
        ],
        "pilots": [band.pilots for band in bands],
    }
    if has_tx:
        per_band[TX_POSITIONS] = [band.tx_antenna_position_m for band in bands]
    if has_snapshots and bands[0].snapshot_time_s is not None:
        per_band[TIMES] = [band.snapshot_time_s for band in bands]
    if any(band.subcarrier_index is not None for band in bands):
        per_band["subcarrier_index"] = [
            np.arange(b.n_subcarriers) if b.subcarrier_index is None else b.subcarrier_index
            for b in bands
        ]
    # A stack of single tones would read as one vector for all bands.
    is_stacked = len({band.y.shape for band in bands}) == 1 and bands[0].n_subcarriers > 1
    arrays: dict[str, Any] = {"axes": ",".join(axes)}
    for name, rows in per_band.items():
        if is_stacked:
            arrays[name] = np.array(rows)
        else:
            arrays |= {f"{name}_{k}": row for k, row in enumerate(rows)}
    names = ["carrier_hz", "subcarrier_spacing_hz", "antenna_spacing_m", "noise_var"]
    if any(band.antenna_position_m is not None for band in bands):
        names.remove("antenna_spacing_m")
        arrays |= _positions(bands)
    for name in names:
        values = [getattr(band, name) for band in bands]
        if None not in values:
            arrays[name] = np.array(values)
        else:
            require(set(values) == {None}, f"{name} must be set in every band or in none")
    if capture.n_paths is not None:
        arrays[STORED_AS["n_paths"]] = capture.n_paths
    if capture.phase_locked:
        arrays["phase_locked"] = True
    return arrays


def _positions(bands: tuple[Band, ...]) -> dict[str, Array]:
    """A stack, or a table for each band. That of a line at half a wavelength is empty."""
    tables = []
    for band in bands:
        table = band.antenna_position_m if band.antenna_spacing_m is None else band.position_m
        tables.append(np.empty((0, 3)) if table is None else table)
    if len({table.shape for table in tables}) == 1:
        return {POSITIONS: np.array(tables)}
    return {f"{POSITIONS}_{k}": table for k, table in enumerate(tables)}
