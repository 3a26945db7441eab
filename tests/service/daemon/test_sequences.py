"""Earthquakes whose waves overlap, through a real daemon."""

import csv
import json
import re
import shutil

import obspy
import pytest

from service.clock import parse_time
from service.config.schema import Settings
from service.ingest.bundles import read_bundle
from service.ingest.catalogs.trigger_files import GivenOrigin
from solvers.source.tensor import MomentTensor
from tests.solvers.inversion.test_rivals import PAIR, alone
from tests.support.helpers import make_trigger, quaketensor
from tests.support.overlaps import with_second
from tests.support.shared_data import SHARED, angle_deg, bundle, published_tensor
from tests.support.stage import Stage

pytestmark = pytest.mark.shared


def tensor_of(event):
    return MomentTensor.from_use(event["solution"]["tensor_use_nm"])


@pytest.mark.lengthy
def test_an_aftershock_is_not_given_the_waves_of_the_loyalty_mainshock(tmp_path):
    main = bundle("loyalty-2017-11-19")
    records, aftershock = with_second(main, main, 90, step_mw=-0.7)
    aftershock = aftershock.model_copy(update={"magnitude": 5.8})
    with Stage(tmp_path, records, methods=("wphase", "cmt")) as stage:
        events = stage.lists(stage.true, aftershock)
        feed = stage.feed()
    first, second = events["true"], events["second"]
    assert angle_deg(tensor_of(first), published_tensor("loyalty-2017-11-19")) < 15
    assert (first["status"], second["overlapping"]) == ("published", [first["id"]])
    assert [each.preferred_magnitude().mag > 6.2 for each in feed].count(True) == 1
    if second["status"] == "published":
        assert second["solution"]["mw"] == pytest.approx(first["solution"]["mw"] - 0.7, abs=0.2)
        assert angle_deg(tensor_of(second), tensor_of(first)) < 35
    else:
        assert first["id"] in json.dumps([second["solution"]["grade_shortfalls"], second["doubt"]])


def test_a_foreshock_has_the_mainshocks_tensor_only_until_that_is_listed(tmp_path):
    main = bundle("illinois-2008-04-18")
    records, foreshock = with_second(main, main, -5, step_mw=-0.8, sign=-1)
    with Stage(tmp_path, records) as stage:
        early = stage.lists(foreshock)["second"]
        assert angle_deg(tensor_of(early), published_tensor("illinois-2008-04-18")) < 15
        assert any("later and larger" in note for note in early["solution"]["notes"])
        events = stage.lists(foreshock, stage.true)
        assert (early["status"], stage.kinds(events["second"])[-1]) == ("published", "retracted")
        assert events["true"]["id"] in stage.notices(events["second"])[-1][1]["withdrawal"]
        assert stage.kinds(events["true"]) == ["published"]


def test_both_of_a_doublet_are_published_with_their_own_tensors(tmp_path):
    records, second = with_second(*map(bundle, PAIR), 8)
    with Stage(tmp_path, records) as stage:
        stage.lists(stage.true)
        events = stage.lists(stage.true, second)
        first = events["true"]
        assert "retracted" not in stage.kinds(first)
        pages = [stage.get(f"/events/{first['id']}{page}").text for page in ("", "/desk")]
        stored = stage.get(
            f"/api/events/{first['id']}/solutions/{first['preferred_version']}"
        ).json()
        services = f'[[stations.services]]\nurl = "{stage.server.url}"\nchannels = ["*"]\n'
        services += f'[[waveforms.dataselect]]\nurl = "{stage.server.url}"\n'
        (tmp_path / "quaketensor.toml").write_text(f'data_dir = "data"\n{services}')
        fetched = quaketensor("fetch", first["id"], "--out", "fetched", cwd=tmp_path)
        assert fetched.returncode == 0, fetched.stderr
    for event, name in zip((first, events["second"]), PAIR, strict=True):
        assert (event["status"], event["duplicate_of"]) == ("published", None)
        assert angle_deg(tensor_of(event), alone(name).tensor) < 25
    assert all(
        '<path class="others"' in page and re.search(r"neighbour \d+ %", page) for page in pages
    )

    kept = tmp_path / "data" / "records" / first["id"] / str(first["versions"][-1]["job"])
    for folder in kept, tmp_path / "fetched":
        (listed,) = obspy.read_events(folder / "neighbours.xml")
        assert listed.origins[0].time.timestamp == pytest.approx(second.time, abs=1e-3)
    assert quaketensor("solve", kept, "--out", tmp_path / "out", "--no-report").returncode == 0
    again = json.loads((tmp_path / "out" / "result.json").read_text())
    assert again["tensor_use_nm"] == pytest.approx(stored["tensor_use_nm"], rel=1e-6)
    assert again["other_sources"] == stored["other_sources"] != []


def continuous(tmp_path, name):
    """The events of a set of continuous records, once a daemon with its usual plan has solved them."""
    source, folder = SHARED / "continuous" / name, tmp_path / "set"
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("*.csv"))
    with (source / "catalog.csv").open() as file:
        rows = list(csv.DictReader(file))
    numbers = ("latitude", "longitude", "depth_km", "magnitude")
    triggers = [
        make_trigger(f"{n}", time=parse_time(row["time"]), **{k: float(row[k]) for k in numbers})
        for n, row in enumerate(rows)
    ]
    records = read_bundle(
        folder, GivenOrigin(rows[-1]["time"], *(float(rows[-1][k]) for k in numbers))
    )
    plan = {"rules": Settings().plan.rules}
    with Stage(tmp_path, records, plan=plan, workers={"processes": 2}) as stage:
        return list(stage.lists(*triggers).values())


@pytest.mark.lengthy
def test_the_three_events_of_granada_are_published(tmp_path):
    events = continuous(tmp_path, "granada-2021-01-26")
    assert [event["status"] for event in events] == ["published"] * 3


@pytest.mark.lengthy
def test_no_aftershock_in_the_coda_of_ridgecrest_is_given_the_mainshocks_size(tmp_path):
    events = continuous(tmp_path, "ridgecrest-2019-07-06-coda")
    aftershocks = [event for event in events if event["trigger"]["magnitude"] < 7]
    assert len(aftershocks) == 17
    sized = [event for event in aftershocks if event["grade"] in ("A", "B", "C")]
    assert [
        e["id"] for e in sized if abs(e["solution"]["mw"] - e["trigger"]["magnitude"]) > 0.7
    ] == []
