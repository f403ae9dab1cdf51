import pickle

import numpy as np
import pytest

from admm_cms import (
    DenseMultipath,
    Grid,
    InputError,
    PathFile,
    Scoring,
    System,
    read_paths,
    simulate,
)
from admm_cms.simulation.scenes.links import LinkSet

pytestmark = pytest.mark.filterwarnings("ignore:1 of 2 links")
SYSTEM = System(n_antennas=8, n_subcarriers=16)
HEADER = "link,path,carrier_ghz,angle_deg,delay_ns,gain_db,phase_deg\n"
HALL = "hall,1,7,10,30,-80,0\nhall,1,10,10,30,-83,0\nhall,2,7,-40,90,-120,0\n"
YARD = "yard,1,10,25,450,-90,0\n"


@pytest.fixture
def file(tmp_path):
    def save(text=HALL + YARD):
        (tmp_path / "links.csv").write_text(HEADER + text, encoding="utf-8")
        return str(tmp_path / "links.csv")

    return save


def angles(scene, trial, system=SYSTEM):
    return simulate(system, scene, power_dbm=30, trial=trial)[1].angle_deg.tolist()


def n_targets(scene):
    return scene.targets(*simulate(SYSTEM, scene, power_dbm=30)).delay_ns.size


def test_trials_go_through_the_links_and_start_over(file):
    for scene in read_paths(file()), PathFile(file=file()):
        assert [angles(scene, trial) for trial in range(3)] == [[10, -40], [25], [10, -40]]


def test_one_list_scores_all_paths_and_a_set_the_visible_ones(file):
    assert n_targets(PathFile(file=file(HALL))) == 2
    assert n_targets(PathFile(file=file(HALL), scoring=Scoring(rule="visible"))) == 1
    assert n_targets(PathFile(file=file())) == 1
    assert n_targets(PathFile(file=file()).load().for_trials([0])) == 1
    assert n_targets(PathFile(file=file(), scoring=Scoring(rule="all"))) == 2


def test_a_task_gets_only_its_links_and_the_same_captures():
    rng, count = np.random.default_rng(0), 100_000
    links = LinkSet(
        names=tuple(map(str, range(count))),
        link=np.arange(count).repeat(3),
        angle_deg=rng.uniform(-90, 90, 3 * count),
        delay_ns=rng.uniform(10, 150, 3 * count),
        carrier_hz=(7e9, 10e9),
        gain=rng.normal(size=(2, 3 * count)) * (1e-4 + 0j),
        dense=DenseMultipath(power_db=-10),
    )
    trials = np.array([5, 99_999, 100_007])
    sent = pickle.dumps(links.for_trials(trials))
    assert len(sent) < 2000
    for trial in trials.tolist():
        whole, part = (
            simulate(SYSTEM, scene, power_dbm=0, trial=trial)[0].bands[1].y
            for scene in (links, pickle.loads(sent))
        )
        np.testing.assert_array_equal(whole, part)


def test_the_digest_follows_the_paths_and_not_their_layout(file):
    first = read_paths(file())
    interleaved = HALL.replace("\n", "\n" + YARD, 1).replace("hall", "7")
    assert read_paths(file(interleaved)).digest() == first.digest()
    assert read_paths(file(YARD + HALL)).digest() != first.digest()
    assert read_paths(file(HALL + YARD.replace("-90", "-90.01"))) != first


@pytest.mark.parametrize("spelling", ["HALL", "hall.", "\uff48all", "hall\0"])
def test_a_name_spelled_another_way_is_the_same_link(file, spelling):
    assert read_paths(file(HALL.replace("hall", spelling, 1) + YARD)) == read_paths(file())


def test_late_links_are_named_and_can_be_shifted(file):
    one_band, note = read_paths(file()).warnings(SYSTEM, Grid())
    assert one_band == "1 of 2 links, such as 'yard', have no path at 7 GHz"
    assert "1 of the 2 paths" in note and "30 to 450 ns" in note
    shifted = PathFile(file=file(), first_delay_ns=20).load()
    assert shifted.delay_ns.tolist() == [20, 80, 20]
    assert shifted.warnings(SYSTEM, Grid()) == [one_band]


def test_shuffling_keeps_each_link_whole(file):
    rows = "".join(f"{n},{p},7,{n},{20 + p},-80,0\n" for n in range(30) for p in range(2))
    links = PathFile(file=file(rows), shuffle=True).load()
    order = [int(name) for name in links.names]
    assert sorted(order) == list(range(30)) != order
    assert [links[n].angle_deg for n in range(30)] == [(n, n) for n in order]


def test_what_cannot_work_is_refused_before_the_sweep(file):
    with pytest.raises(InputError, match="such as 'yard', have no path"):
        read_paths(file()).warnings(System(carrier_hz=7e9, subcarrier_spacing_hz=1e6), Grid())
    with pytest.raises(InputError, match="spherical needs each path's range"):
        read_paths(file()).warnings(System(wavefront="spherical"), Grid())
    with pytest.raises(InputError, match="line 5: link is empty"):
        read_paths(file(HALL + YARD.replace("yard", "")))
    with pytest.raises(InputError, match="line 6 looks like a row of totals"):
        read_paths(file(HALL + YARD + "Total,5,34,5,600,-373,0"))
    with pytest.raises(InputError, match="are for the ray tracers' files"):
        PathFile(file=file(), heading_deg=90).load()
