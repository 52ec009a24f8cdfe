"""From a job file, or a dict of its keys, to a job; and the example that each kind starts from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from thermopiv.errors import InputError
from thermopiv.jobs import KINDS, Kind
from thermopiv.jobs.settings import Job, StoredJob
from thermopiv.settings import reference, text
from thermopiv.settings.forms import Choice, Whole
from thermopiv.settings.source import KEYWORDS, Source

FORMAT_VERSION = 1
_PREFACE = """# Settings

`thermopiv schema` prints this page from the declarations. A key of a command is also its flag,
with `-` for `_`. A bare number is in the unit given here. `a.b` is the key `b` of the table `[a]`.
A campaign, and each of its planes, also takes the keys of `piv`."""


def load(
    given: Path | Mapping[str, Any], how: Job | None = None, backend: str | None = None
) -> tuple[Kind, Job]:
    """`how` and `backend` take the place of what the job says."""
    source = Source(file=given) if isinstance(given, Path) else KEYWORDS
    typed = text.parse(given) if isinstance(given, Path) else dict(given)
    with source.blamed():
        version = Whole().parse(typed.pop("format_version", 1), "format_version", source)
        if version != FORMAT_VERSION:
            raise source.error(
                f"format_version is {version}, and this thermopiv reads {FORMAT_VERSION}. "
                "Upgrade it."
            )
        if "kind" not in typed:
            raise source.error('kind is missing. Start with a line such as kind = "piv".')
        kind = KINDS[Choice(choices=tuple(KINDS)).parse(typed.pop("kind"), "kind", source)]
    if "plane" in typed and kind.name == "piv":
        raise source.error('[[plane]] tables need kind = "campaign".')
    has_backend = "backend" in kind.Settings.forms()
    if backend and has_backend:
        typed["backend"] = backend
    job = kind.Settings.read(typed, source).replace(**(how.given() if how else {}))

    has_gpus = job.scheduler is None and job.cluster is not None and job.cluster.gpus > 0
    if has_backend and has_gpus and typed.get("backend", "auto") == "auto":
        # On "auto", workers without CuPy would let the GPUs that were asked for stand idle.
        job = job.replace(backend="cuda")
    if (
        isinstance(job, StoredJob)
        and not has_backend
        and (has_gpus or backend not in (None, "auto"))
    ):
        raise source.error(f"a {kind.name} job has no back end. Leave out --backend, and any gpus.")
    return kind, job


def schema(kind: Kind) -> dict[str, Any]:
    """The JSON Schema of its job files."""
    found = kind.Settings.model_json_schema()
    envelope = {"kind": {"const": kind.name}, "format_version": {"const": FORMAT_VERSION}}
    return found | {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": kind.name,
        "description": kind.about,
        "properties": envelope | found["properties"],
        "required": ["kind", *found.get("required", [])],
    }


def manual() -> str:
    """The page docs/settings.md."""
    schemas = {name: schema(kind) for name, kind in KINDS.items()}
    shared = tuple(Job.model_json_schema()["properties"])
    parts = [_PREFACE, "## Every kind", reference.markdown(Job.model_json_schema())]
    for name, one in schemas.items():
        skip = shared
        if name == "campaign":
            skip += tuple(schemas["piv"]["properties"].keys() - {"inputs", "position"})
        parts += [f"## {name}", one["description"], reference.markdown(one, skip)]
    return "\n\n".join(parts)


def pipelines() -> Path:
    """`pipelines`, which a wheel holds inside the package and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    inside = package / "pipelines"
    return inside if inside.is_dir() else package.parents[1] / "pipelines"


def write_example(name: str, file: Path) -> None:
    """`name` is a file in `pipelines`. A kind that has none there gets one from its settings."""
    if (pipelines() / name).exists():
        content = (pipelines() / name).read_bytes()
    else:
        content = reference.example(schema(KINDS[Path(name).stem])).encode()
    try:
        with file.open("xb") as out:
            out.write(content)
    except FileExistsError:
        raise InputError(f"{file} exists, and is never replaced. Give another name.") from None
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}. Check the path.") from None
