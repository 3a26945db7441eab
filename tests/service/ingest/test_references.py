import gzip

import pytest

from service.clock import iso
from service.errors import InputError
from service.ingest.catalogs.trigger_files import parse_triggers
from service.ingest.references.files import read_references
from service.ingest.references.reference import Conventions
from tests.support.helpers import ORIGIN, make_trigger
from tests.support.references import double_couple, obspy_event, written
from tests.support.shared_data import angle_deg

TENSOR = double_couple((30, 60, 110), 5.0)
RR, TT, PP, RT, RP, TP = TENSOR.use_nm
EVENT = obspy_event(make_trigger(magnitude=4.8), TENSOR)
WHERE = f"{iso(ORIGIN)},38.3,22,12"
NDK = """\
PDE  2025/01/01 12:00:00.0  38.30   22.00   9.0 4.8 0.0 GREECE
C202501011200A   B:  4    4  40 S: 27   33  50 M:  0    0   0 CMT: 1 TRIHD:  0.6
CENTROID:      1.5 0.9  38.30 0.06 -122.00 0.09 112.0 12.5 FREE S-20250322125201
23{}
V10   1.581 56  12  -0.537 23 140  -1.044 24 241   1.312   9 29  142 133 72   66
""".format("".join(f"{element / 1e16:7.3f} 0.010" for element in TENSOR.use_nm))


def joined(values, factor=1.0, separator=","):
    return separator.join(f"{factor * value:.6g}" for value in values)


def read(folder, content, **conventions):
    (path := folder / "catalog").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return read_references([path], Conventions(**conventions))


TIMED = {
    "QuakeML": (written([EVENT]), {}),
    "packed QuakeML": (gzip.compress(written([EVENT])), {}),
    "SeisComP XML": (written([EVENT], "SCML"), {}),
    "CMTSOLUTION": (written([EVENT], "CMTSOLUTION"), {}),
    "plane": (f"Origin Time (UTC),Lat,Lon,Depth (km),Mw,Strike,Dip,Rake\n{WHERE},5,30,60,110", {}),
    "spreadsheet": (
        "Our catalog\r\n\r\nYear;Month;Day;Hour;Min;Sec;Lat;Long;Depth;Mag;MagType;Str1;Dip1;Rake1;"
        "Str2;Dip2;Rake2\r\n2025;1;1;12;0;0,0;38,3;22;12;5,0;Mwr;30;60;110;174;36;59\r\n;;;;\r\n",
        {},
    ),
    "moment": (
        f"time,lat,lon,depth,strike,dip,rake,M0 (dyn cm)\n{WHERE},30,60,110,{TENSOR.moment_nm * 1e7}",
        {},
    ),
    "mantissas": (
        f"time,lat,lon,depth,mrr,mtt,mpp,mrt,mrp,mtp,exp\n{WHERE},{joined(TENSOR.use_nm, 1e-16)},23",
        {"moment_unit": "dyne-cm"},
    ),
    "powers": (
        "time,lat,lon,depth,"
        + ",".join(f"M{each} [10^15 Nm]" for each in ("rr", "tt", "ff", "rt", "rf", "tf"))
        + f"\n{WHERE},{joined(TENSOR.use_nm, 1e-15)}",
        {},
    ),
    "shape and Mw": (
        f"time,lat,lon,depth,mw,mnn,mee,mdd,mne,mnd,med\n{WHERE},5,{joined(TENSOR.ned, 1e-16)}",
        {},
    ),
    "east, north, up": (
        f"time,lat,lon,depth,mxx,myy,mzz,mxy,mxz,myz\n{WHERE},{joined([PP, TT, RR, -TP, RP, -RT])}",
        {"axes": "enu", "moment_unit": "N-m"},
    ),
    "psmeca with a time": (f"22 38.3 12 30 60 110 5 0 0 {iso(ORIGIN)}", {"magnitude_type": "Mw"}),
}


@pytest.mark.parametrize("name", TIMED)
def test_every_form_gives_the_same_solution(tmp_path, name):
    (found,) = read(tmp_path, TIMED[name][0], **TIMED[name][1])
    assert angle_deg(found.mechanism.tensor, TENSOR) < 0.01
    assert found.mechanism.mw == pytest.approx(5, abs=1e-3)
    assert (found.time, found.place.latitude, found.mechanism.depth_km) == (ORIGIN, 38.3, 12)


def test_ndk_gives_its_centroid_beside_its_hypocentre(tmp_path):
    (found,) = read(tmp_path, NDK)
    mechanism = found.mechanism
    assert angle_deg(mechanism.tensor, TENSOR) < 0.1
    assert (found.name, found.origin.depth_km, mechanism.duration_s) == ("C202501011200A", 9, 1.2)
    assert (mechanism.time - ORIGIN, mechanism.longitude, mechanism.depth_km) == (1.5, -122, 112)


