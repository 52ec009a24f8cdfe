"""Sections and notices that suit a result of any kind."""

import xarray as xr

from thermopiv.report import markup
from thermopiv.settings.model import Settings


def notices(data: xr.Dataset) -> list[markup.Html]:
    """What heads a report: whether the result is whole, and the warnings of its run."""
    return unfinished(data) + warnings(data.attrs.get("warnings", []))


def warnings(texts: list[str], about: str = "") -> list[markup.Html]:
    title = f"Warning about {about}" if about else "Warning"
    return [markup.notice(title, *text.splitlines()) for text in texts]


def unfinished(data: xr.Dataset) -> list[markup.Html]:
    if data.attrs.get("complete"):
        return []
    return [
        markup.notice(
            "This result is unfinished.",
            "Only what is stored so far is shown. Run its command again to finish it.",
        )
    ]


def settings(data: xr.Dataset, declared: type[Settings], **units: str) -> markup.Section:
    """`units` are those that the declarations cannot tell."""
    attrs, rows = data.attrs, []
    units = {name: form.shown_unit for name, form in declared.forms().items()} | units
    for name, value in attrs.get("settings", {}).items():
        if value not in (None, {}):
            unit = "" if isinstance(value, str) else units.get(name, "")  # text names a map
            rows.append((name, f"{markup.plain(value)} {unit}".strip()))
    reasons = ("background_reason", "windows_reason")
    for name in (*reasons, "y_direction", "origin_pixel", "backend", "versions"):
        if name in attrs:
            rows = [row for row in rows if row[0] != name] + [(name, markup.plain(attrs[name]))]
    if files := attrs.get("input_files"):
        listed = files[0] if len(files) == 1 else f"{len(files):,}, from {files[0]} to {files[-1]}"
        rows.append(("input_files", listed))
    return markup.Section("Settings", [markup.table(("Name", "Value"), rows)])


def ranges(numbers: list[int]) -> str:
    """[1, 2, 3, 7] gives "1-3, 7"."""
    known = set(numbers)
    starts = sorted(n for n in known if n - 1 not in known)
    ends = sorted(n for n in known if n + 1 not in known)
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True))
