import csv
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.event import FocalMechanism
from obspy.core.inventory import Inventory, Network, Station
from obspy.taup import TauPyModel
from scipy import integrate, signal

from quaketensor import InputError, Source, synthetics
from quaketensor._source import source_of
from solvers.greens import seismograms
from solvers.source.tensor import MomentTensor
from tests.support.oracle_records import band_passed
from tests.support.shared_data import LAYERED, SHARED, angle_deg, misfit, oracle_model

SPHERICAL = SHARED / "oracles" / "spherical"
HALF_SPACE = [(0, 6.0, 6.0 / np.sqrt(3), 2.7, 0, 0)]
OBLIQUE = Source.from_fault(30, 60, 110, mw=5, depth_km=12, latitude=46, longitude=13, duration_s=4)
DEEP = Source.from_fault(30, 60, 110, mw=7, depth_km=300, latitude=46, longitude=13)


def data(stream):
    return np.array([trace.data for trace in stream]).reshape(-1, 3, stream[0].stats.npts)


def network(*stations):
    return Inventory(
        [Network("YY", [Station(*each[:3], 0, **dict(*each[3:])) for each in stations])]
    )


def crust(array):
    table = oracle_model("crust").table.copy()
    table[:, 4:] *= array.startswith("anelastic")
    return table


@pytest.mark.shared
@pytest.mark.parametrize(
    ("array", "limit"),
    [("elastic_pygrt", 0.01), ("elastic_pyprop8", 0.01), ("anelastic_pygrt", 0.02)],
)
def test_a_fault_nearby_matches_the_oracles_with_its_static_offset(array, limit):
    case, mw = np.load(LAYERED / "case_A.npz"), (17 - 9.1) / 1.5
    stream = synthetics(
        Source.from_fault(295, 15, 90, mw=mw, depth_km=20, duration_s=1),
        zip(case["distance_km"], case["azimuth_deg"], strict=True),
        model=crust(array),
        sampling_rate_hz=20,
        length_s=40,
        spherical=False,
    )
    errors = misfit(data(stream), case[array])
    assert errors.max() < limit


@pytest.mark.shared
@pytest.mark.parametrize(
    ("array", "limit"), [("elastic_pyfk", 0.01), ("anelastic_cps", 0.02), ("anelastic_pygrt", 0.02)]
)
def test_a_full_tensor_to_800_km_matches_the_oracles(array, limit):
    """Their source is a Gaussian, which is applied here to the response to a step."""
    case = np.load(LAYERED / "case_B.npz")
    ned = np.array([0.90, -1.10, 0.65, -0.60, 0.45, 0.70]) * 1e16
    stream = synthetics(
        Source(MomentTensor.from_ned(ned).use_nm, 10.01, duration_s=0),
        zip(case["distance_km"], case["azimuth_deg"], strict=True),
        model=crust(array),
        sampling_rate_hz=2,
        length_s=400,
        spherical=False,
    )
    rate = np.exp(-0.5 * ((0.5 * np.arange(17) - 4) / 0.75) ** 2)
    errors = misfit(signal.lfilter(rate / rate.sum(), 1, data(stream)), case[array])
    assert errors.max() < limit


@pytest.mark.shared
@pytest.mark.parametrize("index", [0, 1], ids=["shallow", "deep"])
def test_prem_matches_mineos_and_yspec_at_their_stations(index):
    sources, stations = (
        list(csv.DictReader((SPHERICAL / f"{name}.csv").read_text().splitlines()))
        for name in ("sources", "stations")
    )
    row, oracle = sources[index], np.load(SPHERICAL / "seismograms.npz")
    use_nm = [row[f"M{name}_Nm"] for name in ("rr", "tt", "pp", "rt", "rp", "tp")]
    stream = synthetics(
        Source(use_nm, row["depth_km"], latitude=35, longitude=140, duration_s=0),
        network(*((s["station"], s["geographic_lat"], s["lon"]) for s in stations)),
        model="prem",
        motion="acceleration",
        sampling_rate_hz=0.25,
        length_s=4 * 2699,
        max_hz=0.028,
    )
    back_azimuths = [float(s["back_azimuth_deg"]) for s in stations]
    assert [t.stats.back_azimuth for t in stream[::3]] == pytest.approx(back_azimuths, abs=0.01)
    for array in ("mineos_ground_disp", "yspec_ground_disp"):
        errors = misfit(band_passed(data(stream)), oracle[array][index])
        assert (np.median(errors) < 0.03, errors.max() < 0.07) == (True, True)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (OBLIQUE, {"receivers": [(15, 10), (120, 250)], "sampling_rate_hz": 20, "max_hz": 0.5}),
        (DEEP, {"receivers": [(3000, 10), (9000, 250)], "model": "prem"}),
    ],
    ids=["layered", "prem"],
)
def test_each_motion_is_the_integral_of_the_next(source, options):
    streams = [
        synthetics(source, motion=motion, **options)
        for motion in ("displacement", "velocity", "acceleration")
    ]
    for lower, higher in zip(map(data, streams), map(data, streams[1:]), strict=False):
        summed = integrate.cumulative_trapezoid(higher, dx=streams[0][0].stats.delta, initial=0)
        assert misfit(summed + lower[..., :1], lower).max() < 0.01


