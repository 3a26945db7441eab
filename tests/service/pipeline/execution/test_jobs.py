from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from service.pipeline.execution.jobs import JobBook
from service.store.database import Database
from solvers.appraisal.evidence import Refusal
from tests.support.helpers import ORIGIN, make_settings, make_trigger
from tests.support.office import Office, decision, variant


def test_every_version_is_kept_and_a_worse_one_never_replaces_a_better(office, solution):
    office.announce(make_trigger(), jobs=4)
    preferred = []
    for grade, kagan_deg in (("C", 50), ("B", 20), ("B", 28), ("A", 10)):
        office.finish(variant(solution, grade, kagan_deg))
        preferred.append(office.read(lambda e: (e.preferred_version, e.is_published)))
    assert preferred == [(1, False), (2, True), (2, True), (4, True)]
    provenance = office.read(lambda event: event.solutions[0].provenance)
    assert provenance.keys() >= {"software", "settings", "models", "channels"}
    assert len(provenance["channels"]) == 21


def test_the_result_of_a_superseded_job_is_dropped(office, solution):
    office.announce(make_trigger())
    outdated = office.next_job()
    office.announce(make_trigger(latitude=39.0))
    assert not office.book.finish(outdated, solution, try_again=False)
    assert office.read(lambda event: [job.state for job in event.jobs]) == ["superseded", "waiting"]


def with_workers(count, office, folder):
    tree = {"workers": {"processes": count}, "triggers": {"min_magnitude": 1}}
    return Office(folder, office.database, **tree)


def test_large_events_go_first(office, tmp_path):
    office = with_workers(3, office, tmp_path)
    for name, magnitude in (("small", 3.5), ("large", 6.0), ("medium", 5.0)):
        office.announce(make_trigger(name, magnitude=magnitude))
    assert [office.next_job().trigger.magnitude for _ in range(3)] == [6.0, 5.0, 3.5]


def test_the_later_jobs_of_a_large_event_go_before_small_new_events_only(
    office, tmp_path, solution
):
    office = with_workers(4, office, tmp_path)
    office.announce(make_trigger("main", magnitude=6.5), jobs=2)
    office.finish(variant(solution, mw=6.5))
    for magnitude in (3.5, 5.7, 4.5):
        time = ORIGIN - 1000 * magnitude
        office.announce(make_trigger(f"{magnitude}", magnitude=magnitude, time=time))
    assert [office.next_job().trigger.magnitude for _ in range(4)] == [5.7, 6.5, 4.5, 3.5]


def announce_sizes(office, *magnitudes, jobs=1):
    """Hours apart, so that none is another's neighbour."""
    for each in magnitudes:
        time = ORIGIN - 36000 * each
        office.announce(make_trigger(f"{each}", magnitude=each, time=time), jobs)


def test_a_small_events_job_gives_up_the_only_worker_and_keeps_its_attempts(
    office, tmp_path, solution
):
    office = with_workers(1, office, tmp_path)
    announce_sizes(office, 2.0)
    small = office.next_job()
    announce_sizes(office, 3.0)
    other = office.next_job()
    assert office.book.may_go_on(small), "the step is not worth the lost work"
    announce_sizes(office, 5.0)
    assert office.book.may_go_on(small), "the large event's records are not in yet"
    large = office.next_job()
    assert [office.book.may_go_on(each) for each in (small, other, large)] == [False, False, True]
    office.book.release(small)
    assert office.next_job() is None
    office.book.finish(large, variant(solution, mw=5), try_again=False)
    office.book.finish(other, variant(solution, mw=3), try_again=False)
    again = office.next_job()
    assert (again.job_id, again.attempt) == (small.job_id, 1)


def test_only_as_many_jobs_give_way_as_the_large_event_can_use_workers(tmp_path, office, solution):
    office = with_workers(3, office, tmp_path)
    announce_sizes(office, 1.5, 2.0, 4.2)
    running = [office.next_job() for _ in range(3)]
    announce_sizes(office, 7.0)
    large = office.next_job()
    assert [office.book.may_go_on(each) for each in running] == [True, True, False]
    for each in running[:2]:
        office.book.fail(each.job_id, each.attempt, "on purpose")
    office.book.finish(large, variant(solution, mw=7), try_again=False)
    announce_sizes(office, 6.0, jobs=5)
    office.finish(variant(solution, mw=6))
    assert office.book.may_go_on(running[2]), "refinements leave one worker free"


def test_a_small_event_in_a_swarm_waits_for_its_next_neighbours(office, tmp_path):
    office = with_workers(4, office, tmp_path)
    for name, magnitude, after_s in ("alone", 2.0, -900), ("larger", 2.6, 0), ("small", 2.1, 60):
        office.announce(make_trigger(name, magnitude=magnitude, time=ORIGIN + after_s))
    assert [job.trigger.magnitude for job in iter(office.next_job, None)] == [2.6, 2.0]
    office.now += 41
    assert office.next_job().trigger.magnitude == 2.1


