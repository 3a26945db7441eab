from contextlib import suppress

from hypothesis import given

from service.errors import InputError
from service.ingest.stations.pole_zero import parse_pole_zero
from tests.support.text_samples import damaged


@given(
    damaged(["* LATITUDE : 3\n* START : 2020-01-01\nZEROS 3\nPOLES 2\n-1 1\n-1 -1\nCONSTANT 4e8\n"])
)
def test_a_damaged_pole_zero_file_is_refused_or_has_a_gain(text):
    with suppress(InputError):
        for network in parse_pole_zero(text, "XX.AAA..BHZ.pz"):
            assert network[0][0].response.instrument_sensitivity.value
