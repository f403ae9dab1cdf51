"""From angles, delays and ranges to places."""

from dataclasses import dataclass, replace

import numpy as np

from admm_cms.model.arrays import Array, vector
from admm_cms.model.directions import unit_vectors
from admm_cms.model.errors import require, require_range
from admm_cms.model.parameters import per_path
from admm_cms.model.response import METRES_PER_NS, SPEED_OF_LIGHT_M_S

DISAGREEMENT = 4.0
"""Two distances disagree if they are this many standard deviations apart."""


@dataclass(frozen=True, kw_only=True)
class Pose:
    """Where the receiver is, on a map.

    Attributes:
        x_m: The first coordinate of the array's centre, in metres.
        y_m: The second.
        heading_deg: The direction of broadside, anticlockwise from x. Path angles count from it in
            the same sense.
        z_m: The height of the array's centre.
        tilt_deg: How far broadside points below the level.
    """

    x_m: float = 0.0
    y_m: float = 0.0
    heading_deg: float = 0.0
    z_m: float = 0.0
    tilt_deg: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_range(name, value)
        require_range("tilt_deg", self.tilt_deg, -90, 90)

    @property
    def turn(self) -> Array:
        """The 3 x 3 matrix that turns a level vector by the heading, onto the map's axes."""
        forward, left = unit_vectors(self.heading_deg + np.array([0.0, 90.0]))
        return np.column_stack([forward, left, [0, 0, 1]])

    def on_map(self, points_m: Array) -> Array:
        """Points x 3 on the map, from points in the array's own frame."""
        forward, up = unit_vectors(np.zeros(2), np.array([0.0, 90.0]) - self.tilt_deg)
        level_m = points_m @ np.array([forward, [0, 1, 0], up])
        return level_m @ self.turn.T + [self.x_m, self.y_m, self.z_m]


def polar(range_m: Array, angle_deg: Array) -> Array:
    """Points as complex numbers x + jy."""
    return range_m * np.exp(1j * np.radians(angle_deg))


def bistatic_legs_m(
    angle_deg: Array, delay_ns: Array, elevation_deg: Array | None = None
) -> tuple[Array, Array]:
    """Each path's distance to the receiver and from the user. The earliest is the direct one."""
    length = delay_ns * 1e-9 * SPEED_OF_LIGHT_M_S
    first = delay_ns.argmin()
    direct = length[first]
    direction = unit_vectors(angle_deg - angle_deg[first], elevation_deg)
    across = 2 * (length - direct * (direction @ direction[first]))
    across[first] = 0
    arrival = np.divide(length**2 - direct**2, across, out=length.copy(), where=across > 0)
    return arrival, length - arrival


def locate(
    angle_deg: Array,
    delay_ns: Array,
    pose: Pose = Pose(),
    *,
    range_m: Array | None = None,
    range_std_m: Array | None = None,
    angle_std_deg: Array | None = None,
    delay_std_ns: Array | None = None,
    elevation_deg: Array | None = None,
    elevation_std_deg: Array | None = None,
) -> Array:
    """Place the user and the scatterers on a map.

    The earliest path is taken as the direct one, and gives the user. Every other path is taken as a
    single bounce, and gives the point where its ray meets the ellipse of its delay (N. J. Willis,
    "Bistatic Radar", 1991). That needs a receiver that is synchronised with the user.

    A finite range is a second measure of the same distance. Where the two agree, they are averaged
    by their precision. Where they do not, the range is believed: that of the direct path sets the
    clock, and that of another path places the last of its bounces. A range as long as its path
    is a mirror image in a flat wall, and the point on the wall is returned.

    Args:
        angle_deg: Each path's angle from broadside.
        delay_ns: Each path's delay.
        pose: Where the receiver is.
        range_m: Each path's `Estimate.range_m`, infinite where unknown.
        range_std_m: The ranges' standard deviations. Like the next two, zero if left out.
        angle_std_deg: The angles' standard deviations.
        delay_std_ns: The delays' standard deviations.
        elevation_deg: Each path's elevation, where the array sees it. Without, all paths are level.
        elevation_std_deg: The elevations' standard deviations.

    Returns:
        Paths x (x, y), in metres. With elevations, a third column is z.
    """
    angle_deg, delay_ns = vector("angle_deg", angle_deg), vector("delay_ns", delay_ns)
    require(
        angle_deg.size == delay_ns.size,
        f"there are {angle_deg.size} angles and {delay_ns.size} delays: give one of each per path",
    )
    n_columns = 2 if elevation_deg is None else 3
    elevation_deg = _per_path("elevation_deg", elevation_deg, angle_deg.size)
    if not angle_deg.size:
        return np.empty((0, n_columns))
    if range_m is None:
        distance_m = bistatic_legs_m(angle_deg, delay_ns, elevation_deg)[0]
    else:
        distance_m = _with_ranges(
            angle_deg,
            delay_ns,
            elevation_deg,
            _per_path("range_m", range_m, angle_deg.size),
            _per_path("range_std_m", range_std_m, angle_deg.size),
            np.minimum(_per_path("angle_std_deg", angle_std_deg, angle_deg.size), 90),
            np.minimum(_per_path("delay_std_ns", delay_std_ns, angle_deg.size), 1e6),
            np.minimum(_per_path("elevation_std_deg", elevation_std_deg, angle_deg.size), 90),
        )
    if n_columns == 2:  # A tilt turns a line of antennas about itself.
        pose = replace(pose, tilt_deg=0.0)
    return pose.on_map(distance_m[:, None] * unit_vectors(angle_deg, elevation_deg))[:, :n_columns]


