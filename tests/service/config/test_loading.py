import pytest

from service.cli.commands.init import configuration_text
from service.cli.commands.run import missing_sources
from service.config.loading import load_settings
from service.errors import InputError
from solvers.earth.geometry import Place, inside_polygon
from tests.support.shared_data import ROOT


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8", **environment):
        path = tmp_path / "settings.toml"
        path.write_bytes(text.encode(encoding))
        return load_settings(path, environment)

    return from_text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[web]\n\nlisen = 'a:1'", "line 3: web.lisen: unknown setting; did you mean listen?"),
        ("[methods.near_source]", "did you mean near-source?"),
        ("[triggers]\nmin_magnitude = 3,5", "write decimals with a point"),
        ("[triggers]\npolygon = [[38, 120], [39, 121], [38, 122]]", "longitude, latitude"),
        ("[[seedlink]]\naddress = 'a'\nstreams = ['GE_APE']", "line 3: seedlink[0].streams[0]"),
        ("[[catalogs]]\nname='a'\nurl='http://a'\n[[catalogs]]\nname='b'\nurl='b'", "line 6"),
        ("[[plan.rules]]\nmethod='x'\nmagnitude=[1,2]\ndistance_km=[0,9]", "'x' is not one of"),
        ("[[models]]\nbuiltin = 'moon'", "the built-in models are continental"),
        ("[workers]\nprocesses = 0", "greater than or equal to 1"),
    ],
)
def test_a_mistake_is_named_with_its_place(load, text, message):
    with pytest.raises(InputError) as caught:
        load(text)
    assert message in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_files_saved_on_windows_read_the_same(load, encoding):
    assert load('[publisher]\r\nagency = "Zürich"\r\n', encoding).publisher.agency == "Zürich"


def test_a_legacy_code_page_is_refused_not_guessed(load):
    with pytest.raises(InputError, match="line 2: this is not UTF-8"):
        load('[publisher]\nagency = "Zürich"', "cp1252")


def test_the_environment_overrides_the_file(load):
    settings = load(
        "[[catalogs]]\nname = 'a'\nurl = 'http://localhost'\n[triggers]\nmin_magnitude = 2",
        QUAKETENSOR_TRIGGERS__MIN_MAGNITUDE="4.5",
        QUAKETENSOR_CATALOGS__0__POLL_S="7",
        QUAKETENSOR_METHODS__NEAR_SOURCE__BAND_HZ="[0.1, 1]",
    )
    assert (settings.triggers.min_magnitude, settings.catalogs[0].poll_s) == (4.5, 7)
    assert settings.of_method("near-source").band_hz == (0.1, 1)
    with pytest.raises(InputError, match=r"QUAKETENSOR_WEB__LISTN: .*did you mean listen"):
        load("", QUAKETENSOR_WEB__LISTN="x")


def test_paths_count_from_the_file_and_a_partial_table_keeps_its_defaults(load, tmp_path):
    settings = load("data_dir = 'here'\n[grading.b]\nmin_stations = 3")
    assert settings.buffer_dir == tmp_path / "here" / "buffer"
    assert (settings.grading.b.min_stations, settings.grading.b.max_kagan_90_deg) == (3, 30)


@pytest.mark.parametrize(
    "region", [None, (19, 29, -42, -34), (165, -175, -48, -34), (-150, 179, -60, 0)]
)
def test_what_init_writes_is_complete(load, region):
    settings = load(configuration_text(region, None, None, []))
    assert missing_sources(settings) == []
    if region:
        assert inside_polygon(Place(-40, region[0] + 5), settings.triggers.polygon)
        assert not inside_polygon(Place(-40, region[0] - 5), settings.triggers.polygon)


def test_the_example_configurations_are_complete():
    examples = sorted((ROOT / "deploy").glob("*.toml"))
    assert examples
    assert [missing_sources(load_settings(path, {})) for path in examples] == [[]] * len(examples)
