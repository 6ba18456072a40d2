"""The figures of a saved result, with their captions, without drawing them again."""

import html
import re
from pathlib import Path

_FIGURE = re.compile(
    r'<figure><img src="data:image/png;base64,(?P<png_base64>[A-Za-z0-9+/=]+)" '
    r'alt="(?P<name>[^"]*)"><figcaption>(?P<caption>[^<]*)</figcaption>'
)


def saved_plots(folder: Path) -> list[dict[str, str]]:
    """Each one's `name`, `caption` and `png_base64`, read from the result's own page."""
    page = folder / "report.html"
    text = page.read_text(encoding="utf-8", errors="replace") if page.is_file() else ""
    return [
        {key: html.unescape(value) for key, value in found.groupdict().items()}
        for found in _FIGURE.finditer(text)
    ]
