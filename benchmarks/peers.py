"""Us beside the peers that pip installs, in one run, with a check that the answers agree.

pip install '.[bench]'
python -m benchmarks.peers [CONTEST...]

On two cores a peer uses two threads for one job. We run two jobs side by side, as the daemon's
workers do, and count half the time. The contest `skhash` runs only if it is named; see its module.
"""

import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import obspy
from obspy.clients.seedlink.slpacket import SLPacket
from threadpoolctl import threadpool_limits

from benchmarks import peers_skhash
from benchmarks.plain_inversion import plain_inversion, regional_fit
from benchmarks.tables import print_head, print_row
from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.miniseed import read_header, split_records
from service.ingest.waveforms.segments import join
from solvers.earth.layered import Layer, LayeredModel
from solvers.greens.interface import FUNCTION_NAMES, FrequencyGrid
from solvers.greens.modes.summation import ModalSum
from solvers.greens.modes.table import find_modes
from solvers.greens.wavenumber.integration import CompleteWavefield
from solvers.inversion.least_squares import correlate, solve_with_shifts
from solvers.records.filters import Band, displacement_m
from tests.support.shared_data import EVENTS, bundle, misfit, oracle_model
from tests.support.surface_wave_cases import real_problem

DEPTHS_KM = np.linspace(3, 30, 10) + 0.01
DISTANCES_KM = np.linspace(30, 600, 20)
SAMPLES = 512
EVENT = "illinois-2008-04-18"


@dataclass(frozen=True)
class Contest:
    """`theirs` takes a number of threads; `difference` takes both answers."""

    peer: str
    ours: object
    theirs: object
    difference: object
    has_threads: bool = False
    repeats: int = 5


def elastic_crust():
    """The peer's Q has another reference frequency, which would blur the comparison."""
    return LayeredModel("crust", tuple(Layer(*row[:4]) for row in oracle_model("crust").table))


def _pygrt(folder):
    import pygrt

    np.savetxt(folder / "crust", elastic_crust().table[:, :4])
    return pygrt.PyModel1D(grn=folder / "grn", modelpath=folder / "crust")


def _against_pygrt(ours, folder):
    """The worst depth and distance, low-passed. Its unit is 1e-15 m / N m; its signs are its own."""
    theirs = np.zeros_like(ours)
    for place in (folder / "grn").glob("crust_*"):
        depth_km, _, distance_km = map(float, place.name.split("_")[1:])
        at = np.abs(DEPTHS_KM - depth_km).argmin(), np.abs(DISTANCES_KM - distance_km).argmin()
        theirs[at] = [
            obspy.read(place / f"{n[1:]}{n[0]}.sac")[0].data * 1e-15 for n in FUNCTION_NAMES
        ]
    theirs *= np.sign((ours * theirs).sum(axis=(0, 1, 3), keepdims=True))
    transfer = Band(0.02, 0.15).transfer(np.fft.rfftfreq(4 * SAMPLES))
    pair = np.fft.irfft(np.fft.rfft([ours, theirs], 4 * SAMPLES) * transfer)[..., :400]
    return misfit(*pair.reshape(2, len(DEPTHS_KM), len(DISTANCES_KM), -1)).max()


