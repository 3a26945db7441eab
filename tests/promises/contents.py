"""What an installation holds, as plain data that a later release must still give."""

import csv
import hashlib
import io
import json
from datetime import UTC, datetime

import numpy as np
from lxml import etree
from sqlalchemy import MetaData, select

from service.clock import parse_time
from service.config.loading import load_settings
from service.ingest.waveforms.sds import read_sds
from service.ingest.waveforms.segments import Request
from tests.promises.installation import SUFFIXES

_SCENARIO = parse_time("2024-12-31T00:00:00Z"), parse_time("2025-01-05T00:00:00Z")


def losses(before, now, place=""):
    """Where `now` lacks or contradicts something that `before` held. It may hold more."""
    if isinstance(before, list) and isinstance(now, list):
        before, now = dict(enumerate(before)), dict(enumerate(now))
    if not (isinstance(before, dict) and isinstance(now, dict)):
        return [] if before == now else [f"{place} was {before!r:.80}, and is {now!r:.80}"]
    found = []
    for key, value in before.items():
        inner = f"{place}/{key}"
        found += losses(value, now[key], inner) if key in now else [f"{inner} is gone"]
    return found


def plain(value):
    def in_utc(moment: datetime):
        return (
            (moment.astimezone(UTC) if moment.tzinfo else moment).replace(tzinfo=None).isoformat()
        )

    return json.loads(json.dumps(value, default=in_utc))


def rows(database):
    """Every table as the database itself describes it, whatever our models say."""
    schema = MetaData()
    with database.engine.connect() as connection:
        schema.reflect(connection)
        return {
            name: {
                " ".join(str(row[column]) for column in table.primary_key): plain(dict(row))
                for row in connection.execute(select(table)).mappings()
            }
            for name, table in schema.tables.items()
            if name != "alembic_version"
        }


def _samples(segments):
    pieces = sorted(segments, key=lambda each: (each.channel, each.start))
    counts = np.concatenate([each.counts for each in pieces]).astype("<f8")
    return {
        "start": round(pieces[0].start, 4),
        "count": len(counts),
        "digest": hashlib.sha256(counts.tobytes()).hexdigest()[:16],
    }


def buffer(installation):
    root = installation.settings.buffer_dir
    channels = sorted({path.name.rpartition(".D.")[0] for path in root.glob("*/*/*/*.D/*")})
    return {name: _samples(read_sds(root, Request(name, *_SCENARIO))) for name in channels}


def kept_bundles(installation):
    def described(channel):
        size = abs(channel.response.counts_per_metre(np.array([0.02]))[0])
        place = channel.place.latitude, channel.place.longitude
        return [*place, channel.azimuth_deg, channel.dip_deg, f"{size:.6g}"]

    return {
        name: {
            "trigger": bundle.trigger.model_dump(mode="json"),
            "channels": {
                epoch.id: described(epoch.channel)
                for epoch in bundle.inventory.at(bundle.trigger.time)
            },
            "samples": _samples(bundle.segments),
        }
        for name, bundle in installation.bundles.items()
    }


def configurations(folder):
    """What each file sets. Defaults are free to change."""
    stated = {
        path.name: load_settings(path, {}).model_dump(mode="json", exclude_unset=True)
        for path in sorted(folder.glob("*.toml"))
    }
    return json.loads(json.dumps(stated).replace(str(folder), "."))


def _tree(element):
    children = {}
    for child in element:
        children.setdefault(etree.QName(child).localname, []).append(_tree(child))
    return children | dict(element.attrib) | {"": (element.text or "").strip()}


def parsed(content, suffix):
    """A document by its fields, so that one that has gained a field still compares."""
    if suffix in ("xml", "scml"):
        return _tree(etree.fromstring(content.encode()))
    if suffix == "csv":
        return list(csv.DictReader(io.StringIO(content)))
    if suffix == "txt":
        return {line[:10].strip(): line[10:] for line in content.splitlines()}
    return content


def answers(installation):
    """Of a standby, about everything that is stored."""
    lists = ["/api/events", "/api/channels", "/api/jobs", "/api/outbox"]
    found = {address: installation.answer(address) for address in lists}
    for event in found["/api/events"]["events"]:
        page = f"/events/{event['id']}"
        found[f"/api{page}"] = whole = installation.answer(f"/api{page}")
        for version in (row["version"] for row in whole["versions"]):
            address = f"/api{page}/solutions/{version}"
            found[address] = installation.answer(address)
        # The others have no way to say that a solution was withdrawn.
        for suffix in SUFFIXES if event["status"] != "rejected" else ("xml", "csv"):
            address = f"{page}/solution.{suffix}"
            found[address] = parsed(installation.answer(address), suffix)
    for address in ("/feeds/atom.xml", "/feeds/quakeml.xml", "/fdsnws/event/1/query"):
        found[address] = parsed(installation.answer(address), "xml")
    return found
