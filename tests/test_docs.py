"""The README and the manual: their examples run, and their flags and links exist."""

import re
import shlex
from pathlib import Path

import click
import matplotlib.pyplot as plt
import pytest
from matplotlib.figure import Figure

import docs_inputs
from thermopiv.cli import main
from thermopiv.jobs import KINDS
from thermopiv.jobs.loading import load, manual

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)

# These take long, or need a GPU or a vendor's file. They are parsed here, and run by other tests.
ONLY_PARSED = re.compile(r"^(demo|doctor)\b|--backend cuda|Cam_Date|\.cine|\.ptw")
PIV_JOB = """kind = "piv"
inputs = "job-images"
output = "job.zarr"
scale = "0.05 mm"
dt = "350 us"
diameter = "60 mm"
"""

COMMANDS = {name: main.get_command(None, name) for name in main.list_commands(None)}
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(page):
    return page.read_text(encoding="utf-8")


def command_lines(code):
    """Each `thermopiv` command in a shell example, without that first word."""
    lines = re.findall(r"(?:^|^\$ |&& )thermopiv (.*)", code.replace("\\\n", " "), re.M)
    return [shlex.join(shlex.split(line.split("&&")[0], comments=True)) for line in lines]


def flags_of(command):
    parameters = command.get_params(click.Context(command, **main.context_settings))
    return {flag for one in parameters for flag in (*one.opts, *one.secondary_opts)}


def provide(page, code):
    """Make each file that an example names, unless it is there or the example writes it."""
    words = set(re.findall(r"[\w.-]+(?:/[\w.-]+)*", code)) - set(re.findall(r"-o (\S+)", code))
    for name in sorted(words):
        make = docs_inputs.MAKERS.get((page.name, name)) or docs_inputs.MAKERS.get(name)
        if make and not Path(name).exists():
            make(name)


def run_shell(page, code):
    lines = command_lines(code)
    provide(page, "\n".join(lines))
    for line in lines:
        name, *words = shlex.split(line)
        if name in ("--help", "--version") or not ONLY_PARSED.search(line):
            docs_inputs.thermopiv(line)
        else:
            COMMANDS[name].make_context(name, words, **main.context_settings)
        if name == "init":
            for file in Path().glob("*.toml"):
                provide(page, re.sub(r"#.*", "", read(file)))


def run_toml(page, code):
    """A whole job runs. A fragment is added to a PIV job and checked, so no queue is reached."""
    provide(page, re.sub(r"#.*", "", code))
    file = Path("example.toml")
    if code.startswith("kind"):
        file.write_text(code, encoding="utf-8")
        docs_inputs.thermopiv(f"run {file} --overwrite")
        return
    if not Path("job-images").exists():
        docs_inputs.particles("job-images")
    file.write_text(PIV_JOB + code, encoding="utf-8")
    docs_inputs.thermopiv(f"run {file} --dry-run")


def run_python(page, code):
    provide(page, " ".join(re.findall(r'"(.*?)"', code)))
    exec(compile(code, str(page), "exec"), {})
    plt.close("all")


@every_page
def test_the_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    # Figures are built but saved blank, since rendering is slow. The reports' tests render them.
    save = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda _, *to, **how: save(Figure((1, 1)), *to, **how))
    for language, code in FENCE.findall(read(page)):
        {"python": run_python, "toml": run_toml}.get(language, run_shell)(page, code)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_a_job_file_that_loads_and_a_place_in_the_manual(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    docs_inputs.thermopiv(f"init {kind}")
    load(Path(f"{kind}.toml"))
    assert f"`{kind}`" in read(ROOT / "docs/campaigns.md")


@every_page
def test_commands_and_flags_in_the_text_exist(page):
    known = flags_of(main).union(*map(flags_of, COMMANDS.values()))
    for span in re.findall(r"`([^`]+)`", FENCE.sub("", read(page))):
        flags = set(re.findall(r"(?<![\w\"-])--[a-z][a-z-]*", span))
        if command := re.match(r"thermopiv ([a-z]+)", span):
            assert flags <= flags_of(COMMANDS[command[1]]), span
        elif span.startswith("--") and not any(
            f'"{span.split()[0]}"' in read(script) for script in ROOT.glob("benchmarks/*.py")
        ):
            assert flags <= known, span


def test_the_page_of_commands_links_each():
    text = read(ROOT / "docs/commands.md")
    assert set(re.findall(r"^\| \[`thermopiv (\w+).*?`\]\(", text, re.M)) == set(COMMANDS)


def test_the_page_of_settings_is_what_the_declarations_give():
    assert read(ROOT / "docs/settings.md") == f"{manual()}\n", "thermopiv schema > docs/settings.md"


@every_page
def test_links_and_scripts_exist(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCE.sub("", read(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", FENCE.sub("", read(target)), re.M)
            anchors = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
            assert anchor in anchors, link
    for path in re.findall(r"(?<![\w/])(?:benchmarks|tests)/[\w/]+(?:\.\w+)?", read(page)):
        assert (ROOT / path).exists(), path


@every_page
def test_every_page_is_linked_from_another(page):
    others = "".join(read(other) for other in PAGES if other != page)
    assert page.name == "README.md" or re.search(rf"[(/]{re.escape(page.name)}[#)]", others)
