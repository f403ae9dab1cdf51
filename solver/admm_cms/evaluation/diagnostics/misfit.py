"""Signs that an estimate comes from a model that does not fit the capture."""

from dataclasses import replace

import numpy as np

from admm_cms.evaluation.diagnostics.edges import STRONG, at_edges
from admm_cms.evaluation.diagnostics.lobes import ALIKE, likeness, places_of
from admm_cms.evaluation.diagnostics.outer_axes import in_one_outer_cell, outer_mismatches
from admm_cms.evaluation.diagnostics.spectrum import spectrum
from admm_cms.likelihood.fitting import Rebuilt, fit_paths
from admm_cms.model.arrays import Array
from admm_cms.model.capture import Capture
from admm_cms.model.directions import unit_vectors
from admm_cms.model.estimate import Estimate
from admm_cms.model.grid import Grid

MOST_PATHS = 128
"""Only this many of the strongest paths are fitted."""
CANCELLED = 0.25
"""Paths cancel if together they have less than this share of the energy that they have apart."""
SAME = 0.1
"""Delays or angles within this share of a resolution cell count as one."""
FAR_ABOVE = 2
"""Structure counts from this multiple of the highest power that noise could reach."""
NEGLIGIBLE = 1e-3
"""Power below this share of the strongest path's is never reported."""
NEGLIGIBLE_IF_MODELLED = 0.25
"""The same for a method that states its model, which may take weak structure for noise."""

_ADVICE = (
    ". If the grid holds the paths, the method's model may not fit, as with a near source, "
    "uncalibrated antennas or diffuse scattering: try method=robust"
)


def misfit(capture: Capture, grid: Grid, estimate: Estimate) -> list[str]:
    """One warning with every sign of misfit that the estimate shows, or none."""
    bands = [replace(band, y=band.y / np.abs(band.y).max()) for band in capture.bands]
    capture = Capture(tuple(bands))
    paths = estimate.subset(slice(MOST_PATHS))
    fits = fit_paths(capture, paths)
    signs = [_cancelling(paths, fits), _apart_by_band(capture, paths, fits)]
    if estimate.profile is not None and len(paths):
        fits = fit_paths(capture, _off_the_grid(capture, grid, paths))
    else:
        signs.append(_split(capture, paths, fits))
    signs.append(_at_an_edge(capture, grid, paths))
    if estimate.angle_std_deg is not None:
        signs.append(_near_endfire(capture, paths))
    floor = NEGLIGIBLE if estimate.model is None else NEGLIGIBLE_IF_MODELLED
    leftover = _leftover(capture, grid, fits, floor)
    if leftover and estimate.candidates is not None:
        leftover += ", which a lower threshold may find"
    text = "; ".join(filter(None, [*signs, leftover]))
    if not text:
        return []
    return [text + _ADVICE if estimate.model is None else text]


def _energies(fits: list[Rebuilt]) -> Array:
    """Paths x paths: real inner products of the fitted paths, over all bands and snapshots."""
    return np.sum([(fit.gram * (fit.gains.conj().T @ fit.gains)).real for fit in fits], axis=0)


def _cancelling(paths: Estimate, fits: list[Rebuilt]) -> str | None:
    energies = _energies(fits)
    own = energies.diagonal()
    apart = own[:, None] + own
    together = apart + 2 * energies
    is_cancelled = (together < CANCELLED * apart) & (apart > 10 * NEGLIGIBLE * energies.sum())
    if is_cancelled.any():
        pair = np.unravel_index(np.where(is_cancelled, apart, 0).argmax(), apart.shape)
        first, second = (_place(paths, int(path)) for path in pair)
        return f"the paths at {first} and at {second} nearly cancel"
    if energies.sum() < CANCELLED * own.sum():
        return f"the paths around {_place(paths, int(own.argmax()))} nearly cancel"
    return None


