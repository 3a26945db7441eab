import json
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import numpy as np
import obspy
import pytest
from obspy.core.event import Event, Magnitude, Origin

import quaketensor
from quaketensor import InputError, solve
from service.ingest.in_memory import bundle_of
from solvers.source.tensor import MomentTensor
from tests.support import helpers
from tests.support.shared_data import EVENTS, angle_deg, misfit

ILLINOIS = EVENTS / "illinois-2008-04-18"


def objects(folder):
    return {
        "stream": obspy.read(folder / "waveforms.mseed"),
        "inventory": obspy.read_inventory(folder / "stations.xml"),
        "event": obspy.read_events(folder / "event.xml")[0],
    }


def assert_near(found, expected, within_deg, within_mw):
    tensors = [MomentTensor.from_use(each.preferred.tensor_use_nm) for each in (found, expected)]
    assert angle_deg(*tensors) <= within_deg
    assert found.preferred.mw == pytest.approx(expected.preferred.mw, abs=within_mw)


@pytest.fixture
def given(scenario):
    return objects(scenario["regional"].folder) | {"method": "regional", "model": "continental"}


@pytest.fixture(scope="module")
def clean(scenario):
    return solve(**objects(scenario["regional"].folder), method="regional", model="continental")


@pytest.fixture(scope="module")
def illinois():
    return solve(**objects(ILLINOIS), model=ILLINOIS / "model.nd")


@pytest.mark.shared
@pytest.mark.parametrize(
    "name",
    [
        ILLINOIS.name,
        "california-2021-09-30",
        pytest.param("bolivia-1994-06-09", marks=pytest.mark.lengthy),
    ],
)
def test_objects_and_a_folder_give_exactly_what_the_command_writes(name, tmp_path):
    folder, model = EVENTS / name, next((EVENTS / name).glob("model.nd"), None)
    helpers.quaketensor("solve", folder, "--out", tmp_path).check_returncode()
    written = json.loads((tmp_path / "result.json").read_text())
    result = solve(**objects(folder), model=model)
    assert result.to_dict() == written
    assert solve(folder).to_dict() == written
    assert result.to_html() == (tmp_path / "report.html").read_text()
    ours, theirs = result.to_event(), obspy.read_events(tmp_path / "solution.xml")[0]
    assert ours.resource_id == theirs.resource_id
    tensors = (event.preferred_focal_mechanism().moment_tensor.tensor for event in (ours, theirs))
    assert next(tensors) == next(tensors)


@pytest.mark.shared
def test_the_result_holds_every_solution_with_the_numbers_of_the_file(illinois):
    written, best = illinois.to_dict(), illinois.preferred
    for name in ("method", "grade", "mw", "mw_sigma", "kagan_90_deg", "depth_km", "moment_nm"):
        assert getattr(best, name) == written[name]
    assert best.nodal_planes[0] == pytest.approx((295, 85, 3), abs=10)
    assert best.depth_90_km[0] < best.depth_km < best.depth_90_km[1]
    assert best.time == obspy.UTCDateTime(written["time"])
    assert (illinois.grade, illinois.reasons, illinois.refusals) == ("A", (), {})
    assert [(each.method, each.mw) for each in illinois.others] == [
        (row["method"], row["mw"]) for row in written["other_solutions"]
    ]
    events = [each.to_event() for each in (best, *illinois.others)]
    assert len({event.preferred_focal_mechanism_id.id for event in events}) == len(events) > 1
    assert all(other.method in other.to_html() for other in illinois.others)


@pytest.mark.shared
def test_observed_traces_are_what_obspy_makes_of_the_records(illinois):
    given, (low_hz, high_hz) = objects(ILLINOIS), illinois.preferred.band_hz
    theirs = given["stream"].select(station="SLM").detrend("demean")
    theirs.remove_response(
        given["inventory"], "DISP", None, (0.002, 0.004, 2, 4), taper_fraction=0.02
    )
    theirs.filter("highpass", freq=low_hz).filter("lowpass", freq=high_hz)
    observed, synthetic = (
        s.select(station="SLM") for s in (illinois.observed(), illinois.synthetic())
    )
    origin, place = given["event"].origins[0], observed[0].stats.coordinates
    distance_m, _, back_deg = obspy.geodetics.gps2dist_azimuth(
        origin.latitude, origin.longitude, place.latitude, place.longitude
    )
    theirs.rotate("->ZNE", inventory=given["inventory"]).rotate("NE->RT", back_azimuth=back_deg)
    assert len(observed) == 3
    for ours, predicted in zip(observed, synthetic, strict=True):
        (other,) = theirs.select(id=ours.id)
        expected = np.interp(ours.times("timestamp"), other.times("timestamp"), other.data)
        assert misfit(ours.data[10:-10], expected[10:-10]) < 0.15
        assert ours.stats.distance == pytest.approx(distance_m, rel=1e-3)
        assert predicted.stats == ours.stats
        fit_percent = 100 * (1 - misfit(predicted.data, ours.data) ** 2)
        assert 50 < fit_percent == pytest.approx(ours.stats.variance_reduction)


