"""The sliders, as the kernel sees them. tests/test_browser.py moves them in JupyterLab."""

import matplotlib.pyplot as plt

from qlib.workbook import explore
from qlib.workbook.notebook import presentation


def test_the_picture_is_a_widget_that_follows_its_slider_or_says_why_not(monkeypatch):
    def draw(servers):
        plt.plot([0, 6 / (servers - 1)])

    shown, figures = [], plt.get_fignums()
    monkeypatch.delenv("QLIB_OUTPUT", raising=False)
    monkeypatch.setattr(presentation, "display", lambda thing, **_: shown.append(thing))
    explore(draw, servers=(2, 1, 5, 1))
    (slider, note, image, _), still = shown[0].children, shown[1]
    first = bytes(image.value)
    assert {"image/png", "text/html"} < set(still)
    slider.value = 4
    assert bytes(image.value) != first
    slider.value = 1
    assert (image.layout.visibility, "division by zero" in note.value) == ("hidden", True)
    slider.value = 2
    assert (image.layout.visibility, bytes(image.value)) == ("visible", first)
    assert plt.get_fignums() == figures
