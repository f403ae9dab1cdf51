"""Azimuths and elevations in path lists, on a line and on arrays that see them."""

import numpy as np
import pytest

from admm_cms import Grid, InputError, PathFile, System, read_paths, simulate, write_paths

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LINE = System(n_antennas=8, n_subcarriers=16)
PANEL = System(n_antennas=4, n_rows=4, n_subcarriers=16)
SOLID = System(antenna_position_m=np.vstack([np.eye(3), np.zeros(3)]) * 0.015, n_subcarriers=16)


@pytest.fixture
def file(tmp_path):
    def save(columns, *paths, carriers=(7, 10), links=("a",), name="paths.csv"):
        lines = [f"link,path,carrier_ghz,delay_ns,gain_db,phase_deg,{columns}"]
        for link in links:
            for n, cells in enumerate(paths):
                lines += [f"{link},{n},{ghz},{30 + 20 * n},-70,0,{cells}" for ghz in carriers]
        (tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / name

    return save


def seen(system, scene):
    truth = simulate(system, scene, power_dbm=0)[1]
    if truth.elevation_deg is None:
        return truth.angle_deg
    return np.column_stack([truth.angle_deg, truth.elevation_deg])


def cone_deg(azimuth_deg, elevation_deg):
    sine = np.sin(np.radians(azimuth_deg)) * np.cos(np.radians(elevation_deg))
    return np.degrees(np.arcsin(sine))


@pytest.mark.parametrize(
    ("column", "value"),
    [
        *((name, -25) for name in ("elevation_deg", "Elevation (°)", "EL [deg]", "ElevationDeg")),
        *((name, -25) for name in ("elev", "elevation_angle_degrees", "aoa_elevation_deg")),
        *((name, 115) for name in ("zenith_deg", "ZOA")),
    ],
)
def test_a_panel_takes_the_elevation_under_any_spelling(file, column, value):
    scene = read_paths(file(f"angle_deg,{column},departure_elevation_deg", f"40,{value},3"))
    assert seen(PANEL, scene).tolist() == [[40, -25]]
    assert not scene.warnings(PANEL, Grid())


@pytest.mark.parametrize("links", ["a", "ab"])
def test_a_line_takes_angle_deg_as_it_stands_and_its_hash_leaves_elevations_out(file, links):
    level = read_paths(file("angle_deg", "40", links=links))
    raised, higher = (
        read_paths(file("angle_deg,elevation_deg", f"40,{value}", links=links))
        for value in (25, 26)
    )
    assert seen(LINE, raised).tolist() == [40]
    assert "rename that column to azimuth_deg" in raised.warnings(LINE, Grid())[0]
    assert level.digest() == raised.digest() == higher.digest(LINE)
    assert len({scene.digest(PANEL) for scene in (level, raised, higher)}) == 3
    assert raised != higher
    assert (level.elevation_deg, raised.azimuth_deg[0], raised.elevation_deg[0]) == (None, 40, 25)
    assert seen(PANEL, level).tolist() == [[40, 0]]
    assert "all listed paths are level" in level.warnings(PANEL, Grid())[0]
    assert not level.warnings(LINE, Grid())


@pytest.mark.parametrize("column", ["azimuth_deg", "angle_deg"])
def test_a_path_from_behind(file, column):
    scene = read_paths(file(f"{column},elevation_deg", "20,10", "210,-40"))
    assert seen(SOLID, scene).tolist() == [[20, 10], [-150, -40]]
    np.testing.assert_allclose(seen(PANEL, scene), [[20, 10], [-30, -40]])
    np.testing.assert_allclose(seen(LINE, scene), cone_deg([20, 210], [10, -40]))
    assert not scene.warnings(LINE, Grid())


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("elevation_deg", "", "line 2: elevation_deg is empty"),
        ("elevation_deg", "110", "line 2: elevation_deg must be at most 90"),
        ("elevation_rad", "0.3", "in radians"),
        ("elevation", "0.3", "names no unit"),
        ("elevation_deg,el_deg", "5,6", "both give elevation_deg"),
        ("elevation_deg,zenith_deg", "5,80", "not 90 degrees less"),
        ("azimuth_deg,elevation_deg", "100,5", "line 2: angle_deg does not fit"),
    ],
)
def test_a_fault_in_the_elevations_stops_only_an_array_that_sees_them(
    file, columns, cells, message
):
    for links in "a", "ab":
        scene = read_paths(file(f"angle_deg,{columns}", f"40,{cells}", links=links))
        assert seen(LINE, scene).tolist() == [40]
        with pytest.raises(InputError, match=rf"paths\.csv: .*{message}"):
            scene.warnings(PANEL, Grid())
        with pytest.raises(InputError, match=message):
            seen(PANEL, scene)


def test_without_a_lines_angle_a_fault_stops_the_reading(file):
    with pytest.raises(InputError, match="elevation_deg is empty"):
        read_paths(file("azimuth_deg,elevation_deg", "40,"))


