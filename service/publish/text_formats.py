"""Solutions as CSV, GeoJSON, FDSN text and a bulletin for people."""

import csv
import io
import json
from collections.abc import Sequence

from service.clock import iso
from service.config.schema import PublisherSettings
from service.publish.documents import Document
from service.publish.entries import Entry
from service.xml import xml_text

_ELEMENTS = ("rr", "tt", "pp", "rt", "rp", "tp")
_ANGLES = ("strike", "dip", "rake")
_FROM_RESULT = (
    *("time", "latitude", "longitude", "depth_km", "mw", "mw_sigma", "moment_nm", "method"),
    *("kagan_90_deg", "variance_reduction", "station_count", "azimuthal_gap_deg"),
)
_COLUMNS = (
    *("id", "version", "status", "grade"),
    *_FROM_RESULT,
    *(f"{angle}{number}_deg" for number in (1, 2) for angle in _ANGLES),
    *(f"m{element}_nm" for element in _ELEMENTS),
    *("double_couple", "origin_time", "updated", "region", "dispute", "withdrawal"),
)
_FDSN_HEADER = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID"
    "|MagType|Magnitude|MagAuthor|EventLocationName"
)


def one_line(text: str) -> str:
    return " ".join(xml_text(text).split())


def _row(entry: Entry) -> Document:
    result, standing = entry.summary, entry.standing
    values = (
        *(entry.event_id, standing.version, standing.evaluation, standing.grade),
        *(result[name] for name in _FROM_RESULT),
        *(plane[f"{angle}_deg"] for plane in result["nodal_planes"] for angle in _ANGLES),
        *(float(f"{element_nm:.6g}") for element_nm in result["tensor_use_nm"]),
        *(result["decomposition"]["double_couple"], entry.trigger["time"], iso(entry.updated_at)),
        *(entry.trigger["description"], standing.dispute, standing.withdrawal),
    )
    return dict(zip(_COLUMNS, values, strict=True))


def _inert(value: object) -> object:
    """A spreadsheet would take text that starts like a formula for one."""
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def csv_text(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    output = io.StringIO()
    csv.writer(output).writerows([header, *([_inert(value) for value in row] for row in rows)])
    return output.getvalue()


def csv_table(entries: Sequence[Entry]) -> str:
    return csv_text(_COLUMNS, [list(_row(entry).values()) for entry in entries])


def geojson(entries: Sequence[Entry]) -> str:
    features = [
        {
            "type": "Feature",
            "id": row["id"],
            "geometry": {"type": "Point", "coordinates": [row["longitude"], row["latitude"]]},
            "properties": row,
        }
        for row in map(_row, entries)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def fdsn_text(entries: Sequence[Entry], publisher: PublisherSettings) -> str:
    """The catalog's origin with our Mw, as in the QuakeML."""
    lines, agency = [_FDSN_HEADER], publisher.agency
    for entry in entries:
        origin = entry.trigger
        fields = (
            *(entry.event_id, origin["time"].removesuffix("Z"), origin["latitude"]),
            *(origin["longitude"], "" if origin["depth_km"] is None else origin["depth_km"]),
            *(origin["agency"], agency, agency, entry.event_id),
            *("Mw", f"{entry.summary['mw']:.2f}", agency, origin["description"]),
        )
        lines.append("|".join(str(_inert(field)).replace("|", "/") for field in fields))
    return "\n".join(lines) + "\n"


def bulletin(entry: Entry) -> str:
    result, standing = entry.summary, entry.standing
    elements = zip(_ELEMENTS, result["tensor_use_nm"], strict=True)
    tensor = [f"M{name} {element_nm:10.3e}" for name, element_nm in elements]
    review = "reviewed" if standing.is_reviewed else "automatic, not reviewed"
    rows = [
        ("Withdrawn", standing.withdrawal),
        ("Event", f"{entry.event_id}, version {standing.version}, {review}"),
        ("Dispute", standing.dispute),
        ("Origin", "{time}  {latitude:.3f}  {longitude:.3f}".format(**entry.trigger)),
        ("Centroid", "{time}  {latitude:.3f}  {longitude:.3f}  {depth_km:.1f} km".format(**result)),
        ("Size", "Mw {mw:.2f} +/- {mw_sigma:.2f}, M0 {moment_nm:.3e} N m".format(**result)),
        *(
            (
                f"Plane {n}",
                "strike {strike_deg:3.0f}  dip {dip_deg:2.0f}  rake {rake_deg:4.0f}".format(**p),
            )
            for n, p in enumerate(result["nodal_planes"], start=1)
        ),
        *(
            (
                f"{n.upper()} axis",
                "azimuth {azimuth_deg:3.0f}  plunge {plunge_deg:2.0f}".format(**a),
            )
            for n, a in result["principal_axes"].items()
        ),
        ("Tensor", "  ".join(tensor[:3])),
        ("(N m)", "  ".join(tensor[3:])),
        (
            "Source",
            "{double_couple:.0%} double couple, {clvd:.0%} CLVD, {iso:.0%} isotropic".format(
                **result["decomposition"]
            ),
        ),
        ("Bound", "the mechanism is within {kagan_90_deg:.0f} degrees, at 90%".format(**result)),
        (
            "Fit",
            "{variance_reduction:.0f}% at {station_count} stations, by {method}".format(**result),
        ),
    ]
    return one_line(entry.title) + "\n\n" + "".join(f"{n:<10} {text}\n" for n, text in rows if text)
