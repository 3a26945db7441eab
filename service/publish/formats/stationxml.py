"""StationXML from the channels as we use them."""

import io
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

import numpy as np
from obspy import UTCDateTime
from obspy.core import inventory as seed
from obspy.core.inventory.response import ResponseListElement, ResponseListResponseStage

from solvers.earth.geometry import Place
from solvers.records.channel import Channel
from solvers.records.response import Motion, Response

_UNITS = {Motion.DISPLACEMENT: "m", Motion.VELOCITY: "m/s", Motion.ACCELERATION: "m/s**2"}


def channels_stationxml(
    channels: Iterable[Channel],
    start: float,
    description: str,
    places: Mapping[str, Place] | None = None,
) -> bytes:
    """Of the stations in `places`, those without channels are listed with their place alone."""
    networks: dict[str, Any] = {}
    bare = dict(places or {})
    for name, group in groupby(sorted(channels, key=lambda c: c.id), key=lambda c: c.station):
        network, station = name.split(".")
        members = [_channel(channel, start) for channel in group]
        first = members[0]
        networks.setdefault(network, seed.Network(network, description=description))
        networks[network].stations.append(
            seed.Station(station, first.latitude, first.longitude, first.elevation, members)
        )
        bare.pop(name, None)
    every = [*networks.values(), *networks_of_places(bare)]
    return written(seed.Inventory(every, source="quaketensor"))


def networks_of_places(places: Mapping[str, Place]) -> list[Any]:
    """Return ObsPy networks whose stations have a place and no channels. Names are NET.STA."""
    networks: dict[str, Any] = {}
    for name, place in sorted(places.items()):
        network, station = name.split(".")
        networks.setdefault(network, seed.Network(network))
        networks[network].stations.append(seed.Station(station, place.latitude, place.longitude, 0))
    return list(networks.values())


def written(inventory: Any, level: str = "response") -> bytes:
    output = io.BytesIO()
    inventory.write(output, "STATIONXML", level=level)
    return output.getvalue()


def _channel(channel: Channel, start: float) -> Any:
    location, code = channel.id.split(".")[2:]
    return seed.Channel(
        code,
        location,
        channel.place.latitude,
        channel.place.longitude,
        1e3 * channel.elevation_km,
        depth=0,
        azimuth=channel.azimuth_deg % 360,
        dip=channel.dip_deg,
        sample_rate=channel.sample_rate_hz if np.isfinite(channel.sample_rate_hz) else None,
        start_date=UTCDateTime(start),
        response=_response(channel.response),
    )


def _response(response: Response) -> Any:
    units, hz = _UNITS[response.motion], response.reference_hz
    s = 2j * np.pi * hz
    normalisation = abs(
        np.prod(s - np.array(response.poles)) / np.prod(s - np.array(response.zeros))
    )
    stages = [
        seed.PolesZerosResponseStage(
            *(1, response.sensitivity, hz, units, "count", "LAPLACE (RADIANS/SECOND)", hz),
            zeros=list(response.zeros),
            poles=list(response.poles),
            normalization_factor=float(normalisation),
        )
    ]
    for number, stage in enumerate(response.recursive, start=2):
        stages.append(
            seed.CoefficientsTypeResponseStage(
                *(number, 1.0, hz, "count", "count", "DIGITAL"),
                numerator=np.real(stage.numerator).tolist(),
                denominator=np.real(stage.denominator).tolist(),
                decimation_input_sample_rate=1 / stage.interval_s,
                decimation_factor=1,
                decimation_offset=0,
                decimation_delay=0,
                decimation_correction=0,
            )
        )
    for number, table in enumerate(response.tables, start=len(stages) + 1):
        rows = zip(table.frequencies_hz, table.sizes, table.phases_deg, strict=True)
        stages.append(
            ResponseListResponseStage(
                *(number, 1.0, hz, "count", "count"),
                response_list_elements=[ResponseListElement(*row) for row in rows],
            )
        )
    overall = seed.InstrumentSensitivity(response.sensitivity, hz, units, "count")
    return seed.Response(instrument_sensitivity=overall, response_stages=stages)
