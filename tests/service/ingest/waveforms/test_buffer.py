import io

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.clients.filesystem.sds import Client as SdsClient

from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.miniseed import read_header, split_records
from service.ingest.waveforms.sds import day_file, read_sds
from service.ingest.waveforms.segments import Request, encode_miniseed, join, still_missing
from service.ingest.waveforms.sources import WaveformSources
from service.replay.fdsn_server import FdsnReplay
from service.replay.simulation import BROADBAND, three_components
from service.replay.tape import Tape
from solvers.earth.geometry import Place
from tests.support.helpers import ORIGIN, make_settings, ramp

MIDNIGHT = ORIGIN + 43200
CHANNEL = three_components("XX.AAA..HH", Place(0, 0), 20, BROADBAND)[0]


def records(segment):
    return list(split_records(encode_miniseed([segment])))


def filled(folder, entries):
    buffer = Buffer(folder)
    for header, record in entries:
        buffer.append(header, record)
    return buffer


def counts_in(folder, segment):
    pieces = read_sds(folder, Request(segment.channel, segment.start, segment.end))
    return join(CHANNEL, pieces, 0).counts


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize(("rate_hz", "length"), [(100, 512), (0.1, 4096), (19.99987, 256)])
def test_headers_read_as_obspy_reads_them(byteorder, rate_hz, length):
    trace = obspy.Trace(np.arange(9, dtype=np.int32), {"sampling_rate": rate_hz})
    trace.id, trace.stats.starttime = "XX.AAA.00.HHZ", obspy.UTCDateTime(ORIGIN + 0.123456)
    trace.write(output := io.BytesIO(), "MSEED", reclen=length, byteorder=byteorder)
    header = read_header(output.getvalue())
    assert (header.channel, header.length) == (trace.id, length)
    expected = (ORIGIN + 0.123456, trace.stats.endtime.timestamp)
    assert (header.start, header.end) == pytest.approx(expected, abs=2e-6, rel=0)


@given(st.integers(0, 63), st.binary(min_size=1, max_size=8))
def test_a_damaged_header_is_refused_or_still_safe_as_a_file_name(offset, junk):
    record = records(ramp())[0][1]
    try:
        header = read_header(record[:offset] + junk + record[offset + len(junk) :])
    except ValueError:
        return
    assert "/" not in header.channel
    assert len(header.channel.split(".")) == 4


def test_the_buffer_is_an_sds_tree_that_obspy_reads_across_midnight(tmp_path):
    segment = ramp(start=MIDNIGHT - 30)
    filled(tmp_path, records(segment))
    span = obspy.UTCDateTime(segment.start), obspy.UTCDateTime(segment.end)
    (trace,) = SdsClient(str(tmp_path)).get_waveforms("XX", "AAA", "", "HHZ", *span)
    assert (trace.data == segment.counts).all()
    assert (counts_in(tmp_path, segment) == segment.counts).all()


def test_late_and_repeated_records_are_stored_once(tmp_path):
    entries = records(ramp())
    buffer = filled(tmp_path, [*entries[:2], *entries[3:], entries[2], *entries])
    assert day_file(tmp_path, CHANNEL.id, ORIGIN).stat().st_size == 512 * len(entries)
    assert (counts_in(tmp_path, ramp()) == ramp().counts).all()
    assert buffer.gaps == {"XX.AAA": 1}


def test_a_restart_mends_a_torn_write_and_knows_where_it_was(tmp_path):
    entries = records(ramp())
    filled(tmp_path, entries[:4])
    with day_file(tmp_path, CHANNEL.id, ORIGIN).open("ab") as file:
        file.write(entries[4][1][:200])
    assert Buffer(tmp_path).latest(CHANNEL.id) == entries[3][0].end
    filled(tmp_path, entries)
    assert (counts_in(tmp_path, ramp()) == ramp().counts).all()


def test_a_corrupt_record_is_a_gap_and_no_more(tmp_path):
    entries = records(ramp())
    header, record = entries[2]
    filled(tmp_path, [*entries[:2], (header, record[:64] + b"\xff" * 448), *entries[3:]])
    lost = np.isnan(counts_in(tmp_path, ramp())).sum()
    assert lost == round((header.end - header.start) * 20) + 1


def test_retention_removes_only_whole_old_days(tmp_path):
    buffer = filled(tmp_path, records(ramp(start=MIDNIGHT - 30)))
    buffer.prune(before=MIDNIGHT - 1)
    assert len(list(tmp_path.rglob("XX.*"))) == 2
    buffer.prune(before=MIDNIGHT + 1)
    assert list(tmp_path.rglob("XX.*")) == [day_file(tmp_path, CHANNEL.id, MIDNIGHT)]


def test_holes_are_filled_from_the_archive_and_then_dataselect(tmp_path):
    streamed, unstreamed = ramp(), ramp("XX.BBB..HHZ")
    entries, tape = records(streamed), Tape(lambda: ORIGIN + 999)
    tape.add_records(entries[4][1] + encode_miniseed([unstreamed]))
    filled(tmp_path / "data/buffer", entries[:2] + entries[5:])
    filled(tmp_path / "archive", entries[2:4])
    requests = [Request(s.channel, s.start, s.end) for s in (streamed, unstreamed)]
    with FdsnReplay(tape) as server:
        waveforms = {"archives": ["archive"], "dataselect": [{"url": server.url}]}
        sources = WaveformSources(make_settings(tmp_path, waveforms=waveforms))
        gathered = sources.gather(requests)
    assert (still_missing(requests, gathered.segments), gathered.failures) == ([], [])
    own = [segment for segment in gathered.segments if segment.channel == CHANNEL.id]
    assert (join(CHANNEL, own, 0).counts == streamed.counts).all()

    without_service = sources.gather(requests)
    assert len(without_service.failures) == 1
    assert len(still_missing(requests, without_service.segments)) == 2
