"""A DeepMIMO 4 scenario: one file per quantity, transmitter and set of receivers."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from admm_cms.formats import path_limits
from admm_cms.formats.containers import load_variables
from admm_cms.formats.rays import (
    NO_ROUTES,
    Mount,
    Rays,
    Routes,
    from_power_and_phase,
    seen_by_array,
    settle_carrier,
)
from admm_cms.formats.runs import concatenate
from admm_cms.formats.text import decode, reading
from admm_cms.model import limits
from admm_cms.model.arrays import Array
from admm_cms.model.errors import InputError, require
from admm_cms.simulation.scenes.links import LinkSet

_FILE = re.compile(r"[a-z_]+_(?P<pair>t[0-9]+_tx[0-9]+_r(?P<receivers>[0-9]+))\.(npz|mat|npy)")
_DIFFRACTION, _SCATTERING = 2, 3


def is_deepmimo(source: Path) -> bool:
    """Whether this is a folder, or is named as a scenario's files are."""
    return source.is_dir() or source.name == "params.json" or bool(_FILE.fullmatch(source.name))


def read_deepmimo(source: Path, mount: Mount, carrier_hz: float | None) -> LinkSet:
    """All links to users in a folder, or those of the one pair that a file in it belongs to."""
    require(source.exists(), f"{source}: no such file")
    folder = source if source.is_dir() else source.parent
    stated_hz, transmitter_sets = _parameters(folder)
    try:
        named = _FILE.fullmatch(source.name)
        pairs = [named["pair"]] if named else _pairs(folder, transmitter_sets)
        carrier_hz = settle_carrier(stated_hz, carrier_hz, "scene.carrier_hz")
        sets: list[LinkSet] = []
        for pair in pairs:
            sets.append(_read_pair(folder, pair, mount, carrier_hz))
            limits.within(
                "paths in all links (name one power_*.npz to read a single transmitter)",
                sum(links.link.size for links in sets),
                path_limits.ALL_PATHS,
            )
        return concatenate(sets, pairs)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None


def _parameters(folder: Path) -> tuple[float | None, set[int]]:
    """The carrier, and the sets of points that transmit, as far as params.json gives them."""
    file = folder / "params.json"
    if not file.exists():  # The snapshots of a dynamic scenario may share one.
        file = folder.resolve().parent / "params.json"
    if not file.exists():
        return None, set()
    with reading(file, limits.TEXT_FILE_BYTES):
        text = decode(file.read_bytes())
        try:
            parameters: Any = json.loads(text)
            sets = parameters.get("txrx_sets", {}).values()
            transmitters = {int(entry["id"]) for entry in sets if entry["is_tx"]}
            return float(parameters["rt_params"]["frequency"] or 0), transmitters
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            raise InputError(f"is not the parameter file of DeepMIMO 4 ({error!r:.100})") from None
        except RecursionError:
            raise InputError("is nested too deeply") from None


def _pairs(folder: Path, transmitter_sets: set[int]) -> list[str]:
    """As DeepMIMO's own loader does, this leaves out links between base stations."""
    found = [match for file in folder.glob("power_*") if (match := _FILE.fullmatch(file.name))]
    if not found:
        inner = min((file.parent for file in folder.glob("*/power_t*")), default=None)
        hint = f"name one of the folders in it, such as {inner}" if inner else "give a file in it"
        raise InputError(
            f"has no file such as power_t000_tx000_r001.npz, so it is not a DeepMIMO 4 scenario: "
            f"{hint}"
        )
    to_users = [match for match in found if int(match["receivers"]) not in transmitter_sets]
    return sorted({match["pair"] for match in to_users or found})


def _files(folder: Path, name: str, pair: str) -> list[Path]:
    return [folder / f"{name}_{pair}.{suffix}" for suffix in ("mat", "npz", "npy")]


def _matrix(folder: Path, name: str, pair: str) -> Array:
    files = _files(folder, name, pair)
    file = next((file for file in files if file.exists()), files[1])
    with reading(file, limits.CAPTURE_FILE_BYTES):
        variables, _ = load_variables(file, lambda key: key == name or file.suffix == ".npy")
        require(len(variables) == 1, f"has no array named {name}")
        (values,) = variables.values()
        if not isinstance(values, np.ndarray) or values.dtype.kind not in "iuf":
            raise InputError(f"{name} must hold real numbers")
    return values