def test_an_explosion_lifts_the_ground_for_good_as_mogi_found():
    moment_nm, depth_m, distance_m = 1e15, 3e3, 4e3
    source = Source([moment_nm] * 3 + [0] * 3, depth_m / 1e3, duration_s=2)
    up, out, across = synthetics(source, [(distance_m / 1e3, 70)], model=HALF_SPACE, length_s=60)
    volume_m3 = moment_nm / (2700 * 6000**2)
    per_metre = 0.75 * volume_m3 / np.pi / np.hypot(depth_m, distance_m) ** 3
    assert [up.data[-1], out.data[-1]] == pytest.approx(
        [per_metre * depth_m, per_metre * distance_m], rel=0.02
    )
    assert np.abs(across.data).max() < 1e-6 * up.data[-1]


@pytest.mark.parametrize("distance_deg", [30, 70])
def test_in_prem_the_ground_rests_until_the_p_wave(distance_deg):
    vertical = synthetics(DEEP, [(111.195 * distance_deg, 40)], model="PREM")[0].data
    p_s = round(TauPyModel("prem").get_travel_times(300, distance_deg, ["P"])[0].time)
    before, after = np.abs(vertical[: p_s - 200]).max(), np.abs(vertical[p_s : p_s + 60]).max()
    assert before < 0.05 * after


def test_a_short_record_is_the_start_of_a_long_one_even_before_the_waves_arrive():
    short, long = (data(synthetics(OBLIQUE, [(400, 0)], length_s=s)) for s in (30, 500))
    assert np.abs(short - long[..., :31]).max() < 1e-3 * np.abs(long).max()
    whole = synthetics(OBLIQUE, [(400, 0)], motion="velocity")
    assert all(np.abs(t.data[-10:]).max() < 0.05 * np.abs(t.data).max() for t in whole)


def test_receivers_do_not_depend_on_how_many_there_are():
    receivers = [(20 + number / 10, number) for number in range(205)]
    many, one = (data(synthetics(OBLIQUE, r, length_s=60)) for r in (receivers, receivers[-1:]))
    assert misfit(many[-1], one[0]).max() < 0.01


def test_obspy_rotates_north_and_east_into_our_radial_and_transverse():
    inventory = network(("AAA", 47, 14), ("BBB", 45.5, 11))
    geographic, expected = (synthetics(OBLIQUE, inventory, components=c) for c in ("ZNE", "ZRT"))
    assert [t.id for t in geographic[:3]] == ["YY.AAA..LXZ", "YY.AAA..LXN", "YY.AAA..LXE"]
    distance_m, azimuth_deg, _ = obspy.geodetics.gps2dist_azimuth(46, 13, 47, 14)
    stats = geographic[0].stats
    assert (stats.distance, stats.azimuth_deg) == pytest.approx(
        (distance_m, azimuth_deg), rel=0.005
    )
    assert misfit(data(geographic.rotate("NE->RT").sort()), data(expected.sort())).max() < 1e-6


