"""The oracles' seismograms as records, as if a perfect seismometer had made them."""

import numpy as np

from solvers.earth.geometry import Place, path_between
from solvers.records.channel import Channel, Record
from solvers.records.response import Motion, Response

EPICENTRE = Place(0, 0)


def oracle_records(case, array, stations, lead_s):
    interval_s, records = float(np.diff(case["time_s"]).mean()), []
    lead = round(lead_s / interval_s)
    for index in stations:
        distance_km, azimuth = case["distance_km"][index], np.radians(case["azimuth_deg"][index])
        place = EPICENTRE.moved(distance_km * np.cos(azimuth), distance_km * np.sin(azimuth))
        stretch = distance_km / path_between(EPICENTRE, place).distance_km
        place = EPICENTRE.moved(
            *stretch * distance_km * np.array([np.cos(azimuth), np.sin(azimuth)])
        )
        radial_deg = path_between(EPICENTRE, place).radial_deg
        angles = {"Z": (0, -90), "1": (radial_deg, 0), "2": (radial_deg + 90, 0)}
        for (letter, angle), motion_m in zip(angles.items(), case[array][index], strict=True):
            response = Response(Motion.DISPLACEMENT, 1e6)
            channel = Channel(
                f"XX.S{index + 1}..HH{letter}", place, 0, *angle, 1 / interval_s, response
            )
            counts = 1e6 * np.concatenate([np.zeros(lead), motion_m])
            records.append(Record(channel, -lead * interval_s, interval_s, counts))
    return tuple(records)


def band_passed(accelerations):
    """The oracle's own recipe."""
    tapered = accelerations * np.r_[np.ones(2300), np.cos(np.linspace(0, np.pi / 2, 400)) ** 2]
    mirrored = np.zeros((*tapered.shape[:-1], 16384))
    mirrored[..., :2700], mirrored[..., -2699:] = tapered, tapered[..., :0:-1]
    hz = np.fft.rfftfreq(16384, 4).clip(1e-9)
    ramps = np.interp(hz, [0.002, 0.004, 0.016, 0.022], [0, 1, 1, 0])
    transfer = -(np.sin(np.pi / 2 * ramps) ** 2) / (2 * np.pi * hz) ** 2
    return np.fft.irfft(np.fft.rfft(mirrored) * transfer)[..., :1801]
