"""First motions and S/P ratios in a half-space, and the files that hold them.

The radiation is from the formulas of Aki and Richards, so none of it comes from the solvers.
"""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from obspy.core import inventory as seed

from solvers.earth.geometry import Place
from solvers.records.picks import Pick
from solvers.source.faults import FaultPlane, kagan_angle_deg
from tests.support.helpers import ORIGIN, make_trigger

EPICENTRE, DEPTH_KM, VP_KM_S = Place(34.25, -118.5), 12.0, 6.0
HALF_SPACE = [(0, VP_KM_S, 3.5, 2.7)]
PLANE = (130, 55, 110)


@dataclass(frozen=True)
class Onset:
    """`takeoff_deg` counts from straight down."""

    code: str
    distance_km: float
    azimuth_deg: float
    takeoff_deg: float
    polarity: int
    s_over_p: float

    @property
    def place(self):
        azimuth = np.radians(self.azimuth_deg)
        return EPICENTRE.moved(*self.distance_km * np.array([np.cos(azimuth), np.sin(azimuth)]))


def radiation(plane, azimuth_deg, takeoff_deg):
    """P with its sign, and the size of S."""
    strike, dip, rake, azimuth, takeoff = np.radians([*plane, azimuth_deg, takeoff_deg])
    sin, cos = np.sin, np.cos
    normal = np.array([-sin(dip) * sin(strike), sin(dip) * cos(strike), -cos(dip)])
    along = np.array([cos(strike), sin(strike), 0])
    slip = cos(rake) * along + sin(rake) * np.cross(normal, along)
    ray = np.array([sin(takeoff) * cos(azimuth), sin(takeoff) * sin(azimuth), cos(takeoff)])
    whole = (ray @ normal) * slip + (ray @ slip) * normal
    return whole @ ray, np.linalg.norm(whole - (whole @ ray) * ray)


def onsets(plane=PLANE, count=60, gradient_per_s=1e-4):
    """At stations on a spiral out to 76 km. Where the speed grows evenly, rays are arcs of circles."""
    above_km = VP_KM_S / gradient_per_s  # the height of their centres
    found = []
    for n in range(count):
        distance_km = DEPTH_KM * np.tan(np.arccos(1 - 0.85 * (n + 0.5) / count))
        centre_km = (distance_km**2 - DEPTH_KM**2 - 2 * DEPTH_KM * above_km) / (2 * distance_km)
        takeoff_deg = np.degrees(np.arctan2(DEPTH_KM + above_km, centre_km))
        azimuth_deg = n * 137.508 % 360
        p, s = radiation(plane, azimuth_deg, takeoff_deg)
        ray = distance_km, azimuth_deg, takeoff_deg
        found.append(Onset(f"S{n:02d}", *ray, int(np.sign(p)), 4.9 * s / max(abs(p), 0.05)))
    return found


def degrees_between(plane, other=PLANE):
    return float(kagan_angle_deg(*(FaultPlane(*each).tensor().ned for each in (plane, other))))


def picked_trigger(read, name="one", is_emergent=False, **changes):
    def pick(onset):
        time_s = round(np.hypot(onset.distance_km, DEPTH_KM) / VP_KM_S, 2)
        return Pick(f"XX.{onset.code}", "P", time_s, onset.polarity, is_emergent)

    picks = tuple(map(pick, read))
    fields = vars(EPICENTRE) | {"depth_km": DEPTH_KM, "magnitude": 2.37, "picks": picks}
    return make_trigger(name, **fields | changes)


def places_only(read):
    """An inventory as a service gives it at the level of stations."""
    stations = [seed.Station(o.code, o.place.latitude, o.place.longitude, 0) for o in read]
    return seed.Inventory([seed.Network("XX", stations)], source="test")


def _when(number):
    return datetime.fromtimestamp(ORIGIN + 86400 * number + 15.5, UTC)


def _way(onset):
    return "U" if onset.polarity > 0 else "D"


def _laid_out(*fields):
    """Each field is a column, counted from one, and the text that starts there."""
    line = ""
    for column, text in fields:
        line = line.ljust(column - 1) + text
    return line + "\n"


