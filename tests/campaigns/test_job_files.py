import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from rigs import SHAPE, load, record, run, stamps, thermopiv
from thermopiv.jobs import KINDS
from thermopiv.jobs.loading import pipelines

PIV = 'kind = "piv"\ninputs = "images"\noutput = "r.zarr"\n'


@pytest.fixture(autouse=True)
def images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record("images", 3)


def uncommented(name):
    return re.sub(r"(?m)^# (?=\w+ = |\[)", "", (pipelines() / name).read_text())


def test_a_job_file_gives_what_the_flags_give_from_any_folder(tmp_path, monkeypatch):
    Path("job.toml").write_text(PIV + 'dt = "350 us"\nscale = "20 px/mm"\nwindows = [32, "32x16"]')
    flags = ("--dt", "0.00035", "--scale", "0.05 mm", "--windows", "32,32x16")
    thermopiv("piv", "images", "-o", "flags.zarr", *flags)
    monkeypatch.chdir("images")
    thermopiv("run", "../job.toml")
    result = load(tmp_path / "r.zarr")
    xr.testing.assert_equal(result, load(tmp_path / "flags.zarr"))
    assert float(result.mean_u.median()) == pytest.approx(3 * 0.05e-3 / 350e-6, rel=0.02)


def test_a_dry_run_shows_the_pairing_and_writes_nothing():
    output = run(PIV, "--dry-run")
    assert "000a.tif + 000b.tif" in output
    assert re.search(r"Disk: about [\d.]+ kiB", output)
    assert not Path("r.zarr").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PIV + "overlp = 0.5", "no key overlp. Did you mean overlap?"),
        (PIV.replace("inputs", "input"), "Did you mean inputs?"),
        (PIV + '[clustre]\nscheduler = "local"', "no table clustre. Did you mean cluster?"),
        (PIV + "[piv]\noverlap = 0.5", "Write overlap and its like above the first table"),
        (PIV + '[cluster]\nscheduler = "local"\ndt = 1', "[cluster]: dt does not belong here"),
        (PIV + '[cluster]\nscheduler = "local"\ngpus = 1', "gpus needs the scheduler slurm or pbs"),
        (PIV + "[[plane]]", 'need kind = "campaign"'),
        (PIV + 'overlap = "half"', 'overlap is "half"; give a number'),
        (PIV + "overlap = 50", "overlap is 50"),
        (PIV + "y_up = 1", "y_up is 1; give true or false"),
        (PIV + "max_passes = true", "max_passes is true; give a whole number"),
        (PIV + "windows = 1979-05-27", "windows holds"),
        (PIV + 'dt = "350 mm"', "dt is '350 mm'"),
        (PIV + "dt = 350 us", "line 4"),
        (PIV + "mask = 3", "mask is 3; give a path"),
        (PIV + 'pairing = "consecutve"', "Did you mean consecutive?"),
        (PIV + 'bulk_velocity = "1 m/s"', "the result is in px"),
        (PIV + "direction = [1, 0]", "Set pairing to double"),
        (PIV + "format_version = 2", "format_version is 2"),
        (PIV.replace('"piv"', '"campain"'), "Did you mean campaign?"),
        ('kind = "piv"\ninputs = "images"', "output is missing"),
        ("", "kind is missing"),
    ],
)
def test_a_fault_names_the_file_and_the_key(text, message):
    output = run(text, status=2)
    assert "job.toml" in output
    assert message in output
    assert not Path("r.zarr").exists()


@pytest.mark.parametrize("kind", KINDS)
def test_init_writes_each_kind_and_never_replaces_a_file(kind):
    thermopiv("init", kind)
    assert f'kind = "{kind}"' in Path(f"{kind}.toml").read_text()
    Path("mine.toml").write_text("mine")
    assert "never replaced" in thermopiv("init", kind, "mine.toml", status=1)
    assert Path("mine.toml").read_text() == "mine"


def test_the_piv_example_runs_and_so_does_every_key_in_its_comments():
    thermopiv("init", "piv")
    thermopiv("run", "piv.toml")
    assert float(load("result.zarr").mean_u.median()) == pytest.approx(3, abs=0.05)

    text = uncommented("piv.toml").replace('background = "min"', 'background = "none"')
    assert "double-exposed" in run(text, status=2)  # direction is for those alone
    text = re.sub(r"(?m)^direction.*", "", text)
    mask = np.zeros(SHAPE, np.uint8)
    mask[:16] = 1
    Image.fromarray(mask).save("mask.png")
    record("rest", 1)
    at_rest = re.sub(r"(?m)^reference.*", "", text).replace('"images"', '"rest"')
    run(at_rest.replace("result.zarr", "at_rest.zarr"))
    run(text, "--overwrite")
    result = load("result.zarr")
    assert float(result.mean_u.median()) == pytest.approx((3 - 1) * 0.05 / 0.35, rel=0.03)
    assert result.attrs["position"] == 0.03


def test_the_campaign_example_runs_by_the_slurm_script():
    record("plane01", 1)
    record("plane02", 3)
    thermopiv("init", "campaign", "my campaign.toml")
    thermopiv("init", "slurm")
    Path("bin").mkdir()
    Path("bin/thermopiv").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m thermopiv "$@"\n')
    Path("bin/thermopiv").chmod(0o755)
    env = {**os.environ, "PATH": f"bin:{os.environ['PATH']}", "SLURM_CPUS_PER_TASK": "1"}
    subprocess.run(["bash", "slurm.sh", "my campaign.toml"], env=env, check=True)
    assert load("campaign.zarr").z.values.tolist() == [0.002, 0.004]

    before = stamps("campaign.zarr")
    text = re.sub(r"(?m)^(mask|reference).*", "", uncommented("campaign.toml"))
    assert "#SBATCH --qos=normal" in run(text, "--dry-run")
    assert stamps("campaign.zarr") == before
