import tomllib

import pytest

from service.cli.commands.init import configuration_text
from service.errors import InputError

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
