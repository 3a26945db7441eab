"""One solution, or one trigger, as a document."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from obspy import UTCDateTime
from obspy.core import event as bed
from obspy.core.event.header import EventType
from obspy.io.quakeml.core import Pickler

from service import __version__
from service.config.schema import PublisherSettings
from service.ingest.catalogs.triggers import Trigger, event_id_of
from service.publish.documents import first_motion_fit, own_origin_in_words, parts_in_words
from service.xml import xml_text
from solvers.appraisal.evidence import WaveformFit
from solvers.appraisal.solution import Solution
from solvers.records.arrivals import Arrival
from solvers.source.faults import nodal_planes
from solvers.source.tensor import MomentTensor

EXTENSION = "urn:quaketensor:quakeml:1"
_VALID_ID = re.compile(
    r"(smi|quakeml):[A-Za-z0-9][\w\-.*()~']{2,}/[\w\-.*()~'][\w\-.*()+?~'=,;#/&]*", re.ASCII
)
_OUR_ID = re.compile(r"[\w-]+", re.ASCII)
_POLARITIES = {1: "positive", -1: "negative"}
_STANDARD_TYPES = {
    "volcano-tectonic": "earthquake",
    "induced earthquake": "induced or triggered event",
}
_TELESEISMIC_KM = 2000


@dataclass(frozen=True)
class Identity:
    """Ids follow from the event and the version alone, so they are the same wherever written."""

    publisher: PublisherSettings
    event_id: str
    version: int
    created_at: float

    @property
    def event(self) -> str:
        return f"smi:{self.publisher.authority}/event/{self.event_id}"

    def of(self, part: str) -> str:
        return f"{self.event}/{self.version}/{part}"

    def kept_or_made(self, foreign_id: str, part: str) -> str:
        """SeisComP ties a mechanism to its event by the catalog's own origin id."""
        return foreign_id if _VALID_ID.fullmatch(foreign_id) else self.of(part)

    def creation_info(self) -> Any:
        return bed.CreationInfo(
            agency_id=xml_text(self.publisher.agency),
            author=f"quaketensor {__version__}",
            creation_time=UTCDateTime(self.created_at),
            version=str(self.version),
        )


def standard_type(event_type: str) -> str | None:
    """As QuakeML calls it, or None if it has no word for it."""
    name: str | None = EventType(_STANDARD_TYPES.get(event_type, event_type))
    return name


def trigger_event(trigger: Trigger, identity: Identity, public_id: str) -> Any:
    """An ObsPy event that holds the catalog's origin and magnitude."""
    origin = bed.Origin(
        resource_id=identity.kept_or_made(trigger.origin_id, "trigger-origin"),
        time=UTCDateTime(trigger.time),
        latitude=trigger.latitude,
        longitude=trigger.longitude,
        depth=None if trigger.depth_km is None else round(trigger.depth_km * 1e3, 3),
        creation_info=bed.CreationInfo(agency_id=trigger.agency[:64]) if trigger.agency else None,
        evaluation_status="rejected" if trigger.is_rejected else None,
    )
    event = bed.Event(
        resource_id=public_id,
        origins=[origin],
        event_type=standard_type(trigger.event_type),
    )
    event.preferred_origin_id = origin.resource_id
    if trigger.description:
        event.event_descriptions = [
            bed.EventDescription(xml_text(trigger.description), "region name")
        ]
    if trigger.magnitude is not None:
        magnitude = bed.Magnitude(
            resource_id=identity.kept_or_made(trigger.magnitude_id, "trigger-magnitude"),
            mag=trigger.magnitude,
            magnitude_type=xml_text(trigger.magnitude_type[:32]) or None,
            origin_id=origin.resource_id,
        )
        event.magnitudes, event.preferred_magnitude_id = [magnitude], magnitude.resource_id
    return event


def trigger_quakeml(trigger: Trigger, identity: Identity) -> bytes:
    """The trigger alone, with its picks, as a bundle holds it."""
    event = trigger_event(trigger, identity, identity.kept_or_made(trigger.public_id, "event"))
    event.picks = [
        bed.Pick(
            resource_id=identity.of(f"pick/{number}"),
            time=UTCDateTime(trigger.time + pick.time_s),
            waveform_id=bed.WaveformStreamID(*pick.station.split(".", 1)),
            phase_hint=pick.phase,
            polarity=_POLARITIES.get(pick.polarity),
            onset="emergent" if pick.is_emergent else None,
        )
        for number, pick in enumerate(trigger.picks)
    ]
    return serialised([event], identity)