def _per_path(name: str, values: Array | None, count: int) -> Array:
    return np.zeros(count) if values is None else per_path(name, values, count)


def clock_error_ns(
    delay_ns: float, delay_std_ns: float, range_m: float, range_std_m: float
) -> tuple[float, float]:
    """What to add to the direct path's delay to meet its range, and the deviation of that.

    Both are zero unless the two disagree.
    """
    if not np.isfinite(range_m + range_std_m):
        return 0.0, 0.0
    early_ns = range_m / METRES_PER_NS - delay_ns
    doubt_m = _range_doubt_m(range_m, range_std_m, delay_ns * METRES_PER_NS)
    if abs(early_ns) <= DISAGREEMENT * np.hypot(doubt_m / METRES_PER_NS, delay_std_ns):
        return 0.0, 0.0
    return early_ns, np.hypot(range_std_m / METRES_PER_NS, delay_std_ns)


def _range_doubt_m(range_m: float, range_std_m: float, distance_m: float) -> float:
    """A range's deviation towards a distance.

    An array measures 1 / range, so a range is more often far too short than far too long.
    """
    return range_std_m * max(distance_m, 0) / max(range_m, 1e-30)


def _with_ranges(
    angle_deg: Array,
    delay_ns: Array,
    elevation_deg: Array,
    range_m: Array,
    range_std_m: Array,
    angle_std_deg: Array,
    delay_std_ns: Array,
    elevation_std_deg: Array,
) -> Array:
    """Each path's distance from the receiver, by its delay and its range together."""
    known = np.isfinite(range_m) & np.isfinite(range_std_m)
    first = delay_ns.argmin()
    early_ns, clock_std_ns = clock_error_ns(
        delay_ns[first], delay_std_ns[first], range_m[first], range_std_m[first]
    )
    delay_ns = delay_ns + early_ns

    distance_m = bistatic_legs_m(angle_deg, delay_ns, elevation_deg)[0]
    changes = [(angle_deg, delay_ns + clock_std_ns, elevation_deg)]
    for moved in np.arange(delay_ns.size) == first, np.arange(delay_ns.size) != first:
        # The direct path moves earlier and the others later, so that it stays the first.
        sign = -1 if moved[first] else 1
        changes += [
            (angle_deg + moved * angle_std_deg, delay_ns, elevation_deg),
            (angle_deg, delay_ns + sign * moved * delay_std_ns, elevation_deg),
            (angle_deg, delay_ns, elevation_deg + moved * elevation_std_deg),
        ]
    variance = np.full(delay_ns.size, 1e-30)
    for changed in changes:
        changed_m = bistatic_legs_m(*changed)[0]
        variance += (changed_m - distance_m) ** 2

    for path in np.flatnonzero(known):
        doubt_m = _range_doubt_m(range_m[path], range_std_m[path], distance_m[path])
        total_variance = variance[path] + doubt_m**2
        allowed_m = DISAGREEMENT * np.sqrt(total_variance)
        gap_m = range_m[path] - distance_m[path]
        if abs(gap_m) <= allowed_m:
            distance_m[path] += gap_m * variance[path] / total_variance
        elif range_m[path] < delay_ns[path] * METRES_PER_NS - allowed_m - 1e-6:
            distance_m[path] = range_m[path]
    return distance_m