def test_no_argument_is_changed_and_no_view_shares_its_data(given, monkeypatch):
    monkeypatch.setenv("QUAKETENSOR_GRADING__A__MIN_STATIONS", "99")
    for trace in given["stream"]:
        trace.data.flags.writeable = False
    given["inventory"][0][0][0].azimuth = None
    given["settings"] = {"grading": {"a": {"max_mw_sigma": 0.2}}}
    before = deepcopy(given)
    result = solve(**given)
    assert result.reasons == ("grade A needs 99 stations",)
    assert given == before
    assert given["inventory"][0][0][0].azimuth is None
    result.observed()[0].data[:] = 0
    result.to_dict()["tensor_use_nm"].clear()
    assert result.observed()[0].data.any()
    assert len(result.to_dict()["tensor_use_nm"]) == 6


def test_an_event_built_by_hand_keeps_its_own_origin(given, clean):
    stated = given["event"].origins[0]
    origin = Origin(**{name: stated[name] for name in ("time", "latitude", "longitude", "depth")})
    event = Event()
    event.origins.append(origin)
    event.magnitudes.append(Magnitude(mag=5.1))
    event.preferred_origin_id = origin.resource_id.id
    result = solve(**given | {"event": event})
    ours = result.to_event()
    assert result.preferred.tensor_use_nm == clean.preferred.tensor_use_nm
    assert event.preferred_origin() is origin
    assert ours.preferred_focal_mechanism().triggering_origin_id == origin.resource_id


def test_fragments_in_any_order_and_overlapping_give_the_same_solution(given, clean):
    pieces = [
        trace.slice(trace.stats.starttime + first_s, trace.stats.starttime + first_s + 60)
        for trace in given["stream"]
        for first_s in range(0, 500, 50)
    ]
    np.random.default_rng(1).shuffle(order := np.arange(len(pieces)))
    given["stream"] = obspy.Stream([pieces[index] for index in order])
    assert_near(solve(**given), clean, 0.01, 0.001)


@pytest.mark.parametrize("kind", ["masked", "nan", "cut out"])
def test_a_hole_costs_its_channel_and_what_lies_under_a_mask_is_never_used(given, clean, kind):
    stream, origin = given["stream"], given["event"].origins[0].time
    (holed,) = stream.select(station="RG03", component="Z")
    stream.remove(holed)
    stream += obspy.Stream([holed]).cutout(origin + 30, origin + 60)
    if kind != "cut out":
        stream.merge().trim(origin - 400, origin + 400, pad=True)
        assert all(np.ma.is_masked(trace.data) for trace in stream)
    for trace in stream if kind == "nan" else ():
        trace.data = trace.data.astype(float).filled(np.nan)
    result = solve(**given)
    assert result.preferred.excluded == clean.preferred.excluded | {"XX.RG03..BHZ": "gap"}
    assert_near(result, clean, 2, 0.02)


def in_ground_motion(given, output, scale=1):
    stream = given["stream"].detrend("demean")
    stream.remove_response(
        given["inventory"], output, None, (0.001, 0.003, 4, 5), taper_fraction=0.01
    )
    for trace in stream:
        trace.data *= scale


@pytest.mark.shared
@pytest.mark.parametrize(
    ("output", "unit", "scale"), [("DISP", "m", 1), ("VEL", "nm/s", 1e9), ("ACC", "cm/s**2", 100)]
)
def test_real_records_in_ground_motion_give_the_solution_of_their_counts(
    illinois, output, unit, scale
):
    given = objects(ILLINOIS) | {"model": ILLINOIS / "model.nd", "method": "regional"}
    in_ground_motion(given, output, scale)
    assert_near(solve(**given, unit=unit), illinois, 3, 0.03)


def test_ground_motion_needs_no_response_but_must_be_declared(given, clean):
    with pytest.raises(InputError, match=r"typically reach .* m/s.* are they in counts"):
        solve(**given, unit="m/s")
    in_ground_motion(given, "VEL")
    with pytest.raises(InputError, match="remove_response, so it is not in counts"):
        solve(**given)
    for channel in (channel for station in given["inventory"][0] for channel in station):
        channel.response = None
    assert_near(solve(**given, unit="m/s"), clean, 2, 0.02)