def neighbours_quakeml(trigger: Trigger, identity: Identity) -> bytes:
    """The trigger's neighbours, as a bundle holds them."""
    events = []
    for each in trigger.neighbours:
        is_ours = _OUR_ID.fullmatch(each.public_id)
        own = replace(identity, event_id=each.public_id if is_ours else event_id_of(each))
        public_id = each.public_id if _VALID_ID.fullmatch(each.public_id) else own.event
        events.append(trigger_event(each, own, public_id))
    return serialised(events, identity)


def solution_quakeml(solution: Solution, trigger: Trigger, identity: Identity) -> bytes:
    event = trigger_event(trigger, identity, identity.event)
    event.creation_info = identity.creation_info()
    mechanism = _mechanism(solution, identity)
    if solution.own_origin:
        remark = own_origin_in_words(trigger, solution.own_origin)
        mechanism.comments = [bed.Comment(text=remark, resource_id=identity.of("own-origin"))]
    if solution.parts:
        remark = parts_in_words(solution.parts)
        mechanism.comments.append(bed.Comment(text=remark, resource_id=identity.of("parts")))
    mechanism.triggering_origin_id = event.preferred_origin_id
    event.focal_mechanisms.append(mechanism)
    event.preferred_focal_mechanism_id = mechanism.resource_id
    if solution.summary.has_mw:
        _add_size(event, solution, trigger, identity)
    else:
        remark = "it is from picks alone, so it has no Mw and no moment tensor"
        mechanism.comments.append(bed.Comment(text=remark, resource_id=identity.of("no-mw")))
    return serialised([event], identity)


def _add_size(event: Any, solution: Solution, trigger: Trigger, identity: Identity) -> None:
    """Add all that needs a moment. QuakeML's axes do, since each must have a length."""
    centroid = _centroid(solution, trigger, identity)
    magnitude = bed.Magnitude(
        **_automatic(identity, "mw", solution),
        mag=round(solution.tensor.mw, 2),
        mag_errors=bed.QuantityError(uncertainty=round(solution.uncertainty.mw_sigma, 3)),
        magnitude_type="Mw",
        origin_id=centroid.resource_id,
        station_count=len(solution.stations),
        azimuthal_gap=round(solution.azimuthal_gap_deg, 1),
    )
    if solution.is_lower_bound:
        remark = "at least: the rupture may not have ended within the records"
        magnitude.comments = [bed.Comment(text=remark, resource_id=identity.of("at-least"))]
    mechanism = event.focal_mechanisms[0]
    mechanism.principal_axes = principal_axes_of(solution.tensor)
    mechanism.moment_tensor = _moment_tensor(solution, identity)
    mechanism.moment_tensor.derived_origin_id = centroid.resource_id
    mechanism.moment_tensor.moment_magnitude_id = magnitude.resource_id
    event.origins.append(centroid)
    event.magnitudes.append(magnitude)
    event.preferred_magnitude_id = magnitude.resource_id


def principal_axes_of(tensor: MomentTensor) -> Any:
    axes = tensor.principal_axes()
    return bed.PrincipalAxes(
        **{
            f"{name}_axis": bed.Axis(round(a.azimuth_deg, 1), round(a.plunge_deg, 1), a.length_nm)
            for name, a in zip("tnp", (axes.t, axes.n, axes.p), strict=True)
        }
    )


def nodal_planes_of(tensor: MomentTensor) -> Any:
    planes = [
        bed.NodalPlane(round(p.strike_deg, 1), round(p.dip_deg, 1), round(p.rake_deg, 1))
        for p in nodal_planes(tensor)
    ]
    return bed.NodalPlanes(*planes)


def tensor_of(tensor: MomentTensor) -> Any:
    elements = ("m_rr", "m_tt", "m_pp", "m_rt", "m_rp", "m_tp")
    return bed.Tensor(**dict(zip(elements, tensor.use_nm, strict=True)))


def serialised(events: list[Any], identity: Identity) -> bytes:
    catalog = bed.Catalog(events, resource_id=identity.of("parameters"))
    return bytes(Pickler(nsmap={"quaketensor": EXTENSION}).dumps(catalog))


def _method_id(identity: Identity, solution: Solution) -> str:
    return f"smi:{identity.publisher.authority}/method/{solution.method}"


def _automatic(identity: Identity, part: str, solution: Solution) -> dict[str, Any]:
    return {
        "resource_id": identity.of(part),
        "method_id": _method_id(identity, solution),
        "evaluation_mode": "automatic",
        "evaluation_status": "preliminary",
        "creation_info": identity.creation_info(),
    }


