"""The content of result.json, and its gist in one line."""

from service.ingest.catalogs.triggers import Trigger
from service.pipeline.offline import BundleResult
from service.pipeline.planning.plan import Decision
from service.publish import documents
from solvers.appraisal.evidence import Refusal
from solvers.records.channel import Reason

CATALOG_MECHANISM = "catalog_mechanism"


def result_file(result: BundleResult, trigger: Trigger) -> documents.Document:
    """As pages take it. `documents.for_readers` gives what is written."""
    best = result.preferred
    document = documents.solution_document(best, trigger) if best else _declined(result)
    document |= {
        "trigger": documents.trigger_document(trigger),
        "plan": [decision.summary() for decision in result.decisions],
        "other_solutions": [documents.result_document(other, trigger) for other in result.others],
    }
    if trigger.mechanism:
        document[CATALOG_MECHANISM] = trigger.mechanism.model_dump(mode="json")
    if best:
        document["provenance"] = documents.provenance(best, trigger, result.settings)
    return document


def reasons_for_declining(result: BundleResult) -> list[str]:
    return [f"{each.method}: {each.reason}" for each in _failed_attempts(result)]


def _failed_attempts(result: BundleResult) -> list[Refusal] | list[Decision]:
    """Of a result without a solution: the refusals, or else why no method was even tried."""
    return result.refusals or result.decisions


def _declined(result: BundleResult) -> documents.Document:
    # A channel that one method could not reach may have a real fault in the eyes of another.
    exclusions = sorted(
        (exclusion for each in _failed_attempts(result) for exclusion in each.exclusions),
        key=lambda each: each.reason not in (Reason.OUT_OF_RANGE, Reason.TOO_FAR_FOR_BAND),
    )
    return {
        "status": "declined",
        "reason": "; ".join(reasons_for_declining(result)),
        "excluded": documents.exclusion_rows({e.channel: e for e in exclusions}.values()),
    }


def summary_line(document: documents.Document) -> str:
    if document["status"] == "declined":
        return f"declined: {document['reason']}"
    plane = "{strike_deg:.0f}/{dip_deg:.0f}/{rake_deg:.0f}".format(**document["nodal_planes"][0])
    size = "no Mw"
    if documents.is_imported(document):
        size = f"Mw {document['mw']:.2f}" if documents.has_mw(document) else size
        return f"imported from {document['author']}: {size}, plane {plane}"
    if documents.has_mw(document):
        size = (
            f"Mw {documents.at_least(document)}{document['mw']:.2f} +/- {document['mw_sigma']:.2f}"
        )
    return (
        "{method}, grade {grade}: {size}, depth {depth_km:.0f} km, "
        "plane {plane} +/- {kagan_90_deg:.0f} deg, {fit}, {station_count} stations"
    ).format(plane=plane, size=size, fit=documents.fit_in_words(document), **document)
