import pytest

from service.config.schema import PhaseMapSettings
from service.errors import InputError
from service.ingest.earth.phase_maps import load_phase_map

ROWS = [f"{lat},{lon},{lat / 20}" for lat in range(-75, 90, 30) for lon in range(-180, 180, 30)]


def loaded(tmp_path, text):
    (tmp_path / "map").write_text(text)
    return load_phase_map(PhaseMapSettings(file=tmp_path / "map", period_s=50, mean_km_s=4))


def test_a_map_from_a_spreadsheet_is_the_same_map(tmp_path):
    swapped = ["{1};{0};x;{2}".format(*row.split(",")).replace(".", ",") for row in ROWS]
    saved = loaded(
        tmp_path, "\n".join(["A map", "Longitude;Latitude;Source;dc (%)", *swapped[::-1]])
    )
    clean = loaded(tmp_path, "\n".join(["lat,lon,dc_percent", *ROWS]))
    assert clean.anomaly.table.max() > 0.02
    assert saved.anomaly.table == pytest.approx(clean.anomaly.table)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS[1:], "no row has latitude -75 and longitude -180"),
        (ROWS[:36], "must cover the globe"),
        ([*ROWS, "15,0,n/a"], "line 73: 'n/a' is not a number"),
        ([row.rpartition(",")[0] + ",3.9" for row in ROWS], "in percent, not velocities"),
        (["-180,15,1", *ROWS], "the columns are lat, lon"),
    ],
)
def test_a_faulty_map_is_refused_with_its_cause(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, "\n".join(rows))
