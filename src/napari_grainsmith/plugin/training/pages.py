"""Results that share the little room of a step: pages under tabs, and small tables."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from html import escape

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QTabBar, QVBoxLayout, QWidget

from napari_grainsmith.plugin.controls import Note

_SPACED = "<style>td, th { padding: 0 3px; }</style>"


class Pages(QWidget):
    """Each page has a title and a tooltip. Unlike in a QTabWidget, a hidden one takes no room."""

    turned = Signal()

    def __init__(self, pages: Mapping[str, tuple[str, QWidget]]) -> None:
        super().__init__()
        self._pages = {title: page for title, (_, page) in pages.items()}
        self._tabs = QTabBar(objectName="tabs", drawBase=False, usesScrollButtons=False)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self._tabs)
        for title, (tooltip, page) in pages.items():
            self._tabs.setTabToolTip(self._tabs.addTab(title), tooltip)
            layout.addWidget(page)
        self._tabs.currentChanged.connect(self._turn)
        self.offer([])

    @property
    def current(self) -> str:
        return self._tabs.tabText(self._tabs.currentIndex())

    def offer(self, titles: Collection[str]) -> None:
        """Show only these pages, with the first one open."""
        self._tabs.blockSignals(True)
        for index, title in enumerate(self._pages):
            self._tabs.setTabVisible(index, title in titles)
        if titles:
            self._tabs.setCurrentIndex(min(map(list(self._pages).index, titles)))
        self._tabs.blockSignals(False)
        self._tabs.setVisible(len(titles) > 1)
        self.setVisible(bool(titles))
        self._turn()

    def _turn(self, *_: object) -> None:
        for title, page in self._pages.items():
            page.setVisible(title == self.current)
        self.turned.emit()


class Table(Note):
    """A caption over rows of text, of which the first is the heading."""

    def __init__(self, name: str, tooltip: str) -> None:
        super().__init__(name=name)
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setToolTip(tooltip)

    def fill(
        self, caption: str, rows: Sequence[Sequence[str]], colours: Mapping[str, str] | None = None
    ) -> None:
        """Show the rows. A cell whose first word is in ``colours`` gets that background."""

        def cell(text: str) -> str:
            colour = (colours or {}).get(text.partition(" ")[0])
            style = f' bgcolor="{colour}" style="color: white"' if colour else ""
            return f"<td{style}>{escape(text)}</td>"

        heading = "".join(f'<th align="left">{escape(text)}</th>' for text in rows[0])
        body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows[1:])
        self.setText(
            f'{_SPACED}{escape(caption)}<table width="100%" cellspacing="1">'
            f"<tr>{heading}</tr>{body}</table>"
        )
