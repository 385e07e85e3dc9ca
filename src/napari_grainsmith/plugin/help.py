"""The manual inside napari, from the package's own files, since a lab's laptop may be offline."""

from __future__ import annotations

import re
import unicodedata
from html import escape
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QIcon, QImage
from qtpy.QtWidgets import QComboBox, QDialog, QSizePolicy, QTextBrowser, QVBoxLayout, QWidget

from napari_grainsmith.plugin.controls import Note, button, keep_narrow, row

_PACKAGE = Path(__file__).parents[1]
ICON = _PACKAGE / "icon.svg"
# The wheel has a copy of the folder that an editable install finds in its clone.
MANUAL = _PACKAGE / "manual" if (_PACKAGE / "manual").is_dir() else _PACKAGE.parents[1] / "docs"

_WINDOW = (860, 640)
_PICTURE_WIDTH = 780
_LINK = "QPushButton { background: transparent; text-decoration: underline; padding: 2px 4px; }"
# White paper in either theme, for which the manual's diagram is drawn.
_PAPER = "QTextBrowser { background-color: white; color: #1b1b1b; }"
_STYLE = """
a { color: #0b57ad; }
h2, h3 { margin-top: 20px; }
pre, th { background-color: #eef0f3; }
pre { white-space: pre-wrap; }
table { border-collapse: collapse; margin: 8px 0; }
th, td { border: 1px solid #c3c8cf; padding: 4px; }
"""
_API_NOTE = (
    "For a name's arguments and examples, type `help(grainsmith.NAME)` in napari's console, after "
    "`import napari_grainsmith as grainsmith`."
)


def help_line(purpose: str, page: str) -> QWidget:
    """Say what a step is for, beside a link to its page of the manual."""
    tip = "Open this step's page of the manual. It needs no internet."
    link: Any = button("Help", "help", tip, lambda: open_manual(link, page))
    link.setStyleSheet(_LINK)
    link.setCursor(Qt.CursorShape.PointingHandCursor)
    link.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
    line = row(Note(purpose), link)
    line.setContentsMargins(4, 0, 0, 0)
    return line


def open_manual(beside: QWidget, page: str) -> Manual:
    """Show a page, such as ``curation#the-plot``, in the one manual that a window has."""
    window = beside.window()
    manual = window.findChild(Manual) or Manual(window)
    manual.show()  # first, since an anchor's place depends on the window's width
    manual.open_page(page)
    manual.raise_()
    manual.activateWindow()
    return manual


class Manual(QDialog):
    """A window with a page, Back, and a list of all pages."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, objectName="manual", windowTitle="Grainsmith manual")
        self.setWindowIcon(QIcon(str(ICON)))
        self.resize(*_WINDOW)
        self.browser = _Browser(objectName="page", openExternalLinks=True)
        self.browser.setStyleSheet(_PAPER)
        self.browser.document().setDefaultStyleSheet(_STYLE)
        self.browser.document().setDocumentMargin(14)
        back = button("Back", "back", "Go back to the page before.", self.browser.backward)
        back.setEnabled(False)
        back.setAutoDefault(False)
        self._pages = QComboBox(objectName="pages", toolTip="Every page of the manual.")
        keep_narrow(self._pages)
        for title, name in sorted((_title(path), path.stem) for path in MANUAL.glob("*.md")):
            self._pages.addItem(title, name)
        layout = QVBoxLayout(self)
        layout.addWidget(row(back, self._pages))
        layout.addWidget(self.browser)
        self._pages.activated.connect(lambda: self.open_page(self._pages.currentData()))
        self.browser.backwardAvailable.connect(back.setEnabled)
        self.browser.sourceChanged.connect(self._name_page)

    def open_page(self, page: str) -> None:
        name, mark, anchor = page.partition("#")
        self.browser.setSource(QUrl(f"{name}.html{mark}{anchor}"))

    def _name_page(self, url: QUrl) -> None:
        self._pages.setCurrentIndex(self._pages.findData(Path(url.path()).stem))


class _Browser(QTextBrowser):
    def loadResource(self, kind: int, url: QUrl) -> Any:
        path = MANUAL / url.path()
        if path.suffix in (".png", ".svg"):
            return _fitted(QImage(str(path)), self.devicePixelRatioF())
        try:
            if path.suffix == ".html":
                return _as_html(path.with_suffix(".md").read_text("utf-8"))
            return f"<pre>{escape(path.read_text('utf-8'))}</pre>"  # an example's script
        except (OSError, UnicodeError):
            return f"<p>This copy of the manual lacks {escape(url.path())}.</p>"


def _title(path: Path) -> str:
    return path.read_text("utf-8").partition("\n")[0].lstrip("# ")


def _fitted(image: QImage, pixel_ratio: float) -> QImage:
    if not image.isNull():
        width = round(min(image.width(), _PICTURE_WIDTH) * pixel_ratio)
        image = image.scaledToWidth(width, Qt.TransformationMode.SmoothTransformation)
        image.setDevicePixelRatio(pixel_ratio)
    return image


def _as_html(text: str) -> str:
    """Qt's own Markdown has no anchors, and takes no style sheet."""
    from markdown_it import MarkdownIt

    # Only MkDocs can put docstrings in place of these lines.
    text, names = re.subn(r"(?m)^::: napari_(grainsmith\.\w+)$", r"- `\1`", text)
    if names:
        text = text.replace("\n## ", f"\n{_API_NOTE}\n\n## ", 1)
    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    html = re.sub(r"<h(\d)>(.*?)</h\1>", _with_anchor, parser.render(text))
    # Qt would read a page whose name ends in .md as Markdown once more.
    return re.sub(r'(href="[\w-]+)\.md\b', r"\1.html", html).replace(
        "\n</code></pre>", "</code></pre>"
    )


def _with_anchor(heading: re.Match[str]) -> str:
    """Name a heading as MkDocs does, so that the same links work in both."""
    level, title = heading.groups()
    words = unicodedata.normalize("NFKD", re.sub(r"<.*?>|&\w+;", "", title))
    words = re.sub(r"[^\w\s-]", "", words, flags=re.ASCII).strip().lower()
    name = re.sub(r"[-\s]+", "-", words)
    return f'<h{level}><a name="{name}"></a>{title}</h{level}>'