def test_units_and_decimal_commas(tmp_path):
    file = tmp_path / "paths.csv"
    text = "path\tcarrier\tangle\televation\tdelay\tgain\tphase\n\tGHz\tdeg\t{}\tns\tdB\tdeg\n"
    text += "".join(f"1\t{ghz}\t12,5\t-10,469\t30\t-70\t0\n" for ghz in (7, 10))
    file.write_text(text.format("deg"), encoding="utf-8")
    assert seen(PANEL, read_paths(file)).tolist() == [[12.5, -10.469]]
    file.write_text(text.format("m"), encoding="utf-8")
    with pytest.raises(InputError, match="gives the unit 'm' for the column elevation_deg"):
        seen(PANEL, read_paths(file))


def test_joined_paths_that_only_a_line_confuses_keep_their_own_directions(file, tmp_path):
    columns = "azimuth_deg,elevation_deg"
    low = file(columns, "20,30", "-5,8", carriers=[7], links="ab", name="7.csv")
    high = file(columns, "20,-30", "-5.1,8.1", carriers=[10], links="ab", name="10.csv")
    joined = PathFile(file=(low, high)).load()
    write_paths(tmp_path / "joined.csv", joined)
    for links in joined, read_paths(tmp_path / "joined.csv"):
        np.testing.assert_allclose(seen(LINE, links), cone_deg([20, -5], [30, 8]))
        assert seen(PANEL, links).tolist() == [[20, -30], [20, 30], [-5, 8]]
        in_band = simulate(PANEL, links, power_dbm=0)[1].gain != 0
        assert in_band.tolist() == [[False, True, True], [True, False, True]]
        assert "2 of 4 paths have another direction" in links.warnings(PANEL, Grid())[0]


def test_files_with_and_without_elevations_serve_only_a_line(file):
    files = file("angle_deg", "5", name="a.csv"), file("az,el", "0,20", name="b.csv")
    links = PathFile(file=files).load()
    assert seen(LINE, links).tolist() == [5]
    with pytest.raises(InputError, match="only some of the files give"):
        seen(PANEL, links)


MIMO = System(
    n_antennas=4,
    n_subcarriers=8,
    n_tx_antennas=2,
    n_tx_rows=2,
    n_snapshots=2,
    snapshot_interval_s=1e-3,
)


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("departure_deg,departure_elevation_deg,speed_m_s", "-30,10,4"),
        ("AoD (deg),ZoD (deg),Speed (m/s)", "330,80,4"),
        ("aod_az,aod_el,radial_velocity_mps", "-30,10,4"),
        ("Azimuth of departure,tx_elevation_deg,SPEED_M_S", "-30,10,4"),
    ],
)
def test_departures_and_speeds_under_any_spelling(file, columns, cells):
    scene = read_paths(file(f"angle_deg,{columns}", f"40,{cells}"))
    truth = simulate(MIMO, scene, power_dbm=0)[1]
    found = truth.angle_deg, truth.departure_deg, truth.departure_elevation_deg, truth.speed_m_s
    assert np.ravel(found).tolist() == [40, -30, 10, 4]
    assert not scene.warnings(MIMO, Grid())
    plain = read_paths(file("angle_deg", "40"))
    assert scene.digest(PANEL) == plain.digest(PANEL) and scene.digest(MIMO) != plain.digest(MIMO)
    assert len(plain.warnings(MIMO, Grid())) == 2


def test_doppler_shifts_in_whole_hertz_are_one_speed(file):
    path = file("angle_deg,doppler_hz", "40,233")
    path.write_text(path.read_text().removesuffix("233") + "334")
    speed_m_s = simulate(MIMO, read_paths(path), power_dbm=0)[1].speed_m_s
    assert speed_m_s == pytest.approx([10], abs=0.03)


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("speed_km_h", "36", "another unit"),
        ("speed", "36", "another unit"),
        ("speed_m_s", "fast", "line 2: speed_m_s must be a plain number"),
        ("aod_rad", "1", "radians"),
        ("aod", "1.2", "may be in radians"),
        ("departure_elevation_deg", "5", "no column is named departure_deg"),
    ],
)
def test_a_fault_stops_only_the_systems_that_use_its_column(file, column, cell, message):
    scene = read_paths(file(f"azimuth_deg,elevation_deg,{column}", f"40,5,{cell}"))
    assert seen(PANEL, scene).tolist() == [[40, 5]]
    with pytest.raises(InputError, match=message):
        simulate(MIMO, scene, power_dbm=0)


@pytest.mark.parametrize(
    "twin",
    [
        *('"<a href=""x"">hall</a>"', "[hall](url)", "*hall*", "hall&nbsp;", "_hall_", "__hall__"),
        *("~~hall~~", "<h1>hall</h1>", "hall<br />", "&lt;b&gt;hall&lt;/b&gt;", "[b]hall[/b]"),
        *("\\textbf{hall}", "[*hall*](url)", "[[hall]]", "'hall'", "hall[^1]", "&#104;all"),
        "<blockquote>hall</blockquote>",
    ],
)
def test_a_link_in_markup_is_not_another_link(file, twin):
    with pytest.raises(InputError, match="may or may not be 'hall'"):
        read_paths(file("angle_deg", "40", links=("hall", twin)))


def test_names_that_only_look_like_markup_stay_apart(file):
    names = "a_1_b", "a1b", "rx[1]", "rx[2]", "<rx1>", "<rx2>", "a*", "a", "a'", "r&d", "[b]", "[i]"
    assert len(read_paths(file("angle_deg", "40", links=names))) == len(names)