def _split(capture: Capture, paths: Estimate, fits: list[Rebuilt]) -> str | None:
    """Antenna errors spread a path over angles, snapshots' clocks over delays, and squint both."""
    in_angle, in_delay = _cells_apart(capture, paths)
    own = _energies(fits).diagonal()
    counts = own > 0.01 * NEGLIGIBLE * own[:, None]
    kinds = [("delay", in_delay < SAME, 3)]
    if paths.model is None:
        in_cell = (in_angle < 1) & (in_delay < 1) & in_one_outer_cell(capture, paths)
        kinds.append(("resolution cell", in_cell, 4))
    else:  # It has fitted the usual causes, so only strong paths at one delay are a sign.
        counts = (paths.strength > STRONG) & (paths.strength[:, None] > STRONG)
    if paths.model is None and any(band.n_snapshots > 1 for band in capture.bands):
        kinds.append(("angle", in_angle < SAME, 4))
    for what, is_near, fewest in kinds:
        twins = (is_near & counts).sum(axis=1)
        if (twins >= fewest).any():
            first = int((twins >= fewest).argmax())
            return (
                f"{twins[first]} paths share the {what} of the one at {_place(paths, first)}, and "
                "may be one path that was split"
            )
    return None


def _at_an_edge(capture: Capture, grid: Grid, paths: Estimate) -> str | None:
    for edge, is_at in at_edges(capture, grid, paths).items():
        if is_at.any():
            return f"the path at {_place(paths, int(is_at.argmax()))} lies at the edge of {edge}"
    return None


def _cells_apart(capture: Capture, paths: Estimate) -> tuple[Array, Array]:
    """Paths x paths: their distances in the finest resolution cells, of direction and of delay."""
    direction = unit_vectors(paths.angle_deg, paths.elevation_deg)
    shift = direction[:, None] - direction
    squares = np.zeros((len(paths), len(paths)))
    for band in capture.bands:
        # On a uniform line, this is the square of its antennas times its spacing.
        places, count = band.position_m / band.wavelength_m, band.n_antennas
        width = 12 * count / max(count**2 - 1, 1) * places.T @ places
        squares = np.maximum(squares, np.vecdot(shift @ width, shift))
    bandwidth_hz = max(band.subcarrier_spacing_hz * band.n_subcarriers for band in capture.bands)
    delay = paths.delay_ns * 1e-9 * bandwidth_hz
    return np.sqrt(squares), np.abs(delay[:, None] - delay)


def _near_endfire(capture: Capture, paths: Estimate) -> str | None:
    """At half a wavelength's spacing, the two ends of a line, a row or a column look alike."""
    assert paths.angle_std_deg is not None
    axes = capture.view.axes
    along = unit_vectors(paths.angle_deg, paths.elevation_deg) @ axes.T @ axes
    sine = np.clip(np.linalg.norm(along, axis=1), 1e-12, 1)
    std_deg = paths.angle_std_deg
    if paths.elevation_deg is not None and paths.elevation_std_deg is not None:
        std_deg = np.hypot(
            std_deg * np.cos(np.radians(paths.elevation_deg)), paths.elevation_std_deg
        )
    could_flip = (np.degrees(np.arcsin(sine)) + 3 * std_deg > 90) & (paths.strength > 0.1)
    for band in capture.bands:
        could_flip &= likeness(places_of(band), 2 * along / sine[:, None]) >= ALIKE
    if not could_flip.any():
        return None
    return f"the path at {_place(paths, int(could_flip.argmax()))} may come from the other endfire"