def test_a_corrected_record_is_still_held_to_its_sensors_band_and_range(given):
    in_ground_motion(given, "DISP")
    for channel in given["inventory"].select(station="RG02")[0][0]:
        channel.response.response_stages[0].poles = [-4.4 + 4.4j, -4.4 - 4.4j]
    for trace in given["stream"].select(station="RG01"):
        trace.data *= 0.02 / np.abs(np.gradient(trace.data, trace.stats.delta)).max()
    excluded = solve(**given, unit="m").preferred.excluded
    assert (excluded["XX.RG01..BHZ"], excluded["XX.RG02..BHZ"]) == (
        "clipped",
        "outside-sensor-band",
    )


def test_settings_come_from_a_dict_a_file_or_the_environment(given, tmp_path, monkeypatch):
    (path := tmp_path / "mine.toml").write_text("[methods.regional]\ndepth_km = [25, 30]\n")
    results = [
        solve(**given, settings=each)
        for each in ({"methods": {"regional": {"depth_km": (25, 30)}}}, path, str(path))
    ]
    monkeypatch.setenv("QUAKETENSOR_CONFIG", str(path))
    (depth_km,) = {each.preferred.depth_km for each in (*results, solve(**given))}
    assert 25 <= depth_km <= 30


def test_exclusions_a_band_and_a_model_are_obeyed(given):
    given["model"] = [(2, 5, 2.85, 2.55), (33, 6.3, 3.6, 2.8), (0, 8.05, 4.48, 3.35)]
    result = solve(**given, exclude=["XX.RG01", "XX.RG02.*.BHT"], usable_band_hz=(0.025, 1))
    used = {trace.id for trace in result.observed()}
    assert ({"XX.RG01..BHZ", "XX.RG02..BHT"} & used, "XX.RG02..BHZ" in used) == (set(), True)
    assert (result.preferred.band_hz[0] >= 0.025, result.to_dict()["models"]) == (True, ["given"])


def test_records_that_were_filtered_get_a_warning(given, clean):
    given["stream"][3].filter("highpass", freq=0.001)
    assert clean.warnings == ()
    (warning,) = solve(**given).warnings
    assert warning.startswith("XX.RG02..BHZ has been through ObsPy's filter")


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda s: s.filter("lowpass", freq=0.1), "through ObsPy's filter"),
        (lambda s: s.integrate(), "through ObsPy's integrate"),
        (lambda s: s.differentiate(), "through ObsPy's differentiate"),
        (lambda s: s.normalize(), "through ObsPy's normalize"),
        (lambda s: s.rotate("NE->RT", back_azimuth=30), "XX.RG01..BHT seem to be rotated"),
        (lambda s: s.decimate(2).detrend().taper(0.01), None),
        (lambda s: s.resample(1.5 * s[0].stats.sampling_rate), None),
    ],
)
def test_what_obspy_did_to_a_stream_gets_a_warning_if_it_matters(given, change, warning, caplog):
    inventory = deepcopy(given["inventory"])
    bundle_of(change(given["stream"].select(station="RG01")), inventory, given["event"], "counts")
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)
    assert inventory == given["inventory"]


@pytest.mark.parametrize("method", ["regional", "near-source"])
def test_components_under_different_codes_all_count(scenario, method):
    given = objects(scenario[method].folder) | {"method": method, "model": "continental"}
    verticals = given["inventory"].select(channel="*Z", keep_empty=False).get_contents()["channels"]
    for channel in (c for station in given["inventory"][0] for c in station if c.code[-1] == "Z"):
        channel.code = "E" + channel.code[1:]
    for trace in given["stream"].select(component="Z"):
        trace.stats.channel = "E" + trace.stats.channel[1:]
    result = solve(**given)
    assert (len(result.observed()), result.preferred.grade in "AB") == (3 * len(verticals), True)


def test_a_refusal_is_a_result(given):
    for trace in given["stream"]:
        trace.data[:] = 7
    result = solve(**given)
    assert (result.preferred, result.grade, result.others) == (None, None, ())
    assert "27 dead" in result.refusals["regional"]
    assert result.reasons == (f"regional: {result.refusals['regional']}",)
    assert str(result).startswith("declined: regional")
    assert len(result.observed()) == len(result.synthetic()) == 0
    event = result.to_event()
    assert (event.focal_mechanisms, event.origins[0].latitude) == ([], pytest.approx(40.603))
    assert "27 dead" in result._repr_html_()


def renamed(stream):
    for trace in stream:
        trace.stats.network = "ZZ"
    return stream