def _read_pair(folder: Path, pair: str, mount: Mount, carrier_hz: float) -> LinkSet:
    power_db = _matrix(folder, "power", pair)
    require(power_db.ndim == 2, f"power_{pair} must be receivers x paths, not {power_db.shape}")
    limits.within("links", len(power_db), path_limits.LINKS)
    exists = ~np.isnan(power_db)

    def stored(name: str) -> Array:
        values = _matrix(folder, name, pair)
        require(
            values.shape == exists.shape,
            f"{name}_{pair} has shape {values.shape}, but power_{pair} has {exists.shape}",
        )
        return np.asarray(values[exists])

    def per_ray(name: str) -> Array:
        return stored(name).astype(float)

    direction, far = ("aoa", "aod") if mount.array_at == "receiver" else ("aod", "aoa")
    delay_s = per_ray("delay")
    notes = []
    far_direction_deg = doppler_hz = has_sure_route = None
    with suppress(InputError):  # Only a user with an array needs them, and is then told.
        far_direction_deg = per_ray(f"{far}_az"), per_ray(f"{far}_el")
    if any(file.exists() for file in _files(folder, "doppler", pair)):
        doppler_hz = np.full(delay_s.size, np.nan)
        with suppress(InputError):
            doppler_hz = per_ray("doppler")
    try:
        codes = stored("inter")
        routes = _routes(folder, pair, exists, codes.astype(float))
        has_sure_route = codes < 2 ** (
            np.finfo(codes.dtype if codes.dtype.kind == "f" else float).nmant + 1
        )
        if not has_sure_route.all():
            notes.append(
                f"{np.count_nonzero(~has_sure_route):,} paths have more interactions than the "
                f"{codes.dtype} codes of inter_{pair} can hold, so their ranges are unknown: under "
                "system.wavefront=spherical they are plane waves, unless scene.range_m is set"
            )
    except InputError as error:
        routes = None
        notes.append(f"the paths' ranges, which a spherical wavefront needs, are unknown: {error}")
    rays = Rays(
        names=tuple(str(receiver) for receiver in range(len(power_db))),
        carrier_hz=carrier_hz,
        link=np.nonzero(exists)[0],
        azimuth_deg=per_ray(f"{direction}_az"),
        zenith_deg=per_ray(f"{direction}_el"),
        delay_s=delay_s,
        gain=from_power_and_phase(
            power_db[exists].astype(float), per_ray("phase"), carrier_hz * delay_s
        ),
        routes=routes,
        far_direction_deg=far_direction_deg,
        doppler_hz=doppler_hz,
        span_m=_span_m(folder, pair, len(power_db)),
        has_sure_route=has_sure_route,
    )
    return replace(seen_by_array(rays, mount), notes=tuple(notes))


def _span_m(folder: Path, pair: str, n_links: int) -> Array | None:
    """From the transmitter to each receiver, if the files say where they are."""
    with suppress(InputError):
        start, end = (_matrix(folder, name, pair).astype(float) for name in ("tx_pos", "rx_pos"))
        if start.size == 3 and end.shape == (n_links, 3):
            with np.errstate(invalid="ignore"):
                return np.asarray(end - start.ravel())
    return None


def _routes(folder: Path, pair: str, exists: Array, codes: Array) -> Routes:
    """A code's decimal digits are the ray's interactions, from the transmitter on."""
    require(((codes >= 0) & (codes < 1e18)).all(), f"inter_{pair} lacks a code for some path")
    distinct, which = np.unique(codes, return_inverse=True)
    words = [str(int(code)) for code in distinct]
    depth = max(map(len, words), default=1)
    digits = np.array([list(word.ljust(depth, "0")) for word in words], int).reshape(-1, depth)
    spreads = np.isin(digits, (_DIFFRACTION, _SCATTERING))[which]
    if not spreads.any():
        return NO_ROUTES
    corners, start, end = (_matrix(folder, n, pair) for n in ("inter_pos", "tx_pos", "rx_pos"))
    require(
        corners.ndim == 4
        and corners.shape[:2] == exists.shape
        and corners.shape[2] >= depth
        and corners.shape[3] == start.size == 3
        and end.shape == (len(exists), 3),
        f"the shapes of inter_pos, tx_pos and rx_pos do not fit power_{pair}",
    )
    starts = np.broadcast_to(start.ravel(), (codes.size, 3))
    return Routes.from_padded(starts, corners[exists][:, :depth], end[exists.nonzero()[0]], spreads)