def test_stations_stand_where_they_stood_at_the_time_of_the_source():
    moved = obspy.UTCDateTime(2010, 1, 1)
    inventory = network(
        ("AAA", 47, 13, {"start_date": moved}),
        ("AAA", 46.5, 13, {"end_date": moved}),
        ("BBB", 45, 13, {"start_date": moved}),
    )
    place = {"latitude": 46, "longitude": 13}
    then, undated = (
        synthetics(Source(OBLIQUE.tensor_use_nm, 9, time=time, **place), inventory)[::3]
        for time in (moved - 99, None)
    )
    assert [(t.stats.coordinates.latitude, t.stats.starttime) for t in then] == [(46.5, moved - 99)]
    assert [t.stats.coordinates.latitude for t in undated] == [47, 45]


def test_an_event_gives_its_tensor_centred_on_its_centroid_time(tmp_path):
    lines = [
        " PDE 2020  1  2  3  4  5.00  46.0000   13.0000  10.0 5.0 5.0 SOMEWHERE",
        "event name: A",
    ]
    lines += ["time shift: 3", "half duration: 2", "latitude: 46", "longitude: 13", "depth: 12"]
    names = "Mrr", "Mtt", "Mpp", "Mrt", "Mrp", "Mtp"
    lines += [f"{n}: {1e7 * m:.9e}" for n, m in zip(names, OBLIQUE.tensor_use_nm, strict=True)]
    (tmp_path / "cmt").write_text("\n".join(lines) + "\n")
    stream = synthetics(obspy.read_events(tmp_path / "cmt", "CMTSOLUTION"), [(50, 0)])
    assert stream[0].stats.starttime == obspy.UTCDateTime("2020-01-02T03:04:06")
    assert misfit(data(stream), data(synthetics(OBLIQUE, [(50, 0)]))).max() < 1e-5


def test_a_model_is_the_same_as_rows_and_as_a_file(tmp_path):
    rows = [(2, 4.5, 2.5, 2.4), (28, 6.2, 3.6, 2.8), (0, 8, 4.5, 3.3)]
    np.savetxt(tmp_path / "crust.txt", rows)
    as_rows, as_file, builtin = (
        data(synthetics(OBLIQUE, [(90, 0)], model=model))
        for model in (rows, tmp_path / "crust.txt", "craton")
    )
    assert np.array_equal(as_rows, as_file)
    assert misfit(builtin, as_rows).min() > 0.1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"source": (0, 90, 0)}, "source: expected an ObsPy Event, not tuple"),
        ({"source": obspy.read_events()[0]}, "source: the event has no moment tensor"),
        ({"receivers": []}, "receivers: there are none"),
        ({"receivers": (50, 0)}, r"receivers\[0\]: 50 is not a pair"),
        ({"receivers": [(-5, 0)]}, r"distance of receivers\[0\]: it is -5"),
        ({"receivers": [(5000, 0)]}, "5000 km away.*use model='prem'"),
        ({"receivers": network(("A", 1, 1)), "source": Source([1] * 6, 5)}, "needs a latitude"),
        ({"model": "cheese"}, "'cheese' is no file, and not one of continental"),
        ({"model": [(0, 6000, 3500, 2.7)]}, "row 1: vp is 6000; velocities are in km/s"),
        ({"model": [(1, 6, 3.5, 2.7), (0, 8)]}, "row 2: expected thickness"),
        ({"model": []}, "must end in a solid half-space"),
        ({"model": [(20, 1.5, 0, 1), *HALF_SPACE]}, "in the model's 20 km of water"),
        ({"motion": "speed"}, "motion: 'speed' is not one of displacement"),
        ({"sampling_rate_hz": 0}, "sampling_rate_hz: it is 0"),
        ({"length_s": float("nan")}, "length_s: nan is not a finite number"),
        ({"max_hz": 3}, "max_hz: it is 3, and must be from 0.002 to 0.5"),
        ({"sampling_rate_hz": 100, "length_s": 600}, "50 Hz is too much.*give at most"),
        ({"model": "prem", "max_hz": 0.1}, "must be from 0.002 to 0.034"),
        ({"model": "prem", "length_s": 1e5}, "length_s: it is 100000"),
        ({"model": "prem", "components": "ZNE"}, "north and east need an inventory"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        synthetics(**{"source": OBLIQUE, "receivers": [(50, 0)]} | changes)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Source([1, 2, 3], 5), "give the six numbers"),
        (lambda: Source(np.eye(3), 5), "give the six numbers"),
        (lambda: Source([0] * 6, 5), "every element is zero"),
        (lambda: Source([1] * 6, 12000), "depth_km: it is 12000, and must be from 0 to 700"),
        (lambda: Source([1] * 6, 5, latitude=10), "longitude: None is not a number"),
        (lambda: Source([1] * 6, 5, time="soon"), "time: 'soon' is not a time"),
        (lambda: Source.from_fault(0, 120, 0, mw=5, depth_km=5), "dip_deg: it is 120"),
        (lambda: Source.from_fault(0, 45, 0, mw=1e17, depth_km=5), "mw: it is 1e.17"),
    ],
)
def test_an_impossible_source_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize("top", [(1.5, 1.9, 0.6, 1.9, 400, 200), (4, 1.5, 0, 1.03)])
def test_the_default_length_holds_the_slow_waves_of_sediments_and_water(top):
    source = Source.from_fault(30, 60, 110, mw=5, depth_km=top[0] + 1, duration_s=2)
    given = {"model": [top, *HALF_SPACE], "motion": "velocity", "max_hz": 0.25}
    default = data(synthetics(source, [(200, 0)], **given))
    longer = data(synthetics(source, [(200, 0)], length_s=1.5 * default.shape[-1], **given))
    assert (longer[..., 180:] ** 2).sum() > 0.02 * (longer**2).sum()  # when 2 km/s has passed
    assert (default**2).sum() > 0.995 * (longer**2).sum()


