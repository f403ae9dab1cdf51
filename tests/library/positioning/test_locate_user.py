"""`locate_user` and its bound, on paths that are written out from points on a map."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from admm_cms import Channel, Estimate, InputError, Pose, locate, locate_user
from admm_cms.positioning.bound import position_bound
from admm_cms.positioning.paths import Known

M_PER_NS = 0.299792458
POSE = Pose(x_m=-3, y_m=2, z_m=6, heading_deg=20, tilt_deg=10)
USER, HEADING = np.array([22.0, 5, 1.5]), 170.0
POINTS = np.array([[9, 16, 7], [12, -7, 0.5], [17, 14, 5], [6, -4, 9], [15, -10, 4], [3, 9, 2.0]])
ARRIVAL, LEAVING = ["angle_deg", "elevation_deg"], ["departure_deg", "departure_elevation_deg"]
STD = {"delay_ns": 0.05, **dict.fromkeys(ARRIVAL, 0.1), **dict.fromkeys(LEAVING, 0.3)}


def angles(vectors, heading_deg, tilt_deg=0):
    turn = Rotation.from_euler("ZY", [heading_deg, tilt_deg], degrees=True)
    x, y, z = turn.apply(vectors, inverse=True).T
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def traced(routes, pose=POSE, user=USER, heading=HEADING, clock_ns=0.0):
    """Each route lists its bounces, from the array to the user."""
    ways = [np.array([[pose.x_m, pose.y_m, pose.z_m], *route, user]) for route in routes]
    length = np.array([np.linalg.norm(np.diff(way, axis=0), axis=1).sum() for way in ways])
    arrival = angles([way[1] - way[0] for way in ways], pose.heading_deg, pose.tilt_deg)
    leaving = angles([way[-2] - way[-1] for way in ways], heading)
    columns = dict(zip(ARRIVAL + LEAVING, [*arrival, *leaving], strict=True))
    return columns | {"delay_ns": length / M_PER_NS + clock_ns}


def estimate_of(columns, without=(), rng=None):
    """With `rng`, the values get noise and deviations."""
    count = len(columns["delay_ns"])
    kept = {name: values for name, values in columns.items() if name not in without}
    for name in list(kept) if rng else ():
        kept[name] = kept[name] + STD[name] * rng.normal(size=count)
        kept["_std_".join(name.rsplit("_", 1))] = np.full(count, STD[name])
    return Estimate(strength=0.8 ** np.arange(count), **kept)


def singles(points=POINTS):
    return [[point] for point in points]


@pytest.mark.parametrize("direct", [[[]], []], ids=["direct", "blocked"])
def test_exact_paths_give_the_user_the_clock_the_heading_and_the_scatterers(direct):
    routes = [*direct, *singles(POINTS[:4]), POINTS[4:]]
    fix = locate_user(estimate_of(traced(routes, clock_ns=25)), POSE, clock_known=False)
    np.testing.assert_allclose(fix.position_m, USER, atol=1e-3)
    np.testing.assert_allclose([fix.clock_offset_ns, fix.heading_deg], [25, HEADING], atol=1e-2)
    assert fix.role.tolist() == ["direct"] * len(direct) + ["scatterer"] * 4 + ["unexplained"]
    np.testing.assert_allclose(fix.scatterer_m[-5:-1], POINTS[:4], atol=1e-2)
    assert fix.missing is None and not fix.warnings


@pytest.mark.parametrize("seed", range(3))
def test_in_the_plane_it_takes_the_whole_circle_and_leaves_out_strays(seed):
    rng, pose, user = np.random.default_rng(seed), Pose(heading_deg=-90), np.array([9.0, 4, 0])
    points = rng.uniform(-20, 25, (9, 3)) * [1, 1, 0]
    columns = traced([*singles(points[:7]), points[7:]], pose, user, 40, clock_ns=-300)
    estimate = estimate_of(columns, [ARRIVAL[1], LEAVING[1]], rng)
    fix = locate_user(estimate, pose, clock_known=False)
    assert np.linalg.norm(fix.position_m - user) < 4 * np.linalg.norm(fix.position_std_m) < 2


@pytest.mark.parametrize("line", [None, ARRIVAL, LEAVING])
def test_flat_arrays_report_cones_and_mirrored_directions(line):
    pose = replace(POSE, tilt_deg=0)
    columns = traced([[], *singles()], pose, heading=240, clock_ns=25)
    assert (np.abs(columns["departure_deg"]) > 90).any()
    columns["departure_deg"] = np.degrees(np.arcsin(np.sin(np.radians(columns["departure_deg"]))))
    if line:
        azimuth, elevation = np.radians([columns[line[0]], columns.pop(line[1])])
        columns[line[0]] = np.degrees(np.arcsin(np.sin(azimuth) * np.cos(elevation)))
    fix = locate_user(estimate_of(columns), pose, clock_known=False)
    np.testing.assert_allclose(fix.position_m, USER, atol=0.01)


def on_a_line(routes, line):
    columns = traced(routes, Pose(z_m=6))
    azimuth, elevation = np.radians([columns[line[0]], columns.pop(line[1])])
    return columns | {line[0]: np.degrees(np.arcsin(np.sin(azimuth) * np.cos(elevation)))}


@pytest.mark.parametrize("line", [ARRIVAL, LEAVING])
@pytest.mark.parametrize("seed", range(2))
def test_a_line_and_a_panel_need_no_direct_path(line, seed):
    rng = np.random.default_rng(seed)
    columns = on_a_line(singles(rng.uniform([4, -12, 0], [18, 16, 12], (7, 3))), line)
    fix = locate_user(estimate_of(columns, rng=rng), Pose(z_m=6))
    assert np.linalg.norm(fix.position_m - USER) < 4 * np.linalg.norm(fix.position_std_m) < 4


@pytest.mark.parametrize("line", [ARRIVAL, LEAVING])
@pytest.mark.parametrize("seed", range(3))
def test_two_bounces_on_a_cone_give_no_position_without_a_warning(line, seed):
    rng = np.random.default_rng(seed)
    columns = on_a_line(singles(rng.uniform([4, -12, 0], [18, 16, 12], (2, 3))), line)
    fix = locate_user(estimate_of(columns, rng=rng), Pose(z_m=6))
    assert fix.missing or fix.warnings


def test_a_direct_path_that_no_bounce_fits_is_doubted():
    estimate = estimate_of(traced([POINTS[:2], POINTS[2:4]]), rng=np.random.default_rng(0))
    fix = locate_user(estimate, POSE)
    assert fix.missing or np.linalg.norm(fix.position_std_m) > 3


def test_a_panel_and_the_users_height_stand_in_for_the_clock():
    ground = np.array([-3, 2, 0]) + 6 / 7.5 * np.array([25, 3, 0])
    columns = traced([[], [ground], *singles(POINTS[:1])], clock_ns=25)
    fix = locate_user(estimate_of(columns, LEAVING), POSE, clock_known=False, height_m=1.5)
    np.testing.assert_allclose(fix.position_m, USER, atol=0.01)
    assert fix.role[1] == "ground" and np.isnan(fix.heading_deg)
    np.testing.assert_allclose(fix.scatterer_m[1], ground, atol=0.01)


def test_with_the_clock_it_agrees_with_locate_and_names_its_assumption():
    columns = traced([[], *singles(POINTS[:2])])
    fix = locate_user(estimate_of(columns, LEAVING), POSE)
    places = locate(**{name: columns[name] for name in [*ARRIVAL, "delay_ns"]}, pose=POSE)
    np.testing.assert_allclose(places, [USER, *POINTS[:2]], atol=1e-6)
    np.testing.assert_allclose([fix.position_m, *fix.scatterer_m[1:]], places, atol=0.01)
    assert "taken as the direct one" in fix.warnings[0]


@pytest.mark.parametrize(
    ("estimate", "clock_known", "cause"),
    [
        (Estimate([], []), True, "no path"),
        (Estimate([10, 40], [50, 70]), False, "a known clock"),
        (Estimate([10], [50], departure_deg=[5]), False, "more paths"),
        (Estimate([10, 40], [50, 70], [0.2, 1]), True, "14 dB below the strongest"),
        (Estimate([10], [-50]), True, "no path can be the direct one"),
        (Estimate([10], [50]).without_delays(), True, "no delays"),
    ],
)
def test_it_says_what_is_missing(estimate, clock_known, cause):
    fix = locate_user(estimate, clock_known=clock_known)
    assert cause in fix.missing
    assert np.isnan(fix.position_m).all() and np.isinf(fix.position_std_m).all()


@pytest.mark.parametrize("seed", range(5))
def test_double_bounces_alone_give_no_confident_position(seed):
    rng = np.random.default_rng(seed)
    routes = rng.uniform([0, -20, 0], [30, 20, 10], (6, 2, 3))
    fix = locate_user(estimate_of(traced(routes), rng=rng), POSE, clock_known=False)
    assert fix.missing or (fix.warnings and np.linalg.norm(fix.position_std_m) > 3)


def test_paths_overrule_a_clock_that_is_wrongly_called_known():
    columns = traced([[], *singles()], clock_ns=25)
    fix = locate_user(estimate_of(columns, rng=np.random.default_rng(0)), POSE)
    assert "the clock is +2" in fix.warnings[0]
    assert np.linalg.norm(fix.position_m - USER) < 0.5


@pytest.mark.parametrize("wrong", [{"height_m": np.nan}, {"clock_known": "no"}, {"pose": (0, 0)}])
def test_bad_arguments_are_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        locate_user(Estimate([0], [50]), **wrong)


@pytest.mark.parametrize("n_direct", [0, 1])
def test_the_bound_and_the_deviations_equal_those_with_every_scatterer_unknown(n_direct):
    def values(unknowns):
        routes = [[]] * n_direct + singles(unknowns[5:].reshape(-1, 3))
        columns = traced(routes, Pose(), unknowns[:3], *unknowns[3:5])
        return np.concatenate([columns[name] for name in STD])

    true, count = np.r_[USER, HEADING, 0, POINTS[:4].ravel()], 4 + n_direct
    steps = 1e-5 * np.eye(true.size)
    slopes = np.array([values(true + step) - values(true - step) for step in steps]) / 2e-5
    variances = np.repeat(np.square(list(STD.values())), count)
    inverse = np.linalg.inv(slopes / variances @ slopes.T)

    columns = dict(zip(STD, values(true).reshape(-1, count), strict=True))
    truth = Channel(gain=1, user_position_m=USER, user_heading_deg=HEADING, **columns)
    bound = position_bound(truth, list(STD), np.diag(variances), Known(clock_known=False))
    assert bound == pytest.approx(np.sqrt(inverse.diagonal()[:3].sum()), rel=1e-3)

    noisy = estimate_of(columns, rng=np.random.default_rng(0))
    fix = locate_user(noisy, clock_known=False)
    found = [*fix.position_std_m, fix.heading_std_deg, fix.clock_offset_std_ns]
    found += fix.scatterer_std_m[n_direct:].ravel().tolist()
    np.testing.assert_allclose(found, np.sqrt(inverse.diagonal()), rtol=0.35)


def test_there_is_no_bound_without_a_distance():
    truth = Channel([10, 40], [50, 70], 1, user_position_m=[14.762, 2.603, 0])
    bounds = [position_bound(truth, ["angle_deg", "delay_ns"], np.eye(4), Known(c)) for c in (0, 1)]
    assert bounds == [np.inf, pytest.approx(np.hypot(M_PER_NS, np.radians(15)), rel=1e-2)]
