"""Trials as the named arrays of a training set. The names are those of a capture file."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from admm_cms import Capture, InputError
from admm_cms.model.arrays import Array
from admm_cms.model.errors import require
from admm_cms.model.parameters import parameters_of
from cms_sweep.config.setup import Setup


class Variable(NamedTuple):
    """An array, and what xarray says of it."""

    dims: tuple[str, ...]
    values: Array
    units: str
    long_name: str


Variables = dict[str, Variable]


class Batch(NamedTuple):
    """Some trials in a row."""

    per_trial: Variables
    """Their first dimension is `trial`."""
    shared: Variables


def draw_batch(setup: Setup, levels: Sequence[float], trials: Array) -> Batch:
    """Simulate trials of the training split. They take the levels in turn."""
    rows, shared = [], None
    for trial in trials.tolist():
        try:
            capture, row = _draw(setup, levels[trial % len(levels)], trial)
            shared = shared or _radio(capture)
            require_same_radio(shared, _radio(capture))
        except InputError as error:
            raise InputError(f"trial {trial}: {error}") from None
        rows.append(row)
    per_trial = {}
    for name, example in {name: row[name] for row in rows for name in row}.items():
        absent = np.full((1,) * example.values.ndim, np.nan)
        values = [row[name].values if name in row else absent for row in rows]
        per_trial[name] = example._replace(
            dims=("trial", *example.dims), values=_stacked(values, np.nan)
        )
    return Batch(per_trial, shared or {})


def require_same_radio(first: Variables, second: Variables) -> None:
    """Refuse trials whose bands, antennas or times differ, since the set holds those once."""
    for name in first | second:
        require(
            name in first
            and name in second
            and np.array_equal(first[name].values, second[name].values, equal_nan=True),
            f"{name} differs between trials, but a training set has one for all: let an impairment "
            "set antennas or tones to zero, and not remove or move them",
        )


def _draw(setup: Setup, level: float, trial: int) -> tuple[Capture, Variables]:
    capture, truth = setup.simulate(level, trial, "train")
    targets, bands = setup.scene.targets(capture, truth), capture.bands
    dims = ["band"]
    dims += ["snapshot"] if capture.n_snapshots > 1 else []
    dims += ["tx_antenna"] if bands[0].tx_antenna_position_m is not None else []
    dims += ["antenna", "subcarrier"]
    blocks = [band.y[None] if band.y.ndim < len(dims) - 1 else band.y for band in bands]
    y = _stacked([block.astype(np.complex64) for block in blocks], 0)
    pilots = _stacked([band.pilots.astype(np.complex64) for band in bands], 0)
    noise_var = np.array([band.noise_var for band in bands], float)
    row = {
        "trial": Variable((), np.array(trial), "", "trial of the training split"),
        "y": Variable(tuple(dims), y, "sqrt(W)", "received samples"),
        "pilots": Variable(("band", "subcarrier"), pilots, "", "pilots, zero on empty tones"),
        "noise_var": Variable(("band",), noise_var, "W", "noise variance"),
        "power_dbm": Variable((), np.array(truth.power_dbm, float), "dBm", "transmit power"),
        "n_targets": Variable((), np.array(targets.delay_ns.size), "", "number of targets"),
        "true_gain": Variable(
            ("band", "target"), targets.gain[targets.rows(capture)], "sqrt(W)", "true gain"
        ),
    }
    if setup.level == "snr_db":
        row["snr_db"] = Variable((), np.array(level, float), "dB", "SNR")
    for p in parameters_of(targets):
        values = getattr(targets, p.name)
        row[f"true_{p.name}"] = Variable(("target",), values, p.unit_text, f"true {p.title}")
    if truth.user_position_m is not None:
        row["true_user_position_m"] = Variable(("xyz",), truth.user_position_m, "m", "user's place")
    if truth.user_heading_deg is not None:
        heading_deg = np.array(truth.user_heading_deg, float)
        row["true_user_heading_deg"] = Variable((), heading_deg, "degrees", "user's heading")
    return capture, row


def _radio(capture: Capture) -> Variables:
    """What a capture has besides its data."""
    described = {
        "carrier_hz": ((), "Hz", "carrier"),
        "subcarrier_spacing_hz": ((), "Hz", "subcarrier spacing"),
        "n_antennas": ((), "", "number of antennas"),
        "n_subcarriers": ((), "", "number of subcarriers"),
        "n_snapshots": ((), "", "number of snapshots"),
        "subcarrier_index": (("subcarrier",), "", "each tone's offset from the carrier"),
        "antenna_position_m": (("antenna", "xyz"), "m", "antenna position"),
        "tx_antenna_position_m": (("tx_antenna", "xyz"), "m", "the user's antenna position"),
        "snapshot_time_s": (("snapshot",), "s", "snapshot time"),
    }
    variables = {}
    for name, (dims, units, long_name) in described.items():
        values: list[Any] = [getattr(band, name) for band in capture.bands]
        if name == "antenna_position_m":
            pairs = zip(values, capture.bands, strict=True)
            values = [band.position_m if given is None else given for given, band in pairs]
        if all(value is not None for value in values):
            stacked = _stacked([np.asarray(value) for value in values], np.nan)
            variables[name] = Variable(("band", *dims), stacked, units, long_name)
    return variables


def _stacked(arrays: list[Array], fill: float) -> Array:
    """Along a new first axis. Smaller ones are filled up at their ends."""
    if len({array.shape for array in arrays}) == 1:
        return np.stack(arrays)
    shape = np.max([array.shape for array in arrays], axis=0)
    stacked = np.full((len(arrays), *shape), fill, np.result_type(*arrays, fill))
    for row, array in zip(stacked, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return stacked