def test_a_fine_sampling_of_long_periods_is_computed_in_parts_or_refused(monkeypatch):
    receivers, given = [(100, 0), (120, 40), (140, 80)], {"max_hz": 0.05, "length_s": 60}
    whole = data(synthetics(OBLIQUE, receivers, **given))
    monkeypatch.setattr(seismograms, "_SAMPLES_AT_ONCE", 1)
    assert data(synthetics(OBLIQUE, receivers, **given)) == pytest.approx(whole)
    for model in "continental", "prem":
        with pytest.raises(InputError, match="sampling_rate_hz: 200 Hz is too much"):
            synthetics(
                OBLIQUE, receivers * 200, model=model, sampling_rate_hz=200, max_hz=0.01, length_s=9
            )


def sample_event(name):
    return obspy.read_events(Path(obspy.__file__).parent / "io" / name)[0]


@pytest.mark.parametrize(
    ("name", "mw"),
    [
        ("nied/tests/data/FNETMTCATALOG", 8.62),  # 1.07e22 N m
        ("ndk/tests/data/C200604092050A.ndk", 5.73),
        ("scardec/tests/data/test.scardec", 6.2),
        ("cmtsolution/tests/data/CMTSOLUTION_EXPLOSION", 4.66),
        ("pde/tests/data/mchedr.dat", 6.8),
    ],
)
def test_the_events_of_obspys_readers_have_their_catalogs_size(name, mw):
    tensor = MomentTensor.from_use(source_of(sample_event(name)).tensor_use_nm)
    assert tensor.mw == pytest.approx(mw, abs=0.06)


def test_an_event_gives_its_tensor_before_a_fault_plane_and_never_a_doubtful_size():
    event = sample_event("ndk/tests/data/C200604092050A.ndk")
    (with_tensor,), expected = event.focal_mechanisms, source_of(event)
    first_motions = FocalMechanism(nodal_planes=with_tensor.nodal_planes)
    event.focal_mechanisms = [first_motions, with_tensor]
    event.preferred_focal_mechanism_id = first_motions.resource_id
    assert source_of(event) == expected
    with_tensor.moment_tensor.scalar_moment *= 1e7
    with pytest.raises(InputError, match=r"give 5.*e\+17 N m, but its scalar_moment is 5.*e\+24"):
        source_of(event)
    event.focal_mechanisms.pop()
    event.preferred_origin().depth = -1200
    found, wanted = (MomentTensor.from_use(s.tensor_use_nm) for s in (source_of(event), expected))
    assert (angle_deg(found, wanted) < 2, round(found.mw, 2)) == (True, 5.73)
    assert source_of(event).depth_km == 0
    event.magnitudes, event.preferred_magnitude_id = [], None
    with pytest.raises(InputError, match="a fault plane but no size"):
        source_of(event)
