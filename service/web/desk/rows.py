"""One station's records as the rows of a record section."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from service.ingest.stations.inventory import Epoch
from service.ingest.waveforms.segments import Segment, join
from service.publish.documents import Document
from service.web.desk.channels import Attempt, Scene, Station, band_of
from solvers.arrays import Array
from solvers.inversion.editing import EDITED
from solvers.inversion.protocol import Window
from solvers.records import traces as tracing
from solvers.records.channel import Channel, Reason, Record, UnusableError
from solvers.records.filters import Band, displacement_m
from solvers.records.response import Motion, Response

_NO_RESPONSE = Response(Motion.VELOCITY, 1.0)  # for counts whose metadata cannot be used
_NO_SOLUTION = "no-solution-uses-it"
_COLUMNS = 500
_SAMPLES_PER_PERIOD, _MOST_SAMPLES = 10, 20_000
_BEYOND_HELP = (Reason.NO_METADATA, Reason.BAD_METADATA, Reason.NOT_COUNTS, Reason.DEAD)
_SHOWN = (
    "start_s",
    "interval_s",
    "peak_m",
    "observed",
    "synthetic",
    "variance_reduction",
    "shift_s",
    "others",
    "others_share",
)


@dataclass(frozen=True)
class Rows:
    """`span` is the stretch of time in view, and `p_s` when the station's P wave is due."""

    attempt: Attempt
    scene: Scene
    station: Station
    segments: dict[str, list[Segment]]
    span: Window
    p_s: float

    def of_sensors(self, is_raw: bool) -> Iterator[Document]:
        sensors = defaultdict(list)
        for epoch in sorted(self.station.epochs, key=lambda each: not each.id.endswith("Z")):
            sensors[epoch.id[:-1]].append(epoch)
        for members in sensors.values():
            sound = [each for each in members if isinstance(each.channel, Channel) and not is_raw]
            yield from self._filtered(sound) if sound else ()
            yield from (self._raw(each) for each in members if each not in sound)

    def _record(self, epoch: Epoch) -> Record | None:
        if epoch.id not in self.segments:
            return None
        known = epoch.channel if isinstance(epoch.channel, Channel) else None
        channel = known or Channel(epoch.id, epoch.place, 0, 0, 0, 1, _NO_RESPONSE)
        return join(channel, self.segments[epoch.id], self.attempt.trigger.time)

    def _raw(self, epoch: Epoch) -> Document:
        record = self._record(epoch)
        fits = [fit for fit in self.attempt.used if epoch.id in fit["channels"]]
        is_vertical = epoch.id.endswith("Z")
        names = [epoch.id, *(epoch.id[:-1] + letter for letter in "RT" if not is_vertical)]
        row = self._row(epoch.id, names, bool(fits), record is not None)
        row |= {"unit": "counts", "windows_s": list(dict.fromkeys(map(_window_s, fits)))}
        if record:
            shown = record.between(self.span.start_s, self.span.end_s)
            is_known = np.isfinite(shown.counts)
            counts = shown.counts - (np.median(shown.counts[is_known]) if is_known.any() else 0)
            row["record"] = drawn(counts, shown.start_s, shown.interval_s)
        return row

    def _filtered(self, members: list[Epoch]) -> Iterator[Document]:
        """Turned to R and T, unless the solution used a horizontal alone."""
        sensor, attempt = members[0].id[:-1], self.attempt
        used, edited = (
            [fit for fit in fits if fit["channels"][0][:-1] == sensor]
            for fits in (attempt.used, attempt.edited)
        )
        records = list(filter(None, map(self._record, members)))
        is_turned = all(fit["component"][0] in "ZRT" for fit in used)
        bands = dict.fromkeys([self.scene.band, *filter(None, map(band_of, used + edited))])
        motions = {band: self._motions(records, band, is_turned) for band in bands}
        traces = motions[self.scene.band][1]
        sources = {letter: list(trace.channels) for letter, trace in traces.items()}
        for fit in used + edited:  # whose records may be gone by now
            sources.setdefault(fit["component"][0], fit["channels"])
        shown = {name for names in sources.values() for name in names}
        sources |= {each.id[-1]: [each.id] for each in members if each.id not in shown}
        for letter, channels in sources.items():
            own = [(fit, True) for fit in used if fit["component"][0] == letter]
            own += [(fit, False) for fit in edited if fit["component"][0] == letter]
            for fit, is_used in own or [({}, False)]:
                band, name = band_of(fit) or self.scene.band, sensor + letter
                row = self._row(name, [name, *channels], is_used, letter in traces, bool(fit))
                row |= {"unit": "m", "band_hz": [band.low_hz, band.high_hz]}
                if fit:
                    row |= {"wave": fit["component"][2:], "windows_s": [_window_s(fit)]}
                    row["fit"] = {key: fit[key] for key in _SHOWN if key in fit}
                if letter in traces:
                    times_s, turned = motions[band]
                    values_m = turned[letter].displacement_m
                    row["record"] = drawn(values_m, times_s[0], times_s[1] - times_s[0])
                yield row

    def _motions(
        self, records: list[Record], band: Band, is_turned: bool
    ) -> tuple[Array, dict[str, tracing.Trace]]:
        periods = (self.span.end_s - self.span.start_s) * band.high_hz
        count = int(np.clip(_SAMPLES_PER_PERIOD * periods, _COLUMNS, _MOST_SAMPLES))
        times_s = np.linspace(self.span.start_s, self.span.end_s, count)
        traces = [
            tracing.as_recorded(each.channel, self._displacement_m(each, band, times_s), 0)
            for each in records
        ]
        if traces and is_turned:
            with contextlib.suppress(UnusableError):
                traces = tracing.rotated(traces, self.station.path.radial_deg)
        return times_s, {trace.component: trace for trace in traces}

    def _displacement_m(self, record: Record, band: Band, times_s: Array) -> Array:
        """Gaps are bridged for the filter's sake, and then opened again."""
        is_known, own_s = np.isfinite(record.counts), record.times_s
        if is_known.sum() < 2:
            return np.full(len(times_s), np.nan)
        bridged = replace(record, counts=np.interp(own_s, own_s[is_known], record.counts[is_known]))
        onset_s = max(self.p_s - 0.05 * abs(self.p_s) - 0.5, record.start_s + record.interval_s)
        motion_m = displacement_m(bridged, band, onset_s, times_s)
        return np.where(np.interp(times_s, own_s, is_known) > 0.5, motion_m, np.nan)

    def _row(
        self,
        name: str,
        aliases: list[str],
        is_used: bool,
        has_samples: bool,
        was_fitted: bool = False,
    ) -> Document:
        """`aliases` are the names under which it may have been left out."""
        if read := self.attempt.read_channels:
            is_used = any(alias in read for alias in aliases)
        rows = [
            row for alias in dict.fromkeys(aliases) for row in self.scene.exclusions.get(alias, ())
        ]
        first = min(rows, key=lambda row: (row["reason"] in EDITED) != was_fitted, default=None)
        first = first or self._without_a_fault(has_samples)
        reason = None if is_used else first["reason"]
        return {
            "channel": name,
            "wave": "",
            "is_used": is_used,
            "reason": reason,
            "detail": first["detail"] if reason else "",
            "can_be_put_back": not is_used and reason not in _BEYOND_HELP,
            "band_hz": None,
            "windows_s": [],
            "record": None,
            "fit": None,
        }

    def _without_a_fault(self, has_samples: bool) -> Document:
        """Why a trace is unused against which nothing was recorded."""
        if not has_samples:
            return {"reason": Reason.NO_DATA, "detail": "no samples are at hand"}
        if not (self.attempt.used or self.attempt.arrivals):
            return {"reason": _NO_SOLUTION, "detail": ""}
        detail = f"{self.attempt.method} did not ask for it when this version was solved"
        return {"reason": Reason.NOT_NEEDED, "detail": detail}


def _window_s(fit: Document) -> tuple[float, float]:
    return fit["start_s"], round(fit["start_s"] + fit["interval_s"] * len(fit["observed"]), 3)


def drawn(values: Array, start_s: float, interval_s: float) -> Document | None:
    """In thousandths of the peak, with null in gaps. Of many samples, each column keeps its least
    and its greatest, so that no spike is lost."""
    if not np.isfinite(values).any():
        return None
    if (step := len(values) // _COLUMNS) > 2:
        edges = np.arange(0, len(values), step)
        ends = np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges)
        values, interval_s = np.column_stack(ends).ravel(), interval_s * step / 2
    peak = float(np.nanmax(np.abs(values)))
    shares = np.rint(1000 * values / (peak or 1)).tolist()
    samples = [None if math.isnan(share) else int(share) for share in shares]
    return {
        "start_s": float(start_s),
        "interval_s": float(interval_s),
        "peak": peak,
        "samples": samples,
    }
