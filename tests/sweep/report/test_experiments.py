import pytest

from cms_sweep.config.compose import compose
from cms_sweep.config.plan import make_plan


def test_resolution_credits_only_estimates_on_their_own_side_of_the_midpoint():
    plan = make_plan(compose(["experiment=resolution"]))
    assert min(plan.setups) < (2,) < max(plan.setups)
    for (separation_ns,), setup in plan.setups.items():
        assert setup.tolerance.delay_ns == min(1, separation_ns / 2)


@pytest.mark.slow
def test_one_key_puts_a_users_method_on_every_track(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "entrant.py").write_text(
        "from admm_cms import declare, nomp\n\nplain = lambda c: nomp(c)\n"
        "estimate = declare(gives=['elevation_deg'])(lambda c: nomp(c))\n"
    )
    plan = make_plan(compose(["experiment=leaderboard", "+methods.mine=entrant.estimate"]))
    assert len(plan.setups) == 8 and len(plan.methods) == 13
    assert [case for case, setup in plan.setups.items() if "coherent" in setup.methods] == [
        ("coherent",)
    ]
    assert all("mine" in setup.methods for setup in plan.setups.values())
    assert not plan.warnings

    # A method that was written for a line does not fail on the panel.
    plan = make_plan(compose(["experiment=leaderboard", "+methods.mine=entrant.plain"]))
    assert [case for (case,), setup in plan.setups.items() if "mine" not in setup.methods] == [
        "panel"
    ]
    assert ["declare(gives=['elevation_deg'])" in warning for warning in plan.warnings] == [True]
