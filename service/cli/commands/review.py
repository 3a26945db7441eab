"""The review commands, which are clients of a running daemon's API."""

import itertools
import os
import time
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from service.cli.terminal import progress, required_settings
from service.config.fields import http_url, split_address
from service.config.schema import DEFAULT_WEB_PORT
from service.errors import InputError
from service.files import read_text
from service.ingest.fdsn import is_loopback
from service.publish.arrival_rows import is_of_first_motions
from service.publish.documents import has_mw, is_imported
from service.publish.plain_text import one_line
from service.tls import trusting_context

_POLL_S = 0.2
_UNFINISHED = ("waiting", "queued", "running")


class RemoteEvent:
    def __init__(
        self, event_id: str, url: str | None, config: Path | None, token_file: Path | None = None
    ) -> None:
        try:
            self._base = http_url(url or _local_url(config)).rstrip("/")
        except ValueError as error:
            raise InputError(f"--url {error}") from None
        self._path = f"/api/events/{quote(event_id, safe='')}".removesuffix("/")
        self._token_file = token_file

    def show(self) -> None:
        _print(self._call())

    def start(self, origin: dict[str, Any]) -> None:
        _print(self._call("", origin))

    def decide(self, action: str, version: int | None, comment: str, seen: int | None) -> None:
        review_action = {"action": action, "version": version, "comment": comment, "seen": seen}
        _print(self._call("/review", review_action))

    def list_records(self, version: int | None) -> None:
        for page in itertools.count(1):
            section = self._call(f"/records?version={version or ''}&page={page}")
            for station in section["stations"]:
                where = "{distance_km:6.0f} km {azimuth_deg:4.0f} deg".format(**station)
                for trace in station["traces"]:
                    name = f"{trace['channel']} {trace['wave']}"
                    print(f"{name:<24}{where}  {one_line(_fate(trace))}")
            if page >= section["pages"]:
                break
        for row in section.get("first_motions", ()):
            where = "{distance_km:6.0f} km {azimuth_deg:4.0f} deg".format(**row)
            print(f"{one_line(row['station']):<24}{where}  first motion {_first_motion(row)}")

    def solve_again(self, overrides: dict[str, Any], wait: bool) -> bool:
        """False if it was waited for and gave no solution."""
        job_id = self._call("/solve", overrides)["job"]
        if not wait:
            print(f"Queued as job {job_id}")
            return True
        with progress() as say:
            say(f"Waiting for job {job_id}")
            while True:
                event = self._call()
                job = next(job for job in event["jobs"] if job["id"] == job_id)
                if job["state"] not in _UNFINISHED:
                    break
                time.sleep(_POLL_S)
        _print(event)
        return bool(job["state"] == "solved")

    def _call(self, suffix: str = "", body: dict[str, Any] | None = None) -> Any:
        body = body and {name: value for name, value in body.items() if value is not None}
        try:
            response = httpx.request(
                "POST" if body else "GET",
                httpx.URL(self._base + self._path + suffix).copy_add_param("without_mw", "true"),
                json=body,
                headers={b"Authorization": b"Bearer " + self._token()} if body else {},
                timeout=60,
                trust_env=not is_loopback(httpx.URL(self._base).host),
                verify=trusting_context(),
            )
            answer = response.json()
        except (httpx.HTTPError, ValueError) as error:
            raise InputError(f"no daemon answers at {self._base}: {error}") from None
        if not response.is_success:
            raise InputError(one_line(str(answer.get("detail", response.status_code))))
        return answer

    def _token(self) -> bytes:
        path = self._token_file
        token = (read_text(path) if path else os.environ.get("QUAKETENSOR_TOKEN", "")).strip()
        if not token or not token.isprintable():
            raise InputError("give your token with --token-file, or in QUAKETENSOR_TOKEN")
        return token.encode()


def parse_polarities(entries: list[str]) -> dict[str, str]:
    """Read the values of --polarity, each one or more NET.STA=WAY with commas between."""
    polarities: dict[str, str] = {}
    for text in (text for entry in entries for text in entry.split(",")):
        station, _, way = (part.strip() for part in text.partition("="))
        if not (station and way):
            raise InputError(f"--polarity: {text!r} is not NET.STA=up, =down or =none")
        if polarities.setdefault(station, way.lower()) != way.lower():
            raise InputError(f"--polarity: {station} is given two first motions")
    return polarities


def _local_url(config: Path | None) -> str:
    host, port = split_address(required_settings(config).web.listen, DEFAULT_WEB_PORT)
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def _fate(trace: dict[str, Any]) -> str:
    if trace["is_used"]:
        return (
            "used, fit {variance_reduction:.0f} %".format(**trace["fit"])
            if trace["fit"]
            else "used"
        )
    return "{reason}: {detail}".format(**trace) if trace["reason"] else "not used"


def _first_motion(row: dict[str, Any]) -> str:
    if not row["polarity"]:
        return "none"
    way, probability = "up" if row["polarity"] > 0 else "down", (1 + abs(row["polarity"])) / 2
    return f"{way}, {probability:.0%} by {row['reader']}" + (
        ", disagrees" if row["disagrees"] else ""
    )


def _from_preferred(row: dict[str, Any], preferred: dict[str, Any]) -> str:
    """Only what both solutions have, and measure alike."""
    own, steps = row["solution"], ["{kagan_deg:.0f} deg"]
    if has_mw(own) and has_mw(preferred):
        steps.append("Mw {mw:+.2f}")
    steps.append("{depth_km:+.0f} km")
    is_fitted = row["from_preferred"]["variance_reduction"] is not None
    if is_fitted and is_of_first_motions(own) == is_of_first_motions(preferred):
        steps.append("fit {variance_reduction:+.0f} %")
    return "; from the preferred one " + ", ".join(steps).format(**row["from_preferred"])


def _print(event: dict[str, Any]) -> None:
    remarks = (event["status"], event["review"], event["dispute"], event["reason"])
    lines = [f"{event['id']}: " + "; ".join(dict.fromkeys(filter(None, remarks)))]
    for row in event["versions"]:
        mark = " (preferred)" if row["version"] == event["preferred_version"] else ""
        size = "Mw {mw:.2f}" if has_mw(row["solution"]) else "no Mw"
        lines.append(
            f"version {row['version']}{mark}: "
            + ("{method}, grade {grade}, " + size + ", depth {depth_km:.0f} km").format(
                **row["solution"]
            )
            + (
                f", {'' if is_imported(row['solution']) else 'trial '}by {row['operator']}"
                if row["operator"]
                else ""
            )
            + ("" if mark else _from_preferred(row, event["solution"]))
        )
    lines += [
        "job {id}: {method} {state} {reason}".format(**j)
        for j in event["jobs"]
        if j["state"] != "solved"
    ]
    lines += [
        "{time} {operator}: {action} {detail} {comment}".format(**row) for row in event["actions"]
    ]
    lines += [f"log entries: {len(event['actions'])}"] * bool(event["actions"])
    print("\n".join(map(one_line, lines)))
