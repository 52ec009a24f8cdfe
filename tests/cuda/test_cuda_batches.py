"""Batches on streams: what the host asks for, and that the vectors stay right."""

from importlib import import_module
from itertools import groupby
from threading import Barrier

import numpy as np
import pytest

import gpus
import thermopiv
from feeding import check, on_one_thread
from recordings import WINDOWS, assert_same_vectors, stack
from thermopiv.backends import best_host, select
from thermopiv.backends.stages import Stage
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.settings import PivSettings

pytestmark = [*gpus.EMULATED, pytest.mark.usefixtures("unchecked")]


def test_only_counts_and_results_return_to_the_host(emulate):
    cuda = emulate()
    check(1, (32, 24, 16, 16))
    kinds = [call.kind for call in cuda.machine.log if call.kind != "upload"]
    assert kinds.count("launch") > 20
    assert kinds.count("wait") == 3
    # Two counts; then four values and the flags on a grid of 4 x 5, and two more counts.
    assert [call.size for call in cuda.machine.calls("download")] == [4, 4, 20 * 4 * 4, 20, 8]


def test_the_refinement_never_returns_to_the_host(emulate):
    cuda = emulate()
    thermopiv.piv(*stack(1), (32, 24, 16), backend="cuda", refine=True, uncertainty=True)
    log = [call for call in cuda.machine.log if call.kind != "upload"]
    start = max(n for n, call in enumerate(log) if call.name.endswith("::bin_image"))
    runs = [kind for kind, _ in groupby(call.kind for call in log[start:])]
    assert runs == ["launch", "download", "wait"]
    assert sum("::stage<" in call.name for call in log[start:]) > 20


def test_a_refined_pair_does_not_depend_on_its_batch(emulate):
    emulate()
    a, b = stack(5).astype(np.float32)
    a[1], b[3] = np.nan, 7
    mask = np.zeros(a.shape[1:], bool)
    mask[:14, 30:] = True
    settings = PivSettings(windows=WINDOWS, refine=True, uncertainty=True)
    correlator = Correlator(settings, mask.shape, select("cuda"), mask)
    together = correlator(a, b).arrays  # as two, two and one
    assert np.mean(together["flag"][::2] == 0) > 0.5
    for pair in (0, 2):
        for name, alone in correlator(a[pair : pair + 1], b[pair : pair + 1]).arrays.items():
            np.testing.assert_array_equal(together[name][pair], alone[0], err_msg=name)


def test_a_frame_beyond_the_stages_indices_is_refused(emulate, monkeypatch):
    emulate()
    operations = import_module("thermopiv.backends.cuda.operations")
    monkeypatch.setattr(operations, "_MOST_FLOATS", stack(1).size - 1)
    with pytest.raises(ValueError, match="too large"):
        thermopiv.piv(*stack(1), WINDOWS, backend="cuda", refine=True)


def test_two_streams_overlap_through_pinned_buffers(emulate, monkeypatch):
    cuda = on_one_thread(emulate(), monkeypatch)
    check(4)
    log = cuda.machine.log
    results = [n for n, call in enumerate(log) if (call.kind, call.name) == ("download", "pinned")]
    queued = {log[n].stream for n in results}
    assert len(queued) == 2
    assert all(stream.ptr for stream in queued)
    meanwhile = log[results[0] : results[-1]]
    assert log[results[0]].stream not in {call.stream for call in meanwhile if call.kind == "wait"}
    uploads = cuda.machine.calls("upload")
    assert [call.size for call in uploads].count(stack(4)[0, :2].nbytes) == 4  # still 16 bit
    assert {call.name for call in uploads} == {"pinned"}
    assert len(results) == 2 * 3


def test_the_next_batch_starts_while_one_waits_for_its_counts(emulate):
    both = Barrier(2, timeout=20)

    def work(_, a, b):
        both.wait()
        return (a,)

    emulate().backend.run(work, *stack(4), lambda *_: None)


