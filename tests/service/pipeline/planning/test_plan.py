from types import SimpleNamespace

import numpy as np
import pytest

from service.ingest.stations.inventory import Epoch
from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.miniseed import split_records
from service.ingest.waveforms.segments import Request, encode_miniseed
from service.ingest.waveforms.sources import WaveformSources
from service.pipeline.planning.plan import plan
from service.pipeline.planning.readiness import Readiness
from service.replay.simulation import BROADBAND, three_components
from solvers.records.channel import station_of
from tests.support.helpers import ORIGIN, make_settings, make_trigger, ramp


def network(*positions_km):
    return [
        Epoch(channel.id, 0, np.inf, channel.place, channel)
        for number, position_km in enumerate(positions_km)
        for channel in three_components(
            f"XX.S{number}..HH", make_trigger().place.moved(*position_km), 100, BROADBAND
        )
    ]


def decisions(folder, epochs, magnitude, forced=None, **tree):
    made = plan(
        make_trigger(magnitude=magnitude), epochs, make_settings(folder, **tree), bool, forced
    )
    return {decision.method: decision for decision in made}


def stations(decision):
    return sorted({station_of(request.channel) for request in decision.requests})


def test_distance_and_magnitude_choose_the_methods_and_each_says_why(tmp_path):
    epochs = network((5, 0), (0, 15), (100, 0), (0, 250), (600, 0))
    both = decisions(tmp_path, epochs, 4.5)
    assert stations(both["near-source"]) == ["XX.S0", "XX.S1"]
    assert stations(both["regional"]) == ["XX.S2", "XX.S3"]
    assert both["near-source"].due < ORIGIN + 40 < both["regional"].due
    large = decisions(tmp_path, epochs, 7.0)
    assert large["near-source"].reason == "magnitude 7 is not below 6.5"
    assert large["regional"].reason == "magnitude 7 with 2 stations at 200-1100 km"
    assert (
        decisions(tmp_path, epochs[:9], 4.5)["regional"].reason
        == "1 station at 20-500 km, 2 needed"
    )


def test_the_table_in_the_settings_rules_unless_a_method_is_forced(tmp_path):
    epochs = network((5, 0), (100, 0), (0, 250))
    table = {"rules": [{"method": "regional", "magnitude": [5, 6], "distance_km": [0, 150]}]}
    made = decisions(tmp_path, epochs, 5.5, plan=table)
    assert stations(made["regional"]) == ["XX.S0", "XX.S1"]
    assert made["near-source"].reason == "the planning table has no row for it"
    assert not decisions(tmp_path, epochs, 3.0, plan=table)["regional"].is_chosen
    assert decisions(tmp_path, epochs, 3.0, "regional", plan=table)["regional"].is_chosen


def test_a_refinement_is_not_due_before_the_solution_that_it_refines(tmp_path):
    made = decisions(tmp_path, network((50, 0), (0, 100), (450, 0)), 4.5)
    assert stations(made["linearized"]) == ["XX.S0", "XX.S1"]
    assert made["linearized"].due == made["time-dependent"].due == made["regional"].due


def test_a_crowd_in_one_direction_does_not_push_out_the_other_directions(tmp_path):
    epochs = network(*[(50 + step, 1) for step in range(5)], (-300, 0))
    rule = {"method": "regional", "magnitude": [0, 9], "distance_km": [0, 500], "max_stations": 2}
    made = decisions(tmp_path, epochs, 5, plan={"rules": [rule]})
    assert stations(made["regional"]) == ["XX.S0", "XX.S5"]


@pytest.mark.parametrize(
    ("streamed_s", "archived", "ready_after_s"),
    [
        (150, False, 0),  # its data are in
        (50, False, 60),  # it is late, so the deadline decides
        (None, False, 0),  # it has long been silent
        (None, True, 20),  # it comes from an archive
    ],
)
def test_a_job_starts_when_its_data_are_in(tmp_path, streamed_s, archived, ready_after_s):
    settings = make_settings(tmp_path, waveforms={"archives": ["a"] if archived else []})
    buffer = Buffer(tmp_path)
    for entry in split_records(encode_miniseed([ramp(seconds=streamed_s)] if streamed_s else [])):
        buffer.append(*entry)
    feed = SimpleNamespace(is_connected=True, connected_at=0, carries=bool)
    readiness = Readiness(settings.plan, buffer, [feed], WaveformSources(settings), started_at=0)
    request = Request("XX.AAA..HHZ", ORIGIN, ORIGIN + 100)
    times_s = [
        t for t in range(-10, 99) if readiness.is_ready([request], request.end, request.end + t)
    ]
    assert times_s[0] == ready_after_s
