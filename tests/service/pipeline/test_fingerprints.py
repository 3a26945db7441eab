from service.cli.commands.reprocess_folder import _work
from service.pipeline.fingerprints import read_inputs, settings_digest
from tests.support.helpers import make_settings, make_trigger
from tests.support.references import double_couple, obspy_event, written


def test_settings_count_with_their_files_unless_they_have_no_part_in_solving(tmp_path):
    def digest(is_for_bundles=True, **tree):
        settings = make_settings(tmp_path, models=[{"file": "crust.nd"}], **tree)
        return settings_digest(settings, is_for_bundles)

    (tmp_path / "crust.nd").write_text("0 6 3.5 2.7")
    usual, archive = digest(), {"archives": ["sds"]}
    assert digest(workers={"processes": 7}, data_dir="elsewhere", waveforms=archive) == usual
    assert digest(False, waveforms=archive) != digest(False)
    assert digest(stations={"exclude": ["XX.A"]}) != usual
    (tmp_path / "crust.nd").write_text("0 6 3.4 2.7")
    assert digest() != usual


def test_a_result_is_stale_for_any_change_but_that_of_the_catalogs_mechanism(tmp_path):
    bundle, out, shared = tmp_path / "bundle", tmp_path / "out", {"software": "1", "settings": "1"}

    def write_event(plane=(0, 90, 0), **changes):
        event = obspy_event(make_trigger(**changes), double_couple(plane))
        (bundle / "event.xml").write_bytes(written([event]))

    def why_stale(**changes):
        return _work(bundle, out, shared | changes).why_stale()

    for folder in (bundle, out):
        folder.mkdir()
    write_event()
    (bundle / "waveforms.mseed").write_bytes(b"one")
    (out / "result.json").write_text(
        '{"status": "declined", "trigger": {"public_id": "smi:test.catalog/one"}}'
    )
    assert why_stale() == "with a result of unknown origin"  # as earlier releases left it
    work = _work(bundle, out, shared)
    work.stamp(work.stored())
    assert why_stale(software="2") == "for other software"
    assert why_stale(settings="2") == "for other settings or models"

    write_event((10, 80, 0))
    (bundle / "notes.md").write_text("Felt widely")
    work = _work(bundle, out, shared)
    work.renew_mechanism(work.stored())
    stated = read_inputs(bundle)[1][0].mechanism.tensor_use_nm
    assert (why_stale(), work.stored()["catalog_mechanism"]["tensor_use_nm"]) == ("", list(stated))

    write_event(depth_km=10)
    assert why_stale() == "for a changed bundle"
    write_event()
    (bundle / "waveforms.mseed").write_bytes(b"two")
    assert why_stale() == "for a changed bundle"
