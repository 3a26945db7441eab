import io

import numpy as np
import obspy
import pytest
from lxml import html
from matplotlib import pyplot

from quaketensor import solve

WORDS = r'$\broken$ <script>alert("x")</script> & é'


@pytest.fixture(autouse=True)
def off_screen():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def worded(scenario):
    """The simulated regional earthquake, with a description that is neither HTML nor TeX."""
    bundle = scenario["regional"]
    event = obspy.read_events(bundle.folder / "event.xml")[0]
    event.event_descriptions[0].text = WORDS
    stream = obspy.read(bundle.folder / "waveforms.mseed")
    return solve(stream, bundle.metadata, event), solve(stream[:1], bundle.metadata, event)


def texts(figure):
    figure.savefig(io.BytesIO(), format="png")
    return "\n".join(text.get_text() for text in figure.findobj(pyplot.Text))


def test_the_notebook_view_and_the_figure_show_the_catalogs_words_as_text(worded):
    for result in worded:
        view = html.fromstring(result._repr_html_())
        assert WORDS in view.text_content()
        assert view.xpath("//script | //style | //*[@src]") == []
        assert WORDS in texts(result.plot())
    solved, declined = worded
    shown = html.fromstring(solved._repr_html_()).text_content()
    assert f"Mw {solved.preferred.mw:.2f}" in shown
    assert all(other.method in shown for other in solved.others)
    assert "No solution" in texts(declined.plot())


def test_the_beachball_is_filled_around_the_t_axis_and_not_around_p(worded):
    figure = worded[0].plot()
    figure.canvas.draw()
    pixels, axes = np.asarray(figure.canvas.buffer_rgba())[::-1], figure.axes[0]
    # The source is right-lateral on a plane that strikes 80 degrees.
    for azimuth_deg, is_filled in (35, True), (215, True), (125, False), (305, False):
        place = 0.5 * np.sin(np.radians(azimuth_deg)), 0.5 * np.cos(np.radians(azimuth_deg))
        x, y = axes.transData.transform(place).astype(int)
        assert (pixels[y, x, :3].min() < 200) == is_filled


@pytest.mark.parametrize("regime", ["near-source", "regional", "teleseismic"])
def test_every_methods_solution_has_streams_and_a_figure(scenario, regime):
    result = solve(scenario[regime].folder)
    assert result.others
    for solution in (result.preferred, *result.others):
        observed, synthetic = solution.observed(), solution.synthetic()
        assert [t.stats for t in observed] == [t.stats for t in synthetic]
        assert {trace.stats.component for trace in observed} <= set("ZRTNE")
        shown = texts(solution.plot())
        assert f"{solution.grade}, by {solution.method}" in shown
        if solution.method == "first-motion":  # it fits no waveform
            assert not observed
            assert solution.to_dict()["arrivals"][0]["station"] in shown
        else:
            assert observed[0].id.rpartition("..")[0] in shown
