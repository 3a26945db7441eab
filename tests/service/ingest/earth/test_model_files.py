import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.ingest.earth.layer_tables import parse_model
from service.ingest.earth.models import read_model
from service.ingest.earth.number_tables import parse_numbers
from tests.support.text_samples import SAVED, damaged

LAYERS = [[2.5, 5.1, 2.9, 2.5, 200, 100], [30, 6.2, 3.6, 2.8, 600, 300], [0, 8, 4.5, 3.3, 900, 450]]
PLAIN = "2.5 5.1 2.9 2.5 200 100\n30 6.2 3.6 2.8 600 300\n0 8 4.5 3.3 900 450\n"
MODELS = {
    "plain.txt": PLAIN,
    "named.csv": "Vs (m/s),Vp (m/s),Top (m),rho (kg/m3),Qs,Qp\n2900,5100,0,2500,100,200\n"
    "3600,6200,2500,2800,300,600\n4500,8000,32500,3300,450,900\n",
    "tops.txt": "# top vp vs rho qp qs\n-2 4 2.2 2 90 50\n"
    "-1 5.1 2.9 2.5 200 100\n2.5 6.2 3.6 2.8 600 300\n32.5 8 4.5 3.3 900 450\n",
    "nodes.nd": "0 5.1 2.9 2.5 200 100\n2.5 5.1 2.9 2.5 200 100\n2.5 6.2 3.6 2.8 600 300\n"
    "32.5 6.2 3.6 2.8 600 300\nmantle\n32.5 8 4.5 3.3 900 450\n",
    "herrmann.mod": "MODEL.01\nA crust\nISOTROPIC\nKGS\nFLAT EARTH\n1-D\nCONSTANT VELOCITY\n"
    "LINE08\nLINE09\nLINE10\nLINE11\nH(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS ETAP ETAS FREFP FREFS\n"
    + PLAIN.replace("200 100", "0.005 0.01").replace("\n", " 0 0 1 1\n"),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", MODELS)
def test_every_model_format_gives_the_same_layers(tmp_path, name, saved):
    (tmp_path / name).write_bytes(SAVED[saved](MODELS[name]))
    assert read_model(tmp_path / name).table == pytest.approx(np.array(LAYERS))


def test_a_spreadsheet_in_a_legacy_code_page_is_read(tmp_path):
    text = "Modèle 2019;;;\n;;;\n" + PLAIN.replace(" ", ";").replace(".", ",")
    (tmp_path / "model.csv").write_bytes(text.encode("cp1252"))
    assert read_model(tmp_path / "model.csv").table.tolist() == LAYERS


def test_what_a_table_leaves_out_takes_usual_values():
    (layer,) = parse_model("rock depth vp vp/vs\ngranite 0 6.0 1.75", "location.txt").layers
    assert (layer.vs_km_s, layer.density_g_cm3) == pytest.approx((3.43, 2.72), abs=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 5.1 2.9 2.5 1,000 500", "line 1: numbers hold both points and commas"),
        ("2;5;;2,5", "line 1: a cell is empty"),
        ("2 5 3 2.5\n\n3 6 3.5 2.7O", "line 3: '2.7O' is not a number"),
        ("2 5 3 2.5\n3 6 3.5", "line 2: expected 4 numbers, not 3"),
        ("2 4.9 5.1 2.5", "line 1: vs 5.1 is impossible"),
        ("h(ft) vp vs\n2 5 3", r"the column 'h\(ft\)' is not in km"),
        ("#VALUE!,5,3,2.5\n0,8,4.5,3.3", "line 1: '#VALUE!' is not a number"),
        ("about 2,5,3,2.5\n0,8,4.5,3.3", "line 1: 'about' is not a number"),
        ("h;vp (m/s);vs (m/s)\n2;5.100;2.900", "line 2: vp is 0.0051 km/s"),
        ("depth vp vs\n2 5 3\n9 6 3.5", "name the column 'bottom'"),
        ("3000 5 3 2.5\n0 8 4.5 3.3", "lengths are in km"),
        ("1 5 3 2.5\n" * 501, "501 layers; the limit is 500"),
        (MODELS["herrmann.mod"].replace("ISO", "TRANSVERSE ISO"), "line 3: only isotropic"),
    ],
)
def test_a_faulty_model_is_refused_with_its_cause(text, message):
    with pytest.raises(ValueError, match=message):
        parse_model(text, "model.txt")


@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=1, max_size=5),
    st.sampled_from([(" ", "."), (",", "."), (", ", "."), ("\t", ","), (";", ","), ("  ", ",")]),
)
def test_numbers_survive_any_separator_and_decimal_mark(rows, marks):
    text = "\n".join(marks[0].join(repr(x).replace(".", marks[1]) for x in row) for row in rows)
    assert [row.values for row in parse_numbers(text, 9).rows] == rows


@given(damaged(list(MODELS.values())), st.sampled_from(["a.nd", "a.txt"]))
def test_a_damaged_model_is_refused_or_physical(text, name):
    try:
        table = parse_model(text, name).table
    except ValueError as error:
        assert str(error).startswith(
            ("line ", "it", "the column", "no column", "two col", "only", "a model")
        )
    else:
        assert np.isfinite(table[:, :4]).all() and (table[:, 1] > table[:, 2]).all()
