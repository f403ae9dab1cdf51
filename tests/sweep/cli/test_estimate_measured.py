"""`admm-cms estimate` with a reference, and on a single tone."""

import numpy as np
import pytest

from builders import gaussian


def save(file, angle_deg, delay_ns, n_tones):
    rng = np.random.default_rng(0)
    chains = np.exp(2j * np.pi * rng.random((4, 1)))
    antennas, tones = np.ogrid[:4, :n_tones]
    cycles = antennas * np.sin(np.radians(angle_deg)) / 2 + tones * 1e-3 * delay_ns
    noise = gaussian(np.random.default_rng(angle_deg), 10, 4, n_tones)
    np.savez(file, csi=chains * np.exp(-2j * np.pi * cycles) + 0.02 * noise, carrier_hz=5e9)


@pytest.mark.parametrize("n_tones", [32, 1])
def test_a_reference_is_read_with_the_captures_keys(cli, out, n_tones):
    save("c.npz", 20, 60, n_tones)
    save("r.npz", 5, 20, n_tones)
    keys = ["c.npz", "method=nomp", "capture.y=csi", "axes=[snapshot,antenna,subcarrier]"]
    keys += ["capture.subcarrier_spacing_hz=1e6"] * (n_tones > 1)
    assert cli("estimate", *keys).err.count("angles assume calibrated chains") == 1
    known = "capture.reference_angle_deg=5", "capture.reference_delay_ns=20"
    assert "needs capture.reference=FILE" in cli("estimate", *keys, *known).err

    result = cli("estimate", *keys, "capture.reference=r.npz", *known, f"output={out}")
    names, values = (line.split(",") for line in result.out.splitlines())
    row = dict(zip(names, map(float, values), strict=True))
    assert result.status == 0
    assert "calibrated" not in result.err
    assert row["angle_deg"] == pytest.approx(20, abs=0.3)
    assert row.get("delay_ns") == (pytest.approx(60, abs=0.3) if n_tones > 1 else None)
