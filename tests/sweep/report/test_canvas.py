"""Text on the page of a figure."""

from matplotlib.text import Text

from cms_sweep.report.canvas import _wrap


def test_a_title_never_breaks_between_a_number_and_its_unit():
    for tenths in range(10, 40):
        title = Text(text="SNR -10 dB, Carrier frequency of band 2: 8 GHz")
        _wrap(title, tenths / 10)
        assert "8 GHz" in title.get_text() and "-10 dB" in title.get_text()
