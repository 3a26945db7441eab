"""A calibration as settings and model files, and what its report shows."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from service.ingest.earth.nd_format import format_nd
from service.ingest.solved_events import SolvedEvent, format_solved_events
from service.publish.documents import Document
from solvers.calibration import figures
from solvers.calibration.clusters import (
    LEAST_EVENTS,
    Cluster,
    mean_misfit,
    polygon_around,
    pooled_log_gains,
)
from solvers.calibration.small_earthquakes import LEAST_EXAMPLES, MEASURES, Examples
from solvers.calibration.training import Trained
from solvers.records.terms import Curve

SETTINGS_FILE, REPORT_FILE, MODEL_FILES = "calibration.toml", "report.html", "cluster-{}.nd"
SOLVED_EVENTS_FILE = "solved-events.json"

_SOURCE_MARGIN_KM, _PATH_MARGIN_KM = 75.0, 50.0
_HEADING = """\
# Written by 'quaketensor calibrate'; report.html says how well it fits.
# Use it with --config, or copy it into your configuration, ahead of your own [[models]].
# Relative paths count from the file that holds them.
"""
_NOTHING = "# Nothing is recommended: see report.html.\n"

_Table = tuple[str, dict[str, Any]]


@dataclass(frozen=True)
class Calibration:
    """`unused` gives the reason for each event that could not serve."""

    clusters: Sequence[Cluster]
    small_events: Sequence[SolvedEvent]
    examples: Examples
    unused: dict[str, str]

    @property
    def is_recommended(self) -> bool:
        """Whether any part of it is."""
        return bool(self.recommended) or self.examples.is_recommended

    @cached_property
    def recommended(self) -> dict[str, tuple[Cluster, Trained]]:
        """By the name of the model's file."""
        return {
            MODEL_FILES.format(number): (cluster, cluster.trained)
            for number, cluster in enumerate(self.clusters, 1)
            if cluster.trained and cluster.is_recommended
        }

    @cached_property
    def log_gains(self) -> dict[str, Curve]:
        return dict(sorted(pooled_log_gains(self.clusters).items()))

    @cached_property
    def _fingerprints(self) -> dict[str, str]:
        quakes = (quake for cluster in self.clusters for quake in cluster.quakes)
        return {channel: value for quake in quakes for channel, value in quake.fingerprints.items()}

    def files(self) -> dict[str, str]:
        """All but the report."""
        files = {name: format_nd(trained.model) for name, (_, trained) in self.recommended.items()}
        entries = [*self._models(), *self._gains(), *self._delays()]
        if self.examples.is_recommended:
            files[SOLVED_EVENTS_FILE] = format_solved_events(self.small_events)
            entries.append(("solved_events", {"file": SOLVED_EVENTS_FILE}))
        tables = [
            f"\n[[{name}]]\n"
            + "".join(f"{key} = {json.dumps(v, ensure_ascii=False)}\n" for key, v in values.items())
            for name, values in entries
        ]
        return files | {SETTINGS_FILE: _HEADING + "".join(tables) if tables else _NOTHING}

    def _models(self) -> list[_Table]:
        """The paths that were measured come first, and then all others in the same area."""
        measured, areas = [], []
        for file, (cluster, _) in self.recommended.items():
            sources = [quake.event.place for quake in cluster.quakes]
            places = {name: at for quake in cluster.quakes for name, at in quake.places.items()}
            trust = {"good_to_hz": cluster.good_to_hz} if cluster.good_to_hz else {}
            around = polygon_around(sources, _SOURCE_MARGIN_KM)
            measured.append({"file": file, "polygon": around, "stations": sorted(places)} | trust)
            area = polygon_around([*sources, *places.values()], _PATH_MARGIN_KM)
            areas.append({"file": file, "polygon": area})
        return [("models", values) for values in measured + areas]

    def _term(self, channel: str, curve: Curve) -> dict[str, Any]:
        fingerprint = self._fingerprints[channel]
        return {"channel": channel, "fingerprint": fingerprint, "periods_s": curve.periods_s}

    def _gains(self) -> Iterator[_Table]:
        for channel, curve in self.log_gains.items():
            factors = np.exp(curve.values).round(3).tolist()
            yield "station_gains", self._term(channel, curve) | {"factors": factors}

    def _delays(self) -> Iterator[_Table]:
        for file, (cluster, trained) in self.recommended.items():
            observed = (each for quake in cluster.quakes for each in quake.observed.values())
            traces = (trace for each in observed for trace in each.traces)
            channels = {trace.station: trace.channels[0] for trace in traces}
            delays_s = trained.terms.delays_s if cluster.has_useful_terms else {}
            for (station, wave), curve in sorted(delays_s.items()):
                values = {"model": file, "wave": wave, "delays_s": curve.values}
                yield "station_delays", self._term(channels[station], curve) | values

    def recommendations(self) -> list[str]:
        """A sentence for each cluster, and one for the small earthquakes."""
        sentences = [_recommendation(number, each) for number, each in enumerate(self.clusters, 1)]
        return [*sentences, _of_examples(self.examples)] if self.small_events else sentences

    def document(self) -> Document:
        before, after = np.nan_to_num([self.examples.before, self.examples.after]).tolist()
        gains = [
            {"channel": channel, "periods_s": curve.periods_s}
            | {"factors": np.exp(curve.values).tolist()}
            for channel, curve in self.log_gains.items()
        ]
        return {
            "is_recommended": self.is_recommended,
            "recommendations": self.recommendations(),
            "clusters": [_cluster_document(cluster) for cluster in self.clusters],
            "measures": MEASURES,
            "small_events": list(zip(self.examples.by_name, before, after, strict=True)),
            "gains": gains,
            "unused": self.unused,
        }


