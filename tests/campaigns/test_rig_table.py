import math
import re
from pathlib import Path

import pytest

from rigs import load, record, run
from thermopiv.exchangers import orifice

PAGE = (Path(__file__).parents[2] / "docs" / "exchangers.md").read_text(encoding="utf-8")
RIG = re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]
SHARED = 'output = "r.zarr"\nscale = "0.05 mm/px"\ndt = "350 us"\ndiameter = "60 mm"\n'
PIV = f'kind = "piv"\ninputs = "images"\n{SHARED}{RIG}'


@pytest.fixture(autouse=True)
def images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record("images", 3, pairs=1)


def expected(drop):
    plate = {"orifice_bore": 0.04, "pipe_bore": 0.08, "diameter": 0.06, "duct_area": 0.0036}
    spin = 17 * 2 * math.pi / 60
    flow = orifice(drop, fluid="water", temperature=293.15, angular_velocity=spin, **plate)
    return {name: float(flow[name]) for name in ("bulk_velocity", "reynolds", "rotation_number")}


def test_each_plane_prints_and_records_its_flow():
    record("other", 1, pairs=1)
    planes = (
        '[[plane]]\ninputs = "images"\nposition = 0\nname = "a"\n'
        '[[plane]]\ninputs = "other"\nposition = 1\nname = "b"\nrig = { pressure_drop = 4800 }\n'
    )
    output = run(f'kind = "campaign"\n{SHARED}{RIG}{planes}')
    for name, drop in (("a", 1200), ("b", 4800)):
        attrs, flow = load(next(Path("r.zarr").glob(f"*/{name}*"))).attrs, expected(drop)
        assert {key: attrs["rig"][key] for key in flow} == pytest.approx(flow)
        assert attrs["settings"]["bulk_velocity"] == pytest.approx(flow["bulk_velocity"])
        assert (
            f"{name}: Ub = {flow['bulk_velocity']:.4g} m/s, Re = {flow['reynolds']:.0f}" in output
        )
    changed = f'kind = "campaign"\n{SHARED}{RIG.replace("17", "20")}{planes}'
    assert "rpm was 17" in run(changed, status=1)


def test_a_dry_run_shows_the_flow():
    assert f"Ro = {expected(1200)['rotation_number']:.4g}" in run(PIV, "--dry-run")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[rig]", "bulk_velocity = 0.3\n[rig]", "both given"),
        ('diameter = "60 mm"', "", "needs scale"),
        ('dt = "350 us"', "", "Give dt"),
        ('"water"', '"watter"', "[rig]: fluid is 'watter'"),
        ("rpm", "rmp", "no key rmp"),
    ],
)
def test_a_fault_in_the_rig_is_named(old, new, message):
    assert message in run(PIV.replace(old, new), status=2)