def hash_phases(events, driver, magnitude=2.3):
    """`events` has the onsets by the events' ids. The first is at 15.5 s after ORIGIN, and each
    other one a day later."""
    lines = []
    for number, (name, read) in enumerate(events.items()):
        time = _when(number)
        spaced = "".join(f"{each:2d}" for each in time.timetuple()[1:5])
        if driver == 1:
            origin = f"{time:%y}{spaced}155034 1500118 3000 1200{10 * magnitude:2.0f}"
            lines += [_laid_out((1, origin), (83, "10  10"), (123, f"{name:>16}"))]
            lines += [
                _laid_out(
                    (1, f"{o.code:4}IP{_way(o)}0"),
                    (59, f"{10 * o.distance_km:4.0f}{o.takeoff_deg:3.0f}"),
                    (76, f"{o.azimuth_deg:3.0f}  10   1"),
                    (96, "EHZ"),
                )
                for o in read
            ]
        elif driver == 2:
            origin = f"{time:%Y}{spaced}15.5034 15.00118 30.0012.00"
            sizes = (90, "0.10  0.10"), (140, f"{magnitude:4.2f}")
            lines += [_laid_out((1, origin), *sizes, (150, f"{name:>16}"))]
            lines += [f"{o.code:4} XX  EHZ I {_way(o)}\n" for o in read]
        else:
            origin = f"{time:%Y%m%d%H%M}155034 1500118 3000 1200"
            lines += [_laid_out((1, origin), (137, f"{name:>10}l{100 * magnitude:3.0f}"))]
            lines += [f"{o.code:5}XX VEHZ iP{_way(o)}0{time:%Y%m%d%H%M} 2050\n" for o in read]
        lines += [_laid_out((57, f"{name:>16}"))] * (driver != 4)
    return "".join(lines)


def hash_stations(read, driver):
    def line(o):
        place = f"{o.place.latitude:9.5f} {o.place.longitude:10.5f}     0 1990/01/01 3000/01/01"
        if driver == 4:
            return _laid_out((1, f"XX  {o.code:5} EHZ  -- A hill"), (51, place))
        return _laid_out((1, f"{o.code:4} EHZ A hill"), (42, f"{place} XX"))

    return "".join(map(line, read))


def hash_amplitudes(events):
    return "".join(
        f"{name} {len(read):6d}\n"
        + "".join(
            f"{o.code:4} EHZ XX {o.azimuth_deg:7.2f} {180 - o.takeoff_deg:7.2f}      0.010      0.010"
            f" {10 * o.polarity:10.3f} {10 * o.s_over_p:10.3f}\n"
            for o in read
        )
        for name, read in events.items()
    )


def skhash_files(events, gradient_per_s=1e-4):
    """The files of SKHASH's own format by their names, with a control file that lists them."""
    stations = {o.code: o.place for read in events.values() for o in read}
    tables = {
        "polarities.csv": [
            "event_id,network,station,location,channel,p_polarity",
            *(f"{n},XX,{o.code},--,EHZ,{o.polarity}" for n, read in events.items() for o in read),
        ],
        "stations.csv": [
            "network,station,location,channel,latitude,longitude,elevation",
            *(f"XX,{n},--,EHZ,{p.latitude:.5f},{p.longitude:.5f},0" for n, p in stations.items()),
        ],
        "catalog.csv": [
            "event_id,time,latitude,longitude,depth,horz_uncert_km,vert_uncert_km,mag",
            *(
                f"{name},{_when(n):%Y-%m-%d %H:%M:%S.%f},34.25,-118.5,12.0,0.2,1.0,2.3"
                for n, name in enumerate(events)
            ),
        ],
        "model.txt": ["# Depth (km),Vp (km/s)", "0.0,6.0", f"100.0,{6 + 100 * gradient_per_s:.2f}"],
        "control.txt": [
            *("$fpfile  # first motions", "polarities.csv", "$stfile", "stations.csv"),
            *("$catfile", "catalog.csv", "$vmodel_paths", "model.txt", "$outfile1", "out.csv"),
        ],
    }
    return {name: "\n".join(lines) + "\n" for name, lines in tables.items()}


def written(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder
