import tomllib
from fnmatch import fnmatch

import pytest

from service.cli.commands.init import configuration_text, write_configuration
from service.config.schema import Settings
from service.errors import InputError
from service.ingest.stations.inventory import matches

USGS = {"name": "usgs", "url": "https://earthquake.usgs.gov"}


@pytest.mark.parametrize(
    ("fdsn", "catalog", "expected"),
    [
        (None, None, USGS),
        ("https://service.earthscope.org", None, USGS),
        ("http://SERVICE.IRIS.EDU/fdsnws", None, USGS),
        ("http://ours.example:8080", None, {"name": "local", "url": "http://ours.example:8080"}),
        (
            "http://data.example",
            "http://ours.example",
            {"name": "local", "url": "http://ours.example"},
        ),
    ],
)
def test_the_catalog_is_a_host_that_has_events(fdsn, catalog, expected):
    tree = tomllib.loads(configuration_text(None, None, fdsn, [], catalog))
    assert tree["catalogs"] == [expected]
    assert tree["stations"]["services"][0]["url"] == (fdsn or "https://service.earthscope.org")


def test_a_catalog_that_is_no_url_is_refused():
    with pytest.raises(InputError, match="--catalog: must be a URL"):
        configuration_text(None, None, None, [], "usgs")


def test_a_local_network_gets_short_periods_picks_and_small_events(tmp_path, capsys):
    def written(is_local):
        path = tmp_path / f"{is_local}.toml"
        write_configuration(path, (12, 13, 50, 51), None, None, ["WB"], None, False, is_local)
        return Settings.model_validate(tomllib.loads(path.read_text())), capsys.readouterr().out

    local, said = written(True)
    for code in "EHZ", "SHN", "DPZ", "HHZ":
        channel = f"WB.KRC..{code}"
        assert matches(channel, local.seedlink[0].streams)
        assert matches(channel, local.stations.include)
        assert any(fnmatch(code, each) for s in local.stations.services for each in s.channels)
    assert (local.triggers.min_magnitude, local.review.min_magnitude) == (1, 2.5)
    assert local.catalogs[0].include_picks
    assert any(rule.magnitude[0] <= 1 for rule in local.plan.rules)
    assert "leaves out" not in said

    usual, said = written(False)
    assert (usual.triggers.min_magnitude, usual.review.min_magnitude) == (3, None)
    assert usual.seedlink[0].streams == ("WB.*.*.BH?", "WB.*.*.HH?", "WB.*.*.HN?")
    assert "below magnitude 3, short-period channels and the catalog's picks" in said


def test_a_local_network_needs_a_region():
    with pytest.raises(InputError, match="--local needs --region"):
        configuration_text(None, None, None, [], is_local=True)