@pytest.mark.parametrize(
    ("row", "name", "mw"),
    [
        (
            f"22 38.3 12 {joined(TENSOR.use_nm, 1e-16, ' ')} 23 X Y 202501011200A",
            "202501011200A",
            5,
        ),
        ("22\t38.3\t12\t30\t60\t110\t5.0", "", None),
        ("22 38.3 12 30 60 110 5.0 22.5 38.5 17", "17", None),
        ("22 38.3 12 30 60 110 174 36 59 3.981 23 0 0 main shock", "main shock", 5),
    ],
)
def test_psmeca_is_told_by_its_rows_and_an_untyped_magnitude_is_no_mw(tmp_path, row, name, mw):
    conventions = {"psmeca": "a"} if name == "17" else {}
    (found,) = read(tmp_path, f"lon lat depth and so on\n# remark\n{row}\n", **conventions)
    assert angle_deg(found.mechanism.tensor, TENSOR) < 0.01
    assert (found.name, found.origin, found.magnitude) == (name, None, 5)
    assert found.mechanism.mw == (mw and pytest.approx(mw, abs=1e-3))
    assert found.minute == (ORIGIN if name.endswith("A") else None)


XYZ = f"time,lat,lon,depth,mw,strike,dip,rake,mxx,myy,mzz,mxy,mxz,myz\n{WHERE},5,30,60,110,"
PLANE = "time,lat,lon,depth,mw,strike,dip,rake\n"


@pytest.mark.parametrize(
    ("content", "conventions", "cause"),
    [
        (TIMED["mantissas"][0], {}, "line 1: the column 'mrr' has no unit; give --moment-unit"),
        (XYZ + joined(TENSOR.ned), {}, "give --axes"),
        (XYZ + joined(TENSOR.ned), {"axes": "enu"}, "line 2: the tensor is .* degrees from"),
        (XYZ + joined(TENSOR.ned), {"axes": "ned", "moment_unit": "dyne-cm"}, "gives Mw 0.3, but"),
        (f"{PLANE}{WHERE},5,30,110,60", {}, "line 2: the dip is 110"),
        (f"{PLANE}{WHERE},5,30,60,", {}, "line 2: the rake is missing"),
        (f"{PLANE}{WHERE},nine,30,60,9", {}, "line 2: the .* is 'nine'"),
        (f"{PLANE}01/02/2025 12:00:00,38,22,9,5,30,60,9", {}, "is not a time like"),
        (PLANE.replace("depth", "depth (ft)") + f"{WHERE},5,30,60,9", {}, "'depth \\(ft\\)'"),
        (PLANE.replace("time", "time (JST)") + f"{WHERE},5,30,60,9", {}, "'time \\(JST\\)'"),
        (f"time,lat,lon,depth,mw\n{WHERE},5", {}, "no columns strike, dip and rake"),
        ("22 38.3 12 30 60 10 5 22 38 17", {}, "could be psmeca -Sa or -Sm; give --psmeca"),
        ("22 38.3 12 30 60 110 5\n22 38.3 12 30", {}, "line 2: this is no row of psmeca -Sa"),
        (written([EVENT]).replace(b"e+16", b"e+23"), {}, "is its unit the stated one"),
        ("Dear colleague,", {}, "is not QuakeML"),
        (PLANE, {}, "holds no mechanism"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_would_have_to_be_guessed_is_refused(tmp_path, content, conventions, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content, **conventions)


def test_a_folder_gives_each_solution_once(tmp_path):
    later = obspy_event(make_trigger("two", time=ORIGIN + 4), TENSOR)
    (tmp_path / "all.xml").write_bytes(written([later, EVENT]))
    (tmp_path / "CMTSOLUTION").write_bytes(written([EVENT, later], "CMTSOLUTION"))
    (tmp_path / "README").write_text("Reviewed solutions")
    assert [each.time - ORIGIN for each in read_references([tmp_path], Conventions())] == [0, 4]


@pytest.mark.parametrize("kind", ["QUAKEML", "SCML"])
def test_a_triggers_mechanism_is_kept_apart_and_a_faulty_one_costs_only_itself(kind):
    sound = written([EVENT], kind)
    (trigger,) = parse_triggers(sound, "event.xml")
    (faulty,) = parse_triggers(sound.replace(b"e+16", b"e+23"), "event.xml")
    assert (trigger.mechanism.author, trigger.magnitude, trigger.depth_km) == ("Reviewer", 4.8, 9)
    assert faulty == trigger.without_mechanism()
    assert "mechanism" not in trigger.model_dump()