def complete_wavefield(folder):
    grid = FrequencyGrid(SAMPLES * 5 // 4, 1)  # only four fifths of our period are good

    def ours():
        spectra = CompleteWavefield(elastic_crust()).spectra(DEPTHS_KM, DISTANCES_KM, grid)
        return grid.to_time(spectra)[..., :SAMPLES]

    def theirs(threads):
        where = {"depsrc": DEPTHS_KM, "deprcv": 0, "dists": DISTANCES_KM, "gf_source": ["EX", "DC"]}
        _pygrt(folder).greenfn(
            **where, nt=SAMPLES, dt=1.0, keepAllFreq=True, nthreads=threads, print_log=False
        )
        return folder

    return Contest("pygrt-kit", ours, theirs, _against_pygrt, has_threads=True, repeats=1)


def modal_sum(folder):
    grid = FrequencyGrid(SAMPLES, 1)

    def ours():
        engine = ModalSum(elastic_crust(), far_field=True)
        return grid.to_time(engine.spectra(DEPTHS_KM, DISTANCES_KM, grid))

    def theirs(threads):
        model, options = (
            _pygrt(folder),
            {"all_modes": True, "nthreads": threads, "print_log": False},
        )
        for wave in "RL":
            options["phase_path"] = folder / f"{wave}.nc"
            model.eigenv(wtype=wave, freqs=(1 / SAMPLES, 0.5, 1 / SAMPLES), **options)
            model.modsum(
                depsrc=DEPTHS_KM, deprcv=0, dists=DISTANCES_KM, gf_source=["EX", "DC"], **options
            )
        return folder

    return Contest("pygrt-kit", ours, theirs, _against_pygrt, has_threads=True, repeats=3)


def dispersion(folder):
    """We also find every other mode, its group velocity and its attenuation."""
    from disba import PhaseDispersion

    periods_s, model = np.geomspace(2, 100, 100), elastic_crust()
    cases = list(product(("love", "rayleigh"), range(5)))

    def ours():
        return {
            wave: find_modes(model, wave, 1 / periods_s).phase_km_s for wave in ("love", "rayleigh")
        }

    def theirs(threads):
        curves = PhaseDispersion(*model.table[:, :4].T, dc=0.001)
        return [curves(periods_s, mode, wave) for wave, mode in cases]

    def difference(tables, curves):
        ratios = [
            tables[c.wave][np.searchsorted(periods_s, c.period), c.mode] / c.velocity
            for c in curves
        ]
        return np.abs(np.concatenate(ratios) - 1).max()

    return Contest("disba", ours, theirs, difference)


def ingest(folder):
    """From packets to an SDS tree."""
    records = [
        record for _, record in split_records((EVENTS / EVENT / "waveforms.mseed").read_bytes())
    ]

    def ours():
        buffer = Buffer(Path(tempfile.mkdtemp(dir=folder)))
        for record in records:
            buffer.append(read_header(record), record)
        return max(buffer.latest_by_channel().values())

    def theirs(threads):
        target, latest = Path(tempfile.mkdtemp(dir=folder)), 0
        for record in records:
            trace = SLPacket(b"SL000001" + record, 0).get_trace()
            with (target / trace.id).open("ab") as file:
                file.write(record)
            latest = max(latest, trace.stats.endtime.timestamp)
        return latest

    return Contest("ObsPy", ours, theirs, lambda a, b: abs(a - b))


def response_removal(folder):
    """From counts to band-passed displacement at 1 Hz."""
    event, band, times_s = bundle(EVENT), Band(0.02, 0.05), np.arange(0, 400.0)
    origin, channels = (
        event.trigger.time,
        {e.id: e.channel for e in event.inventory.at(event.trigger.time)},
    )
    inventory, stream = (
        obspy.read_inventory(EVENTS / EVENT / "stations.xml"),
        obspy.read(EVENTS / EVENT / "waveforms.mseed"),
    )
    segments = {segment.channel: segment for segment in event.segments}

    def ours():
        return np.array(
            [
                displacement_m(join(channels[t.id], [segments[t.id]], origin), band, 0, times_s)
                for t in stream
            ]
        )

    def theirs(threads):
        copy = stream.copy().remove_response(
            inventory, output="DISP", water_level=None, pre_filt=(0.003, 0.006, 0.08, 0.11)
        )
        copy.filter("highpass", freq=band.low_hz).filter("lowpass", freq=band.high_hz)
        return np.array(
            [np.interp(times_s, t.times(reftime=obspy.UTCDateTime(origin)), t.data) for t in copy]
        )

    return Contest("ObsPy", ours, theirs, lambda a, b: np.median(misfit(a, b)))


def least_squares(folder):
    """Depth, centroid time and station shifts, on the same Green's functions."""
    fit = regional_fit(real_problem(EVENT))

    def ours():
        data = fit.data
        terms = correlate(
            data.observed.records, data.observed.tapers, data.kernels, data.limits.lags
        )
        found = solve_with_shifts(
            terms, fit.trace_weights, data.groups, data.limits, fit.constraint
        )
        return found.coefficients[found.misfit.argmin()]

    return Contest("a plain NumPy loop", ours, lambda threads: plain_inversion(fit), misfit)


CONTESTS = {
    f.__name__: f
    for f in (complete_wavefield, modal_sum, dispersion, ingest, response_removal, least_squares)
}


def timed(work, repeats):
    """The shortest of several runs, and the answer."""
    runs = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
        runs.append(time.perf_counter() - started)
    return min(runs), answer


def two_at_once(work):
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda _: work(), range(2)))


def main(names):
    print_head("Task", "Peer", "Cores", "Ours, s", "Peer, s", "Times as fast", "Difference")
    for name in names:
        with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1, "blas"):
            contest = CONTESTS[name](Path(scratch))
            our_s, our_answer = timed(contest.ours, 5)
            for cores in (1, 2) if contest.has_threads else (1,):
                if cores == 2:
                    our_s = timed(partial(two_at_once, contest.ours), 3)[0] / 2
                their_s, their_answer = timed(partial(contest.theirs, cores), contest.repeats)
                figures = f"{our_s:.2g}", f"{their_s:.3g}", f"{their_s / our_s:.0f}"
                difference = contest.difference(our_answer, their_answer)
                title = name.replace("_", " ").capitalize()
                print_row(title, contest.peer, cores, *figures, f"{difference:.1e}")
                if not difference < 0.1:
                    raise SystemExit(f"the answers of {name} disagree")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    chosen = sys.argv[1:] or CONTESTS
    if in_process := [name for name in chosen if name != "skhash"]:
        main(in_process)
    if "skhash" in chosen:
        peers_skhash.main()
