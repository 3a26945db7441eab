import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.ingest.earth.layer_tables import parse_model
from service.ingest.earth.models import layered_model, read_model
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
        ("depth vp vs\n2 5 3\n9 6 3.5", "name the column 'thickness' or 'bottom'"),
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


MTINV = "12 5.7 500 3.3 250 2.6{}\n25 6.4 500 3.7 250 2.8{}\n700 8.1 1000 4.6 500 3.3{}\n"
ISOLA = "Crustal model\ndepth of layer top(km) Vp(km/s) Vs(km/s) Rho(g/cm**3)\n"


@pytest.mark.parametrize(
    "text",
    [
        *(
            header + MTINV.format("", "", "")
            for header in (
                "## Th Vp Qa Vs Qb Rho\n",
                "#Z Vp Qp Vs Qs Dens\n",
                "### thick vp qp vs qb rho ztop\n",
                "# ztop zbot thick Vp Qp Vs Qs rho\n",
            )
        ),
        MTINV.format(" 12", " 37", " inf"),
        "0 5 500 2.9 250 2.5\n" + MTINV.format(" 1.73 0", "", "").replace("700", "0"),
        "top vp qs vs qp rho\n0 5.7 250 3.3 500 2.6\n12 6.4 250 3.7 500 2.8\n37 8.1 500 4.6 999 3.3",
        ISOLA + "0 5.7 3.3 2.6 300 150\n12 6.4 3.7 2.8 300 150\n37 8.1 4.6 3.3 999 999",
        ISOLA + "0 5 3 2\n0 5.7 3.3 2.6\n12 6.4 3.7 2.8\n37 8.1 4.6 3.3",
        "12 5.7 3.3\n0 6 3.5\n25 6.4 3.7\n0 8.1 4.6",
        "0 5 2.9\n12 5.7 3.3\n25 6.4 3.7\n0 8.1 4.6",
        "12 3.3 5.7\n25 3.7 6.4 2.8\n0 4.6 8.1 500 999",
        "0 3.3 5.7\n12 3.3 5.7\n25 3.7 6.4\n90 4.6 8.1",
        "0 3.3 1.727\n12 3.3 1.727\n25 3.7 1.73 300\n0 4.6 1.761",
    ],
)
def test_each_programs_own_rules_give_the_same_crust(text):
    model = parse_model(text, "model")
    assert model.tops_km.tolist() == [0, 12, 37]
    assert model.table[:, 1:3].ravel() == pytest.approx([5.7, 3.3, 6.4, 3.7, 8.1, 4.6], abs=0.005)
    assert 2.5 < model.table[:, 3].min() < model.table[:, 3].max() < 3.4
    assert (model.table[:, 4] >= model.table[:, 5]).all()


def test_what_an_fk_row_leaves_out_has_fks_defaults():
    found = parse_model("5 3 5\n5 3 5 300\n5 3 5 2.5 300\n0 4 7 200 450", "model").table[:, 3:]
    expected = [[2.37, 1000, 500], [2.37, 600, 300], [2.5, 600, 300], [3.01, 450, 200]]
    assert found == pytest.approx(np.array(expected))


def test_fks_ratio_is_told_from_a_slow_shear_speed(caplog):
    crust = parse_model("1 2.89 1.73 2.5\n9 3.52 1.73 2.73\n20 3.87 1.73 2.9", "model")
    assert crust.table[:, 1] == pytest.approx([5.0, 6.09, 6.7], abs=0.01)
    basin = parse_model("1 2.7 1.5\n0 3.4 1.9", "model")
    assert basin.table[:, 2].tolist() == [1.5, 1.9]
    assert "if they are vs and vp/vs, name them" in caplog.text
    with pytest.raises(ValueError, match="may be depths, or thicknesses as in FK"):
        parse_model("0 3 5\n10 3.5 6\n30 4.5 8", "model")
    with pytest.raises(ValueError, match="looks like vp/vs"):
        parse_model("10 5.8 1.73\n0 6.3 1.73", "model")


@pytest.mark.parametrize("vs", [0.0001, 0.01, 0.1])
def test_water_with_a_token_shear_speed_is_water(vs):
    rows = [(4, 1.5, vs, 1.03), (0, 6.5, 3.7, 2.9)]
    table, nodes = (
        f"4 1.5 {vs} 1.03\n0 6.5 3.7 2.9",
        f"0 1.5 {vs} 1.03\n4 1.5 {vs} 1.03\n4 6.5 3.7 2.9",
    )
    for model in layered_model(rows), parse_model(table, "model"), parse_model(nodes, "model.nd"):
        assert model.water_depth_km == 4
    assert layered_model([(0.05, 1.55, 0.1, 1.6), rows[1]]).water_depth_km == 0  # mud