def test_a_search_that_finds_nothing_brings_no_vectors_to_the_host(emulate):
    cuda, (a, b) = emulate(), stack(1, (96, 128)).copy()
    b[:, 20:70, 40:90] = b[:, 69:19:-1, 40:90]
    field = thermopiv.piv(a, b, (48, 24, 16), backend="cuda")
    assert f"thermopiv::stage<{Stage.KEEP_HIGHER:d}>" in {c.name for c in cuda.machine.log}
    waited = [call.size for call in cuda.machine.calls("download") if call.name == "pageable"]
    assert max(waited) < field.flag.size  # a byte for each of the checked pass's windows


def test_a_stream_waits_for_tables_that_another_uploads(emulate):
    cuda = emulate()
    tables, table = cuda.backend.devices[0].tables, np.arange(3)
    for _ in range(2):
        with cuda.cupy.cuda.Stream(non_blocking=True) as stream:
            (uploaded,) = tables.of(table, lambda: (table,))
    assert list(uploaded.get(stream)) == [0, 1, 2]
    assert len(cuda.machine.calls("upload")) == 1


def test_the_fft_route_on_two_streams(emulate):
    cuda = emulate()
    cuda.backend.devices[0].launch.shared_limit = 45 << 10  # just enough for `prepare`
    import_module("thermopiv.backends.cuda.correlation")._TILE_BYTES_AT_ONCE = 3 * 8 * 96 * 64
    a, b = stack(4, (70, 150))
    windows = ((96, 64),)
    expected = thermopiv.piv(a, b, windows, backend=best_host().name)
    assert_same_vectors(thermopiv.piv(a, b, windows, backend="cuda"), expected)
    assert len({call.stream for call in cuda.machine.calls("fft")}) == 2
    assert len(cuda.machine.calls("fft")) == 8  # two batches, two parts, two transforms


def ensemble_of(frames, backend):
    return thermopiv.piv(*frames, (16, 16), ensemble=True, backend=backend)


def test_an_ensemble_keeps_its_total_on_the_device_whatever_the_batches(emulate):
    cuda = emulate()
    frames = np.tile(stack(4), (1, 2, 1, 1))
    field = ensemble_of(frames, "cuda")
    assert_same_vectors(field, ensemble_of(frames, best_host().name))
    adding = [call for call in cuda.machine.calls("launch") if "add_fused" in call.name]
    assert len({call.stream for call in adding}) > 1
    totals = [call.size for call in cuda.machine.calls("download") if call.size > 10_000]
    assert totals == [20 * 4 * (17 * 17 + 8), 20 * 4 * (13 * 13 + 8)]
    emulate(largest_pinned=10 << 10)
    assert ensemble_of(frames, "cuda").identical(field)


def test_a_stream_waits_for_the_batch_that_another_adds(emulate):
    cuda = emulate()
    totals = import_module("thermopiv.backends.cuda.totals")
    order = []

    def add(_operations, a, _b, _total):
        cuda.cupy.cuda.get_current_stream()._defer(lambda: order.append(a))

    total = totals.RunningTotal(add, (3,))
    for batch in range(2):
        with cuda.cupy.cuda.Stream(non_blocking=True) as stream:
            total.add(cuda.backend.devices[0], slice(None), batch, None)
    stream.synchronize()
    assert order == [0, 1]


def test_a_batch_that_runs_out_of_memory_is_added_to_an_ensemble_once(emulate, monkeypatch):
    cuda = emulate()
    correlation = import_module("thermopiv.backends.cuda.correlation")
    monkeypatch.setattr(correlation, "fused_block", lambda *_: correlation.Block(0, 0, 2**30))
    transforms, turns = cuda.backend.devices[0].transforms, iter(range(1000))
    fft2 = transforms.fft2

    def failing(values):
        if next(turns) in (2, 16):  # in each pass, after the first pair of a batch
            raise cuda.cupy.cuda.memory.OutOfMemoryError(0, 0)
        return fft2(values)

    monkeypatch.setattr(transforms, "fft2", failing)
    assert_same_vectors(ensemble_of(stack(5), "cuda"), ensemble_of(stack(5), best_host().name))