def _apart_by_band(capture: Capture, paths: Estimate, fits: list[Rebuilt]) -> str | None:
    """A path shows twice, in one band each, if the bands' clocks or their spacings are wrong."""
    if len(fits) < 2 or len(paths) < 2:
        return None
    own = np.array([_energies([fit]).diagonal() for fit in fits])
    own /= own.max(axis=1, keepdims=True) + 1e-300
    leads = ((own[:, :, None] > 0.5) & (own[:, None, :] < 0.02)).any(axis=0)
    in_angle, in_delay = _cells_apart(capture, paths)
    has_positions = any(band.antenna_position_m is not None for band in capture.bands)
    in_place = (in_delay < SAME) & (in_angle < 2 * SAME)
    for is_in_line, cause in (
        *((in_place & differs, cause) for differs, cause in outer_mismatches(capture, paths)),
        (in_delay < SAME, f"so check antenna_{'position' if has_positions else 'spacing'}_m"),
        (in_angle < 2 * SAME, "whose clocks may differ"),
    ):
        pairs = np.argwhere(leads & leads.T & is_in_line)
        if pairs.size:
            first, second = (_place(paths, int(path)) for path in pairs[0])
            return f"the paths at {first} and at {second} show in different bands, {cause}"
    return None


def _off_the_grid(capture: Capture, grid: Grid, paths: Estimate) -> Estimate:
    """The paths, each moved by up to a cell to where it fits best: rounding is no misfit.

    A path and its copies, each nudged in one coordinate, are fitted together. The share of the gain
    that a copy takes tells by how many nudges to move.
    """
    view = capture.view
    start = view.coordinates(unit_vectors(paths.angle_deg, paths.elevation_deg))
    step_deg = max(grid.angle_step_deg, grid.elevation_step_deg if view.sees_elevation else 0)
    cell = np.array([*[np.radians(step_deg)] * view.size, grid.delay_step_ns])[:, None]
    # Inward, since a direction cannot be nudged past endfire.
    nudge = np.where(np.vstack([start, paths.delay_ns]) > 0, -cell, cell) / 10

    def moved(*steps: Array) -> Estimate:
        coordinates = np.hstack([view.moved(start, step[:-1]) for step in steps])
        angle_deg, elevation_deg = view.angles(coordinates)
        delay_ns = np.hstack([paths.delay_ns + step[-1] for step in steps])
        return Estimate(angle_deg, delay_ns, elevation_deg=elevation_deg)

    step = np.zeros_like(nudge)
    for _ in range(4):
        copies = [step + nudge * one[:, None] for one in np.eye(len(cell))]
        fits = fit_paths(capture, moved(step, *copies))
        gains = np.vstack([fit.gains for fit in fits]).reshape(-1, 1 + len(cell), len(paths))
        total = gains.sum(axis=1, keepdims=True)
        share = (gains[:, 1:] * total.conj()).real.sum(axis=0)
        share /= (np.abs(total) ** 2).sum(axis=0) + 1e-300
        step = np.clip(step + nudge * share, -cell, cell)
    return moved(step)


def _leftover(capture: Capture, grid: Grid, fits: list[Rebuilt], floor: float) -> str | None:
    """The highest peak that the paths leave within the grid's delays, if it matters."""
    found = []
    for band, fit in zip(capture.bands, fits, strict=True):
        left = spectrum(band, band.snapshots - fit.channel * band.pilots, tapered=False)
        strongest = spectrum(band, band.snapshots, tapered=False).power.max()
        delay_ns = grid.min_delay_ns + (left.delay_ns - grid.min_delay_ns) % left.period_ns
        power = np.where(delay_ns <= grid.max_delay_ns, left.power, 0)
        if power.max() > max(FAR_ABOVE * left.noise_peak, floor * strongest):
            above_db = 10 * np.log10(power.max() / max(left.noise, 1e-20 * strongest))
            found.append((above_db, delay_ns[power.argmax()]))
    if not found:
        return None
    above_db, near_ns = max(found)
    return f"the paths leave structure {above_db:.0f} dB above the noise near {near_ns:.0f} ns"


def _place(paths: Estimate, index: int) -> str:
    place = f"{paths.angle_deg[index]:.1f} degrees"
    if paths.elevation_deg is not None:
        place += f" (elevation {paths.elevation_deg[index]:.1f})"
    return f"{place}, {paths.delay_ns[index]:.1f} ns"