def test_a_job_that_keeps_killing_the_daemon_ends_as_failed(office):
    office.announce(make_trigger())
    while office.next_job():
        office.book.recover()
    assert office.read(lambda e: [(job.state, job.attempts) for job in e.jobs]) == [("failed", 3)]


def test_a_refusal_for_want_of_data_is_tried_again_later_but_not_for_ever(office):
    office.announce(make_trigger())
    for _ in range(3):
        office.book.finish(
            office.next_job(), Refusal("regional", "no-data", "none"), try_again=True
        )
        assert office.next_job() is None
        office.now += 300
    assert office.read(lambda event: [job.state for job in event.jobs]) == ["declined"] * 3


def test_of_equal_events_the_newer_goes_first(office):
    for name, after_s in (("old", 0), ("new", 300), ("middle", 100)):
        office.announce(make_trigger(name, time=ORIGIN + after_s))
    assert [office.next_job().trigger.time - ORIGIN for _ in range(3)] == [300, 100, 0]


def test_a_batch_waits_for_live_jobs_and_pushes_nothing_about_events_that_it_adds(office, solution):
    batch = JobBook(office.database, office.settings, office.clock, "2019")
    office.intake.receive_again("test", make_trigger("past", time=ORIGIN - 9e6), "2019")
    assert office.book.pending_events() == []
    batch.enter_plan(*batch.pending_events()[0], [decision()])
    batch.enqueue(batch.waiting()[0][0])
    office.announce(make_trigger("live"))
    live = office.next_job()
    assert (batch.claim(), office.book.claim()) == (None, None)
    office.book.finish(live, variant(solution), try_again=False)
    assert batch.finish(batch.claim(), variant(solution), try_again=False)
    assert office.notices() == [("published", 1)]


def test_a_job_that_was_given_to_another_daemon_is_stored_once(office, solution):
    office.announce(make_trigger())
    first = office.next_job()
    office.book.recover(in_hand=[first.job_id])
    assert office.book.may_go_on(first)
    office.book.recover()
    second = office.next_job()
    stored = [office.book.finish(job, variant(solution), False) for job in (first, second, second)]
    assert stored == [False, True, False]


def test_writers_of_two_processes_never_claim_the_same_job(office, tmp_path, database_settings):
    office.announce(make_trigger(), jobs=40)
    office.book.release(office.next_job())
    with closing(Database(make_settings(tmp_path, database=database_settings))) as other:
        books = office.book, JobBook(other, office.settings, office.clock)
        with ThreadPoolExecutor(2) as pool:
            claims = pool.map(lambda book: [job.job_id for job in iter(book.claim, None)], books)
    assert sorted(job_id for each in claims for job_id in each) == list(range(1, 41))


def test_an_event_is_planned_again_with_our_mw_once_for_each_catalog_revision(office, solution):
    office.announce(make_trigger(), jobs=2)
    office.finish(variant(solution, mw=5.5))
    office.intake.receive("test", [make_trigger(description="a small change")])
    ((_, corrected),) = office.book.pending_events()
    assert (corrected.magnitude, corrected.own_mw) == (4.0, 5.5)
    office.plan(decision())
    office.intake.receive("test", [make_trigger(description="another")])
    job = office.next_job()
    assert (job.trigger.own_mw, [round(each.tensor.mw, 1) for each in job.earlier]) == (5.5, [5.5])
    office.book.finish(job, variant(solution, mw=6.5), try_again=False)
    assert office.book.pending_events() == []
    assert office.read(lambda event: len(event.solutions)) == 2

    office.announce(make_trigger(magnitude=4.5))
    office.finish(variant(solution, mw=5.6))
    assert office.book.pending_events()[0][1].own_mw == 5.6


def test_a_solution_that_is_not_preferred_plans_nothing_again(office, solution):
    office.solve(make_trigger(), variant(solution), variant(solution, "C", 60, mw=5.5))
    assert office.book.pending_events() == []


def test_a_solution_for_an_older_magnitude_does_not_overturn_the_catalogs_new_one(office, solution):
    office.solve(make_trigger(), variant(solution))
    office.solve(make_trigger(magnitude=6), variant(solution, "B", 20, mw=6))
    assert office.book.pending_events() == []


def test_a_method_that_builds_on_others_waits_for_those_due_no_later(office, solution):
    office.intake.receive("test", [make_trigger()])
    office.plan(
        decision("linearized", 9), decision(due_s=5), decision(due_s=9), decision(due_s=9999)
    )
    jobs = [office.next_job(), office.next_job()]
    for job, kagan_deg in zip(jobs, (14, 8), strict=True):
        assert office.next_job() is None
        office.book.finish(job, variant(solution, kagan_deg=kagan_deg), try_again=False)
    builder = office.next_job()
    assert builder.decision.method == "linearized"
    assert [each.uncertainty.kagan_90_deg for each in builder.earlier] == [8, 14]


def test_a_retry_does_not_sit_out_a_step_back_of_the_clock(office):
    office.announce(make_trigger())
    office.now += 86400
    job = office.next_job()
    office.book.fail(job.job_id, job.attempt, "on purpose")
    assert office.next_job() is None
    office.now -= 86400
    assert office.next_job().attempt == 2