def without(name, node):
    node[name] = []
    return node


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda g: {"stream": [1, 2]}, "stream: expected an ObsPy Stream or a folder, not list"),
        (lambda g: {"stream": obspy.Stream()}, "stream: it holds no samples"),
        (
            lambda g: {"stream": renamed(g["stream"])},
            r"no channel in common.*ZZ\.RG01\.\.BH.*XX\.RG01\.\.BH",
        ),
        (
            lambda g: {"stream": "absent", "inventory": None, "event": None},
            "absent is not a folder",
        ),
        (lambda g: {"stream": "folder"}, "either a bundle's folder alone"),
        (lambda g: {"inventory": None}, "inventory: expected an ObsPy Inventory, not None"),
        (
            lambda g: {"inventory": obspy.Inventory()},
            "no channels; ask for it with level='response'",
        ),
        (lambda g: {"event": g["event"].origins[0]}, "event: expected an ObsPy Event, not Origin"),
        (lambda g: {"event": obspy.read_events()}, "the catalog holds 3 events"),
        (lambda g: {"event": without("origins", g["event"])}, "the event has no origin"),
        (lambda g: {"event": without("magnitudes", g["event"])}, "has no magnitude"),
        (lambda g: {"event": Event(origins=[Origin(time=0)])}, "the latitude is missing"),
        (lambda g: {"event": Event(event_type="not existing")}, "its type is 'not existing'"),
        (lambda g: {"method": "magic"}, "no method 'magic'; choose from near-source"),
        (lambda g: {"model": "prem"}, "'prem' is no file, and not one of continental"),
        (lambda g: {"model": 5}, "model: "),
        (lambda g: {"unit": "Pa"}, "unit: 'Pa' is not a unit of ground motion"),
        (lambda g: {"usable_band_hz": (1, 0.1)}, r"usable_band_hz: \(1, 0.1\) is not"),
        (lambda g: {"usable_band_hz": 0.1}, "usable_band_hz: 0.1 is not"),
        (lambda g: {"exclude": "XX.TYPO"}, "exclude: no channel of the bundle matches XX.TYPO"),
        (lambda g: {"settings": {"gradng": {}}}, "settings: gradng: .*did you mean grading"),
        (lambda g: {"settings": "absent.toml"}, "cannot read absent.toml"),
        (lambda g: {"settings": 3}, "settings: expected a dict or a file"),
    ],
)
def test_bad_input_raises_one_exception_that_names_the_cause(given, change, cause):
    with pytest.raises(InputError, match=cause):
        solve(**given | change(given))


def test_results_survive_pickling_and_threads(given, clean):
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: solve(**given), range(2)))
    assert [pickle.loads(pickle.dumps(each)).to_dict() for each in results] == [clean.to_dict()] * 2
    assert type(pickle.loads(pickle.dumps(InputError("x")))) is InputError


@pytest.mark.shared
def test_synthetics_of_a_solution_repeat_the_traces_that_it_was_fitted_with(illinois):
    """Beyond 150 km those came from another engine, the sum of modes."""
    options = {
        "model": ILLINOIS / "model.nd",
        "sampling_rate_hz": 4,
        "max_hz": 0.3,
        "length_s": 300,
    }
    ours = quaketensor.synthetics(illinois.to_event(), objects(ILLINOIS)["inventory"], **options)
    low_hz, high_hz = illinois.preferred.band_hz
    ours.filter("highpass", freq=low_hz).filter("lowpass", freq=high_hz)
    errors = []
    for fitted in illinois.synthetic():
        (trace,) = ours.select(station=fitted.stats.station, component=fitted.stats.component)
        times = fitted.times("timestamp") - fitted.stats.shift_s
        motion_m = np.interp(times, trace.times("timestamp"), trace.data)
        errors.append(misfit(motion_m[10:-10], fitted.data[10:-10]))
    assert np.median(errors) < 0.15


def test_it_prints_nothing_and_writes_only_to_the_cache(scenario, tmp_path):
    folder = shutil.copytree(scenario["regional"].folder, tmp_path / "bundle")
    (folder / "notes.xyz").write_text("not a record")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    program = """
import quaketensor
result = quaketensor.solve("bundle", method="regional", settings={"cache_dir": "cache"})
result.to_event(), result.observed(), result.to_html(), result._repr_html_()
quaketensor.synthetics(result.to_event(), [(50, 0)])
assert result.grade and "notes.xyz" in result.warnings[0]
"""
    home = dict.fromkeys(("HOME", "TMPDIR", "XDG_CACHE_HOME"), str(tmp_path))
    done = subprocess.run(
        [sys.executable, "-W", "always", "-c", program], cwd=tmp_path, env=home, capture_output=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert {path: path.read_bytes() for path in before} == before
    written = [path for path in tmp_path.rglob("*") if path.is_file() and path not in before]
    assert {path.parent.name for path in written} == {"cache"}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bundle", "cache"]
