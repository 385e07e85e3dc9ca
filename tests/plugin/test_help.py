"""The manual inside napari, the icon, and the description for the hub."""

import re
from importlib import resources
from pathlib import Path

import pytest
from npe2 import PluginManifest
from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QImage, QTextCursor

from napari_grainsmith.plugin.help import MANUAL, Manual, help_line, open_manual
from napari_grainsmith.plugin.widgets import STAGES
from tests.plugin.driver import Driver
from tests.plugin.inputs import PLUGIN


@pytest.fixture
def line(qtbot):
    made = help_line("Review", "curation#the-outlier-score")
    qtbot.addWidget(made)
    return made


def pieces(browser):
    """Give the place and the format of each piece of the page's text."""
    block = browser.document().begin()
    while block.isValid():
        for piece in block.textFormats():
            yield block.position() + piece.start, piece.format.toCharFormat()
        block = block.next()


def test_help_opens_at_the_anchor_and_a_link_can_be_followed_and_left(line, qtbot):
    Driver(line, qtbot).click("help")
    manual = line.findChild(Manual)
    browser = manual.browser

    def top_line():
        return browser.cursorForPosition(browser.viewport().rect().topLeft()).block().text()

    qtbot.waitUntil(lambda: top_line() == "The outlier score")
    place = next(at for at, form in pieces(browser) if form.anchorHref() == "workbench.html")
    cursor = QTextCursor(browser.document())
    cursor.setPosition(place + 2)
    browser.setTextCursor(cursor)
    qtbot.mouseClick(
        browser.viewport(), Qt.MouseButton.LeftButton, pos=browser.cursorRect().center()
    )
    title = (MANUAL / "workbench.md").read_text("utf-8").splitlines()[0].removeprefix("# ")
    assert top_line() == Driver(manual, qtbot).find("pages").currentText() == title
    Driver(manual, qtbot).click("back")
    assert browser.toPlainText().startswith("Curation")
    assert open_manual(line, "api") is manual
    assert "grainsmith.read_volume" in browser.toPlainText()
    assert ":::" not in browser.toPlainText()


def test_every_step_link_anchor_and_picture_leads_somewhere(line):
    manual, places = open_manual(line, "index"), set()
    wanted = {re.sub(r"(#|$)", r".html\1", stage.page, count=1) for stage in STAGES.values()}
    for path in MANUAL.glob("*.md"):
        manual.open_page(path.stem)
        page = f"{path.stem}.html"
        places.add(page)
        for _, form in pieces(manual.browser):
            places.update(f"{page}#{name}" for name in form.anchorNames())
            if (link := form.anchorHref()) and not link.startswith("https://"):
                wanted.add(page + link if link.startswith("#") else link)
            if form.isImageFormat():
                assert (MANUAL / form.toImageFormat().name()).is_file()
    scripts = {link for link in wanted if link.endswith(".py")}
    assert len(wanted) > 30
    assert wanted - scripts - places == set()
    for script in scripts:
        manual.browser.setSource(QUrl(script))
        assert "import " in manual.browser.toPlainText()


def test_the_hub_gets_an_icon_and_a_description_that_stands_alone(qapp):
    package, name = PluginManifest.from_distribution(PLUGIN).icon.split(":")
    assert not QImage(str(resources.files(package) / name)).isNull()
    text = (Path(__file__).parents[2] / "DESCRIPTION.md").read_text("utf-8")
    assert re.findall(r"\]\((?!https://)", text) == []
    assert all(f"| {stage.title} |" in text for stage in STAGES.values())
