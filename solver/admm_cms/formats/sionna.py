"""Sionna RT's `Paths`. Only its attributes are read, so Sionna is not imported."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from admm_cms.evaluation.tolerance import Tolerance
from admm_cms.formats.rays import NO_ROUTES, End, Mount, Rays, Routes, seen_by_array, settle_carrier
from admm_cms.formats.runs import JOIN_TOLERANCE, combine
from admm_cms.model.arrays import Array, per_band
from admm_cms.model.errors import InputError, require
from admm_cms.simulation.scenes.links import LinkSet

_MIRROR, _WALL = 1, 4
"""Sionna's specular reflection and refraction, which keep a wavefront's curvature."""


def from_sionna(
    paths: Any,
    *,
    heading_deg: float = 0.0,
    array_at: End = "receiver",
    front_only: bool = False,
    carrier_hz: float | Sequence[float] | None = None,
    join: Tolerance = JOIN_TOLERANCE,
    user_heading_deg: float = 0.0,
) -> LinkSet:
    """Turn what Sionna RT's `PathSolver` returns into a scene, with a link per pair of devices.

    Trace with one antenna at each end: of an array, only the first antenna and polarisation is
    read. Delays stay absolute, and speeds come from the traced Doppler shifts. Reference:
    docs/channels.md, and Hoydis et al., "Sionna RT: Differentiable Ray Tracing for Radio
    Propagation Modeling", arXiv:2303.11103.

    Args:
        paths: A `sionna.rt.Paths` of version 1 or later, or a list of them. Those at different
            carriers become bands of the same links, and those at the same carrier add links.
        heading_deg: Our array's broadside, anticlockwise from the scene's x axis.
        array_at: Whether our array stands at Sionna's `receiver` or its `transmitter`.
        front_only: Whether to drop the paths from behind the array.
        carrier_hz: Each run's carrier. By default, the one that it was traced at.
        join: How far a path's angles and delay may differ between carriers.
        user_heading_deg: The broadside of an array at the link's other end, from the x axis too.

    Returns:
        A scene for `simulate`, in which trial t takes link t. The links go through the receivers
        for each transmitter in turn, without those that have no path: see its `names`.
        `write_paths` saves it for a sweep.
    """
    mount = Mount(
        array_at=array_at,
        heading_deg=heading_deg,
        front_only=front_only,
        user_heading_deg=user_heading_deg,
    )
    traced = list(paths) if isinstance(paths, list | tuple) else [paths]
    require(traced, "paths is an empty list")
    given: list[float | None] = [None] * len(traced)
    if carrier_hz is not None:
        given = per_band("carrier_hz", carrier_hz, len(traced)).tolist()
    runs = []
    for number, (run, carrier) in enumerate(zip(traced, given, strict=True), 1):
        try:
            runs.append(seen_by_array(_rays(run, array_at, carrier), mount))
        except InputError as error:
            raise InputError(f"run {number} of Sionna's paths: {error}") from None
    return combine(runs, join).without_empty_links()


def _rays(paths: Any, array_at: End, carrier_hz: float | None) -> Rays:
    require(
        hasattr(paths, "tau") and hasattr(paths, "interactions"),
        f"is a {type(paths).__name__}, but must be the Paths that PathSolver returns, in Sionna RT "
        "1.0 or later",
    )
    stated_hz = float(np.ravel(getattr(paths, "_frequency", 0))[0])
    carrier_hz = settle_carrier(stated_hz, carrier_hz, "carrier_hz")
    real, imaginary = (np.asarray(part) for part in paths.a)
    n_receivers, n_transmitters = real.shape[0], real.shape[2]
    names = tuple(f"tx{t}/rx{r}" for t in range(n_transmitters) for r in range(n_receivers))
    has_antenna_axes = np.asarray(paths.tau).ndim == 5

    def by_link(values: Array, antenna_axes: bool = has_antenna_axes) -> Array:
        """Transmitters x receivers x paths, and any further axes."""
        return (values[:, 0, :, 0] if antenna_axes else values).swapaxes(0, 1)

    gain = by_link(real, True).astype(float) + 1j * by_link(imaginary, True)
    delay_s = by_link(np.asarray(paths.tau))
    exists = (delay_s >= 0) & (gain != 0)
    transmitter, receiver, _ = np.nonzero(exists)

    def per_ray(name: str) -> Array:
        return np.asarray(by_link(np.asarray(getattr(paths, name), float))[exists])

    def direction_deg(end: str) -> tuple[Array, Array]:
        return np.degrees(per_ray(f"phi_{end}")), np.degrees(per_ray(f"theta_{end}"))

    near, far = "rt" if array_at == "receiver" else "tr"
    azimuth_deg, zenith_deg = direction_deg(near)
    routes, span_m = NO_ROUTES, None
    if exists.any():
        kinds = by_link(np.moveaxis(np.asarray(paths.interactions), 0, -1))[exists]
        corners = by_link(np.moveaxis(np.asarray(paths.vertices), 0, -2))[exists]
        corners[kinds == 0] = np.nan
        starts = np.asarray(paths.sources).T.reshape(n_transmitters, -1, 3)[:, 0]
        ends = np.asarray(paths.targets).T.reshape(n_receivers, -1, 3)[:, 0]
        spreads = ~np.isin(kinds, (0, _MIRROR, _WALL))
        routes = Routes.from_padded(starts[transmitter], corners, ends[receiver], spreads)
        span_m = (ends - starts[:, None]).reshape(-1, 3)
    doppler_hz = per_ray("doppler") if hasattr(paths, "doppler") else None
    return Rays(
        names=names,
        carrier_hz=carrier_hz,
        link=transmitter * n_receivers + receiver,
        azimuth_deg=azimuth_deg,
        zenith_deg=zenith_deg,
        delay_s=delay_s[exists].astype(float),
        gain=gain[exists],
        routes=routes,
        far_direction_deg=direction_deg(far) if hasattr(paths, f"phi_{far}") else None,
        doppler_hz=doppler_hz,
        span_m=span_m,
    )
