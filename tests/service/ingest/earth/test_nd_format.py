import pytest

from service.ingest.earth.nd_format import format_nd, parse_nd
from solvers.earth.builtin import BUILTIN_MODELS
from solvers.earth.layered import Layer, LayeredModel

TWO_LAYERS = LayeredModel(
    "two", (Layer(30, 6, 3.5, 2.7, 600, 300), Layer(0, 8, 4.5, 3.3, 600, 300))
)


@pytest.mark.parametrize("model", [TWO_LAYERS, *BUILTIN_MODELS.values()], ids=lambda m: m.name)
def test_a_model_survives_being_written_and_read(model):
    assert parse_nd(format_nd(model), model.name).table == pytest.approx(model.table)


def test_a_gradient_becomes_steps_and_water_one_layer():
    text = "0 1.5 0 1 0 0\n1 1.5 0 1 0 0\n3 1.5 0 1 0 0\n3 5 3 2.6 99 50\n23 6 3.6 2.8 99 50"
    model = parse_nd(text, "sea")
    assert model.water_depth_km == 3
    assert model.layer_at(13.1).vs_km_s == pytest.approx(3.3, abs=0.04)
    assert model.layer_at(0) == model.layers[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 6 3.5 2.7\n10 6000 3500 2700", "line 2: vp is 6000; velocities are in km/s"),
        ("0 3.5 6 2.7", "line 1: vs 6 is impossible"),
        ("0 6 3.5 2.7\n9 6 3.5 2.7\n5 6 3.5 2.7", "line 3: depth 5 km is above"),
        ("0 6 3.5", "line 1: expected"),
        ("# nothing", "no layers"),
    ],
)
def test_a_bad_model_is_refused_with_line_and_cause(text, message):
    with pytest.raises(ValueError, match=message):
        parse_nd(text, "bad")