def _centroid(solution: Solution, trigger: Trigger, identity: Identity) -> Any:
    centroid = solution.centroid
    return bed.Origin(
        **_automatic(identity, "centroid", solution),
        time=UTCDateTime(trigger.time + centroid.time_s),
        latitude=round(centroid.place.latitude, 4),
        longitude=round(centroid.place.longitude, 4),
        depth=round(centroid.depth_km * 1e3, 1),
        depth_errors=_depth_errors(solution),
        depth_type="from moment tensor inversion" if solution.depth_scan else "from location",
        origin_type="centroid",
        quality=bed.OriginQuality(
            used_station_count=len(solution.stations),
            azimuthal_gap=round(solution.azimuthal_gap_deg, 1),
        ),
    )


def _mechanism(solution: Solution, identity: Identity) -> Any:
    channels = sorted({name for each in _data_of(solution) for name in each.channels})
    mechanism = bed.FocalMechanism(
        **_automatic(identity, "mechanism", solution),
        nodal_planes=nodal_planes_of(solution.tensor),
        azimuthal_gap=round(solution.azimuthal_gap_deg, 1),
        waveform_id=[bed.WaveformStreamID(seed_string=channel) for channel in channels],
    )
    if fit := first_motion_fit(solution):
        mechanism.station_polarity_count, mechanism.misfit = fit["count"], fit["misfit"]
        mechanism.station_distribution_ratio = fit["distribution_ratio"]
    mechanism.extra = {
        name: {"value": xml_text(value), "namespace": EXTENSION}
        for name, value in _beyond_the_schema(solution).items()
    }
    return mechanism


def _data_of(solution: Solution) -> Sequence[WaveformFit | Arrival]:
    return solution.fits or [each for each in solution.arrivals if each.is_heard]


def _beyond_the_schema(solution: Solution) -> dict[str, str]:
    """Names go from snake_case to QuakeML's camelCase."""
    bounds = solution.uncertainty
    facts: dict[str, float | str | None]
    facts = {"grade": solution.grade.value, "kagan_90_deg": bounds.kagan_90_deg}
    if bounds.non_double_couple_90:
        facts["non_double_couple_90_low"], facts["non_double_couple_90_high"] = (
            bounds.non_double_couple_90
        )
    if solution.parts:
        facts["parts"] = " ".join(f"{part.method}:{part.weight:.2f}" for part in solution.parts)
    if samples := solution.source_function.samples:
        facts["source_function_samples"] = " ".join(f"{sample:.3g}" for sample in samples)
    return {
        re.sub(r"_(.)", lambda match: match[1].upper(), name): (
            "unresolved" if value is None else value if isinstance(value, str) else f"{value:.4g}"
        )
        for name, value in (facts | solution.details).items()
    }


def _depth_errors(solution: Solution) -> Any:
    if solution.uncertainty.depth_90_km is None:
        return bed.QuantityError()
    (top_km, bottom_km), depth_km = solution.uncertainty.depth_90_km, solution.centroid.depth_km
    return bed.QuantityError(
        lower_uncertainty=round(1e3 * max(depth_km - top_km, 0)),
        upper_uncertainty=round(1e3 * max(bottom_km - depth_km, 0)),
        confidence_level=90,
    )


def _moment_tensor(solution: Solution, identity: Identity) -> Any:
    shares, function = solution.tensor.decomposition(), solution.source_function
    bands_hz = [fit.band_hz or solution.band_hz for fit in solution.fits] or [solution.band_hz]
    is_far = any(fit.distance_km > _TELESEISMIC_KM for fit in solution.fits)
    components = {(fit.station, fit.component) for fit in solution.fits}
    return bed.MomentTensor(
        resource_id=identity.of("tensor"),
        method_id=_method_id(identity, solution),
        creation_info=identity.creation_info(),
        scalar_moment=solution.tensor.moment_nm,
        tensor=tensor_of(solution.tensor),
        variance_reduction=round(solution.variance_reduction_percent, 1) if components else None,
        double_couple=round(shares.double_couple, 4),
        clvd=round(abs(shares.clvd), 4),
        iso=round(abs(shares.iso), 4),
        source_time_function=bed.SourceTimeFunction(
            type="unknown" if function.shape == "empirical" else function.shape,
            duration=round(function.duration_s, 3),
        ),
        data_used=[
            bed.DataUsed(
                wave_type=solution.waves,
                station_count=len(solution.stations),
                component_count=len(components) or None,
                shortest_period=round(1 / max(high for _, high in bands_hz), 3),
                longest_period=round(1 / min(low for low, _ in bands_hz), 3),
            )
        ],
        category="teleseismic" if is_far else "regional",
        inversion_type=solution.constraint,
    )
