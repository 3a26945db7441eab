"""Reviewed catalogs as other programs write them, and the commands that read them."""

import csv
import io
import re
import warnings
from contextlib import redirect_stdout

import obspy
import pytest
from obspy.core import event as bed

from service.cli.main import app
from solvers.source.faults import FaultPlane
from solvers.source.tensor import moment_of_magnitude_nm
from tests.support import resident
from tests.support.shared_data import SHARED, reference

ELEMENTS = ("m_rr", "m_tt", "m_pp", "m_rt", "m_rp", "m_tp")


def command(*arguments):
    """Runs it in this process, and returns its exit code and what it printed."""
    with redirect_stdout(io.StringIO()) as printed:
        code = app(list(map(str, arguments)), standalone_mode=False)
    return code or 0, printed.getvalue()


def table_in(out):
    return list(csv.DictReader((out / "comparison.csv").read_text().splitlines()))


def double_couple(plane=(275, 40, -85), mw=4.0):
    return FaultPlane(*plane).tensor(moment_of_magnitude_nm(mw))


def obspy_event(trigger, tensor, author="Reviewer", delay_s=1.5, depth_km=12.0):
    """The trigger with a reviewed tensor, whose Mw and centroid are not the preferred ones."""
    place = {"latitude": trigger.latitude, "longitude": trigger.longitude}
    time, name = obspy.UTCDateTime(trigger.time), trigger.public_id
    origin = bed.Origin(
        resource_id=f"{name}/origin", time=time, depth=trigger.depth_km * 1e3, **place
    )
    centroid = bed.Origin(
        resource_id=f"{name}/centroid",
        time=time + delay_s,
        depth=depth_km * 1e3,
        origin_type="centroid",
        **place,
    )
    magnitude = bed.Magnitude(resource_id=f"{name}/m", mag=trigger.magnitude, magnitude_type="mb")
    mw = bed.Magnitude(resource_id=f"{name}/mw", mag=round(tensor.mw, 1), magnitude_type="Mw")
    magnitude.origin_id, mw.origin_id = origin.resource_id, centroid.resource_id
    moment = bed.MomentTensor(
        resource_id=f"{name}/tensor",
        derived_origin_id=centroid.resource_id,
        moment_magnitude_id=mw.resource_id,
        tensor=bed.Tensor(**dict(zip(ELEMENTS, tensor.use_nm, strict=True))),
        source_time_function=bed.SourceTimeFunction("triangle", 2.0),
    )
    mechanism = bed.FocalMechanism(
        resource_id=f"{name}/mechanism",
        moment_tensor=moment,
        creation_info=bed.CreationInfo(author=author),
    )
    return bed.Event(
        resource_id=name,
        origins=[origin, centroid],
        magnitudes=[magnitude, mw],
        focal_mechanisms=[mechanism],
        preferred_origin_id=origin.resource_id,
        preferred_magnitude_id=magnitude.resource_id,
        preferred_focal_mechanism_id=mechanism.resource_id,
    )


def written(events, kind="QUAKEML"):
    with warnings.catch_warnings(action="ignore"):  # of what a CMTSOLUTION does not need
        obspy.Catalog(events).write(output := io.BytesIO(), kind)
    return output.getvalue()


def write_shared_catalog(bundles, path):
    """The published solutions of real events as one table, by the names of their folders."""
    header = ["id", "time", "lat", "lon", "depth", "Mw", "strike", "dip", "rake"]
    rows = [header + [f"{name.replace('_', '')} (Nm)" for name in ELEMENTS]]
    for name, folder in bundles.items():
        known, origin = (
            reference(folder.name),
            obspy.read_events(folder / "event.xml")[0].origins[0],
        )
        tensor = known.get("tensor_use_nm")
        plane = [None] * 3 if tensor else [known.get(k) for k in ("strike", "dip", "rake")]
        where = [origin.time, origin.latitude, origin.longitude, known["depth_km"]]
        rows.append(
            [name, *where, None if tensor else known["mw"], *plane, *(tensor or [None] * 6)]
        )
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def check_against_scores(printed, results, scratch, least):
    """`printed` is the output of the scoring tool, which solved into `results`."""
    scores = re.findall(r"^(\S+) +\w+ +\S+ s .* ([A-D]) +(\S+) deg \(", printed, re.MULTILINE)
    folders = {name: next(SHARED.glob(f"[ec]*/{name}")) for name, _, _ in scores}
    keys = {name: resident.name_of(folder) for name, folder in folders.items()}
    write_shared_catalog({keys[name]: folders[name] for name in keys}, scratch / "reviewed.csv")
    command("compare", scratch / "reviewed.csv", "--results", results, "--out", scratch)
    rows = {row["reference_id"]: row for row in table_in(scratch)}
    assert len(scores) >= least
    for name, grade, angle_deg in scores:
        row = rows[keys[name]]
        assert (name, row["grade"], row["outcome"] == "published") == (name, grade, grade in "AB")
        assert float(row["kagan_deg"]) == pytest.approx(float(angle_deg), abs=0.056), name
