"""Runs the release's jobs with two installations on this machine, and compares them bit for bit.

    python tests/release/compare.py "RELEASE/bin/python" "PYTHONPATH=$PWD/engine python"

Each argument starts a Python, and may begin with variables for its environment. The exit status
is 1 if a job fails, or a chunk, attribute or figure is lost or changed. Additions are only listed,
and so are the defaults that a recipe spells out.
"""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from release_archives import files_in, unpack
from release_jobs import CALCULATIONS, JOBS
from release_surface import figures, is_spelt_out, run


def cases(names, backends):
    """Each job in each form, and on each back end if it names one."""
    for name, job in (JOBS | CALCULATIONS).items():
        if names and name not in names:
            continue
        for backend in backends if "backend" in job.keys else [None]:
            for form in job.forms:
                label = "-".join(filter(None, (name, form, backend)))
                yield label, job.but(backend=backend) if backend else job, form


def work(options):
    """In the installation's own process, which is started once since its imports are slow."""
    import thermopiv

    print(f"Running {Path(thermopiv.__file__).parent}", flush=True)
    outcomes = {}
    for label, job, form in cases(options.job, options.backends.split(",")):
        calculates = job in CALCULATIONS.values()
        words = job.words(form, None if calculates else f"out/{label}.zarr", Path.cwd())
        try:
            done = run(*words, status=None)
        except Exception as error:
            outcomes[label] = {"failure": repr(error)}
            continue
        outcomes[label] = {
            "failure": f"status {done.exit_code}: {done.output[-400:]}" if done.exit_code else None,
            "figures": figures(done.stdout) if calculates else None,
        }
    Path("out/outcomes.json").write_text(json.dumps(outcomes))


def run_side(command, root, side):
    words = shlex.split(command.removesuffix(" -m thermopiv"))
    environment = {**os.environ, "CUDA_VISIBLE_DEVICES": os.getenv("CUDA_VISIBLE_DEVICES", "")}
    while re.match(r"\w+=", words[0]):
        name, value = words.pop(0).split("=", 1)
        environment[name] = value
    # Both write to one place, so that the paths in their attributes agree.
    (root / "out").mkdir()
    subprocess.run(
        [*words, __file__, *sys.argv[1:], "--work-in", root], env=environment, check=True
    )
    return json.loads(((root / "out").rename(root / side) / "outcomes.json").read_text())


def flatten(value, place):
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {place: json.dumps(value)}
    keys = [key for key in value if key not in ("versions", "consolidated_metadata")]
    return {at: leaf for key in keys for at, leaf in flatten(value[key], f"{place}.{key}").items()}


def contents(result):
    """Each chunk's bytes, and each value in the metadata, by its place."""
    chunks, metadata = {}, {}
    for file in files_in(result):
        place = file.relative_to(result)
        if file.name == "zarr.json":
            metadata |= flatten(json.loads(file.read_bytes()), f"{place.parent.as_posix()}:")
        else:
            chunks[place.as_posix()] = file.read_bytes()
    return chunks, metadata


def compare_results(then, now):
    """A verdict, what is lost or changed, and what is added."""
    (old, old_metadata), (new, new_metadata) = contents(then), contents(now)

    def nodes(metadata):
        return {place.partition(":")[0] for place in metadata}

    old_nodes, new_nodes = nodes(old_metadata), nodes(new_metadata)
    # A chunk of fill values is not stored, so a new chunk of an old array is a change too.
    chunks = [place for place in old | new if place.rpartition("/")[0] in old_nodes or place in old]
    faults = [f"chunk {place}" for place in chunks if old.get(place) != new.get(place)]
    verdict = f"{len(faults)} of {len(chunks)} chunks differ"
    if not faults:
        verdict = f"all {len(chunks)} chunks identical"
    faults += [f"{node} is gone" for node in sorted(old_nodes - new_nodes)]
    added = sorted(new_nodes - old_nodes)
    for place in old_metadata | new_metadata:
        before, after = old_metadata.get(place), new_metadata.get(place, "gone")
        if before == after or place.partition(":")[0] not in old_nodes & new_nodes:
            continue
        if after == "gone":
            faults.append(f"{place} is gone")
        elif before is None:
            added.append(f"{place} = {after}")
        elif ".recipe.settings." in place and is_spelt_out(json.loads(before), json.loads(after)):
            added.append(f"{place} = {after}, for {before}")
        else:
            faults.append(f"{place}: {before} -> {after}")
    return verdict, faults, added


def compare_figures(then, now):
    faults = [f"{figure} is not printed" for figure in then if figure not in now]
    if not faults and now != then:
        return f"all {len(then)} figures printed", [], ["more figures, or another order"]
    return "figures differ" if faults else f"all {len(then)} figures identical", faults, []


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("release")
    parser.add_argument("tree")
    parser.add_argument("--backends", default="numpy,cpu", help="default: %(default)s")
    parser.add_argument("--job", action="append", choices=[*JOBS, *CALCULATIONS], metavar="NAME")
    parser.add_argument("--work-in", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work_in:
        sys.path[:] = map(os.path.abspath, sys.path)
        os.chdir(options.work_in)
        return work(options)

    failed = 0
    with tempfile.TemporaryDirectory() as folder:
        root = unpack(Path(folder).resolve())
        then, now = run_side(options.release, root, "then"), run_side(options.tree, root, "now")
        for label, old in then.items():
            new = now[label]
            if old["failure"] or new["failure"]:
                faults = [f"release: {old['failure']}", f"tree: {new['failure']}"]
                verdict, added = "FAILED", []
            elif old["figures"]:
                verdict, faults, added = compare_figures(old["figures"], new["figures"])
            else:
                results = [root / side / f"{label}.zarr" for side in ("then", "now")]
                verdict, faults, added = compare_results(*results)
            print(f"{label:<36}{verdict}")
            for line in [*(f"! {fault}" for fault in faults), *(f"+ {one}" for one in added)]:
                print(f"    {line}")
            failed += bool(faults)
    print(f"{failed} of {len(then)} runs lost or changed something")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
