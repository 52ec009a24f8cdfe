"""HTML from parts. A plain string is always text; only these functions make markup."""

import base64
import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from thermopiv import __version__

MARK = '<meta name="generator" content="thermopiv report, format 1">'


@dataclass(frozen=True)
class Html:
    source: str


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Html]


def tag(name: str, *children: object, **attributes: str) -> Html:
    """An attribute's trailing underscore is dropped: `class_`."""
    listed = "".join(f' {k.rstrip("_")}="{html.escape(v)}"' for k, v in attributes.items())
    inside = "".join(c.source if isinstance(c, Html) else html.escape(str(c)) for c in children)
    return Html(f"<{name}{listed}>" + ("" if name == "img" else f"{inside}</{name}>"))


def paragraph(text: str) -> Html:
    return tag("p", text)


def notice(headline: str, *notes: str, good: bool = False) -> Html:
    tone = "notice good" if good else "notice"
    return tag("div", tag("p", tag("strong", headline)), *map(paragraph, notes), class_=tone)


def picture(png: bytes, caption: str) -> Html:
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    return tag("figure", tag("img", src=source, alt=caption), tag("figcaption", caption))


def facts(values: Mapping[str, str]) -> Html:
    cards = [tag("div", tag("dt", name), tag("dd", value)) for name, value in values.items()]
    return tag("dl", *cards, class_="facts")


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    lines = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    titles = tag("thead", tag("tr", *(tag("th", title) for title in head)))
    return tag("div", tag("table", titles, tag("tbody", *lines)), class_="scroll")


def folded(title: str, sections: Iterable[Section], shown: bool = False) -> Html:
    parts = [part for section in sections for part in (tag("h3", section.title), *section.parts)]
    return tag("details", tag("summary", title), *parts, **({"open": ""} if shown else {}))


def plain(value: Any) -> str:
    """A stored setting, as a person would write it."""
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {plain(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(
            " x ".join(map(plain, item)) if isinstance(item, list) else plain(item)
            for item in value
        )
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def page(title: str, subtitle: str, notices: Sequence[Html], sections: Sequence[Section]) -> str:
    numbered = [(f"part{number}", section) for number, section in enumerate(sections, 1)]
    links = [tag("a", section.title, href=f"#{key}") for key, section in numbered]
    body = tag(
        "body",
        tag("header", tag("h1", title), paragraph(subtitle), tag("nav", *links)),
        tag(
            "main",
            *notices,
            *(tag("section", tag("h2", s.title), *s.parts, id=key) for key, s in numbered),
        ),
        tag("footer", f"thermopiv {__version__}"),
    )
    style = files(__package__).joinpath("style.css").read_text("utf-8")
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{MARK}\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title).source}<style>\n{style}</style></head>\n{body.source}</html>\n"
    )
