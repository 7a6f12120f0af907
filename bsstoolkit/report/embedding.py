"""Embeds pictures and binary data in an HTML page, and renders the page's templates."""

import base64
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

DPI = 160  # keeps figures sharp on high-density screens
CARD_INCHES = 5.5  # at this width, a figure's text is still legible on a phone
WEBP_QUALITIES = (80, 50, 20, 0)  # tried in turn, until the picture is small enough


@dataclass(frozen=True)
class Picture:
    uri: str
    width: int
    height: int
    alt: str


def picture(figure: Figure, alt: str, *, max_bytes: int = 300_000) -> Picture:
    """The figure as WebP, which keeps spectrograms far smaller than PNG."""
    for quality in WEBP_QUALITIES:
        data = io.BytesIO()
        figure.savefig(data, format="webp", dpi=DPI, pil_kwargs={"quality": quality, "method": 1})
        if len(uri := f"data:image/webp;base64,{to_base64(data.getvalue())}") <= max_bytes:
            break
    width, height = figure.get_size_inches() * DPI
    return Picture(uri, int(width), int(height), alt)


def card_pictures(figures: dict[str, Figure]) -> list[Picture]:
    """Figures by their titles, at the width of a card on the page."""
    for figure in figures.values():
        figure.set_figwidth(CARD_INCHES)
    return [picture(figure, title) for title, figure in figures.items()]


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def render(template: str, path: Path, **values: Any) -> None:
    """Fill in a template, with every value escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bsstoolkit.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = "{:.1%}".format
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.get_template(template).render(values)
    path.write_text(page, encoding="utf-8", errors="replace")  # file names may not be Unicode


def clock_time(seconds: float) -> str:
    """Such as "42 s", "3 min 20 s" or "1 h 5 min"."""
    if seconds < 60:
        return f"{round(seconds, 1):g}\xa0s"
    minutes, rest = divmod(round(seconds), 60)
    parts = {"h": minutes // 60, "min": minutes % 60, "s": rest if minutes < 60 else 0}
    return " ".join(f"{count}\xa0{unit}" for unit, count in parts.items() if count)
