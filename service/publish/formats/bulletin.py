"""Plain text for people."""

from collections.abc import Iterable, Iterator

from service.publish.documents import Document, fit_in_words, has_mw, is_imported
from service.publish.entries import Entry
from service.publish.flat_rows import ELEMENTS
from service.publish.plain_text import one_line


def bulletin(entry: Entry) -> str:
    result, standing = entry.summary, entry.standing
    elements = zip(ELEMENTS, result["tensor_use_nm"], strict=True)
    tensor = [f"M{name} {element_nm:10.3e}" for name, element_nm in elements]
    sigma = "" if is_imported(result) else " +/- {mw_sigma:.2f}".format(**result)
    size = f"Mw {result['mw']:.2f}{sigma}, M0 {result['moment_nm']:.3e} N m"
    if not has_mw(result):
        cause = (
            "its author gives none" if is_imported(result) else "the solution is from picks alone"
        )
        size, tensor = f"no Mw, since {cause}", []
    review = "reviewed" if standing.is_reviewed else "automatic, not reviewed"
    rows = [
        ("Withdrawn", standing.withdrawal),
        ("Held", "" if standing.withdrawal else one_line(entry.hold)),
        ("Event", f"{entry.event_id}, version {standing.version}, {review}"),
        ("Stage", "" if standing.is_final else "preliminary; more records are to come"),
        ("Dispute", standing.dispute),
        ("Origin", "{time}  {latitude:.3f}  {longitude:.3f}".format(**entry.trigger)),
        ("Centroid", "{time}  {latitude:.3f}  {longitude:.3f}  {depth_km:.1f} km".format(**result)),
        ("Size", size),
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
        *_support(result),
    ]
    return one_line(entry.title) + "\n\n" + "".join(f"{n:<10} {text}\n" for n, text in rows if text)


def _support(result: Document) -> list[tuple[str, str]]:
    if is_imported(result):
        return [("Author", f"{result['author']}; imported, with no fit or bounds of ours")]
    fit = f"{result['variance_reduction']:.0f}%" if result["trace_count"] else fit_in_words(result)
    return [
        ("Bound", "the mechanism is within {kagan_90_deg:.0f} degrees, at 90%".format(**result)),
        ("Fit", fit + " at {station_count} stations, by {method}".format(**result)),
    ]


def bulletins(entries: Iterable[Entry]) -> Iterator[str]:
    for number, entry in enumerate(entries):
        yield ("\n" if number else "") + bulletin(entry)