def _fit_percent(misfits: Sequence[dict[Any, float]]) -> float:
    return 100 * (1 - mean_misfit(misfits))


def _recommendation(number: int, cluster: Cluster) -> str:
    count = len(cluster.quakes)
    subject = f"Cluster {number}, {count} event{'s' * (count > 1)}"
    if not cluster.left_out:
        return (
            f"{subject}: not fitted, as it takes {LEAST_EVENTS} to test a model on events left out."
        )
    before, after = _fit_percent([e.before for e in cluster.left_out]), _fit_percent(cluster.after)
    fits = f"events left out fit {before:.0f} % before and {after:.0f} % after"
    if not cluster.is_recommended:
        verdict = "That is no clear improvement to a good fit, so nothing is recommended"
        return f"{subject}: {fits}. {verdict}."
    advice = "model and station terms are" if cluster.has_useful_terms else "model alone is"
    reach = f" They fit well up to {cluster.good_to_hz:g} Hz." if cluster.good_to_hz else ""
    return f"{subject}: {fits}.{reach} The {advice} recommended."


def _of_examples(examples: Examples) -> str:
    count, shares = len(examples.by_name), examples.shares_left
    subject = f"Direct waves of {count} small event{'s' * (count > 1)}"
    if len(shares) < LEAST_EXAMPLES:
        return f"{subject}: not recommended, as it takes {LEAST_EXAMPLES} that are well recorded."
    left = f"the terms leave {np.median(shares):.0%} of the stations' scatter in events left out"
    advice = "They are recommended" if examples.is_recommended else "That is no clear improvement"
    return f"{subject}: {left}. {advice}."


def _cluster_document(cluster: Cluster) -> Document:
    rows = [
        [each.name, *(_fit_percent([m]) for m in (each.before, each.with_model, each.with_terms))]
        for each in cluster.left_out
    ]
    delays_s = cluster.trained.terms.delays_s if cluster.trained else {}
    return {
        "events": [quake.name for quake in cluster.quakes],
        "start": cluster.trained and cluster.trained.start.name,
        "figures": [asdict(figure) for figure in figures.of_cluster(cluster)],
        "left_out": rows,
        "delays": [
            {"station": station, "wave": wave, **asdict(curve)}
            for (station, wave), curve in sorted(delays_s.items())
        ],
    }
