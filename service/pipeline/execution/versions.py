"""Solutions as the rows that an event keeps of them."""

from service.config.schema import Settings
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.assessment.combining import missing_combination
from service.pipeline.assessment.doubts import Scrutiny
from service.pipeline.events.cases import case_of
from service.pipeline.execution.assignments import Assignment
from service.publish import documents
from service.publish.entries import summary_of
from service.publish.formats.quakeml.solution import Identity, solution_quakeml
from service.publish.stored import evidence_from
from service.store import tables
from solvers.appraisal.solution import Solution, combined_solution

_OF_THE_MAIN_PART = (
    "traces",
    "excluded",
    "depth_scan",
    "mechanisms",
    "models",
    "figures",
    "influences",
)


def row_of(
    assignment: Assignment, solution: Solution, inputs: documents.Document, settings: Settings
) -> tables.Solution:
    """All that needs no version, so that other writers do not wait for it."""
    trigger, overrides = assignment.trigger, assignment.overrides
    result = documents.solution_document(solution, trigger) | {"is_early": assignment.is_early}
    provenance = documents.provenance(solution, trigger, settings) | inputs
    provenance["wish"] = overrides.model_dump(mode="json") if overrides else None
    row = _row(solution, result, trigger)
    row.job_id, row.provenance = assignment.job_id, provenance
    row.waveforms = documents.waveform_rows(solution)
    row.edited_traces = documents.edited_trace_rows(solution)
    return row


def add_version(
    job: tables.Job,
    row: tables.Solution,
    solution: Solution,
    trigger: Trigger,
    settings: Settings,
    now: float,
) -> None:
    """And after it the combination that it calls for, if any."""
    row.operator = job.operator
    if job.batch:  # the row of the job is not kept for ever
        row.provenance = row.provenance | {"batch": job.batch}
    _append(job.event, row, solution, trigger, settings, now)
    _add_combination(job.event, settings, now)


def _add_combination(event: tables.Event, settings: Settings, now: float) -> None:
    """It has the job of its main part, whose kept records are the ones that it shows."""
    found = missing_combination(Scrutiny(case_of(event), settings.triggers), settings.grading)
    if found is None:
        return
    selection, trigger, main = found.selection, found.candidate.trigger, event.solutions[found.main]
    stored = {index: evidence_from(event.solutions[index].result) for index in selection.positions}
    rupture = None if selection.rupture is None else stored[selection.rupture]
    solution = combined_solution([stored[i] for i in selection.members], found.appraisal, rupture)
    result = documents.solution_document(solution, trigger)
    result["is_early"] = found.candidate.is_early
    result |= {name: main.result.get(name, []) for name in _OF_THE_MAIN_PART}
    for part, index in zip(result["parts"], selection.positions, strict=True):
        part["version"] = event.solutions[index].version
    row = _row(solution, result, trigger)
    row.job_id, row.operator = main.job_id, ""
    row.waveforms, row.provenance = main.waveforms, main.provenance
    row.edited_traces = main.edited_traces
    _append(event, row, solution, trigger, settings, now)


def _row(solution: Solution, result: documents.Document, trigger: Trigger) -> tables.Solution:
    return tables.Solution(
        method=solution.method,
        grade=solution.grade,
        mw=solution.tensor.mw,
        depth_km=solution.centroid.depth_km,
        summary=summary_of(result, documents.trigger_document(trigger)),
        result=result,
    )


def _append(
    event: tables.Event,
    row: tables.Solution,
    solution: Solution,
    trigger: Trigger,
    settings: Settings,
    now: float,
) -> None:
    row.version, row.created_at = len(event.solutions) + 1, now
    identity = Identity(settings.publisher, event.id, row.version, now)
    row.quakeml = solution_quakeml(solution, trigger, identity).decode()
    event.solutions.append(row)
