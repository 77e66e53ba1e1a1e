import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def texts():
    """Draws some Axes, and returns all the text of their figure as a reader sees it."""

    def read(ax):
        ax.figure.canvas.draw()
        found = [text.get_text() for text in ax.figure.findobj(plt.Text) if text.get_visible()]
        assert not any(
            text.replace(r"\$", "").count("$") > 1 for text in found if "mathdef" not in text
        )
        return "\n".join(found).replace(r"\$", "$")

    return read
