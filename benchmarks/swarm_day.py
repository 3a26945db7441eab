"""A day of small earthquakes on one network, made from the real records of Ridgecrest."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import resample_poly
from scipy.signal.windows import tukey

from service.clock import parse_time
from service.ingest.bundles import Bundle
from service.ingest.catalogs.triggers import Trigger
from service.ingest.waveforms.sds import DAY_S, day_file
from service.ingest.waveforms.segments import Segment, encode_miniseed
from tests.support.helpers import moved
from tests.support.shared_data import bundle

SMALL = [f"ridgecrest-2019-07-07-{at}" for at in ("2218", "0542", "1129", "0644", "1744", "0448")]
"""All that are under M 3, the smallest first. The first also gives the stations and the noise."""
LARGE = "ridgecrest-2019-07-05-1107"
EVENTS_A_DAY = 2000
LEAST_MAGNITUDE = 1.5
START = parse_time("2019-07-08T00:10:00Z")

_MARGIN_S = 400.0
_NOISE_S, _NOISE_GAIN = 25.0, 0.1  # events are scaled down, and should stay as clear as they were


@dataclass(frozen=True)
class Copy:
    """A real earthquake at another time, and with the moment of another magnitude."""

    real: Bundle
    trigger: Trigger

    @property
    def gain(self):
        return 10 ** (1.5 * (self.trigger.magnitude - self.real.trigger.magnitude))


def copy_of(real, name, time, magnitude):
    trigger = moved(real.trigger, name=name, magnitude=magnitude, picks=(), neighbours=())
    return Copy(real, trigger.model_copy(update={"time": round(time, 1)}))


def small_events(count):
    """Return them in order, at random times, and with the magnitudes of Gutenberg and Richter for
    b = 1. Each is made from one of the two real ones that are next larger."""
    chance, reals = np.random.default_rng(1), [bundle(name) for name in SMALL]
    span = reals[-1].trigger.magnitude - LEAST_MAGNITUDE
    times = START + np.sort(chance.uniform(0, count * DAY_S / EVENTS_A_DAY, count))
    magnitudes = LEAST_MAGNITUDE - np.log10(chance.uniform(10**-span, 1, count))
    copies = []
    for number, (time, magnitude) in enumerate(zip(times, magnitudes, strict=True)):
        larger = [each for each in reals if each.trigger.magnitude >= magnitude][:2]
        real = larger[chance.integers(len(larger))]
        copies.append(copy_of(real, f"small-{number}", float(time), round(float(magnitude), 2)))
    return copies


def write_archive(root, copies):
    """Write unbroken SDS files, in which the events' records are added to each other and to noise."""
    start, end = START - _MARGIN_S, max(each.trigger.time for each in copies) + _MARGIN_S
    for quiet in bundle(SMALL[0]).segments:
        step_s = quiet.interval_s
        noise = quiet.counts[: round(_NOISE_S / step_s)]
        noise = _NOISE_GAIN * (noise - noise.mean())
        counts = np.resize(np.concatenate([noise, noise[::-1]]), round((end - start) / step_s))
        waves = {}
        for copy in copies:
            if (name := copy.real.folder) not in waves:
                waves[name] = _tapered_waves(copy.real, quiet.channel, step_s)
            for after_origin_s, wave in waves[name]:
                first = round((copy.trigger.time + after_origin_s - start) / step_s)
                counts[first : first + len(wave)] += copy.gain * wave
        _write_days(root, Segment(quiet.channel, start, step_s, counts.round().astype(np.int32)))


def _tapered_waves(real, channel, step_s):
    """Return each of the channel's segments with the time of its start after the origin."""
    waves = []
    for segment in (each for each in real.segments if each.channel == channel):
        wave = segment.counts - np.median(segment.counts)
        wave = resample_poly(wave, round(segment.interval_s / step_s), 1)
        waves.append((segment.start - real.trigger.time, wave * tukey(len(wave), 0.3)))
    return waves


def _write_days(root, segment):
    midnight = (segment.start // DAY_S + 1) * DAY_S
    today = round((midnight - segment.start) / segment.interval_s)
    for start, counts in (
        (segment.start, segment.counts[:today]),
        (midnight, segment.counts[today:]),
    ):
        if len(counts):
            path = day_file(root, segment.channel, start)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(encode_miniseed([replace(segment, start=start, counts=counts)]))
