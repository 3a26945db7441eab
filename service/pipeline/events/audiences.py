"""What each push target holds of an event, and so what it must hear next.

A target's filter decides only whether it first hears of a solution. From then on it hears of every
revision, until the solution is withdrawn.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.config.outputs import PushTarget
from service.pipeline.events.journal import Past
from service.publish.documents import has_mw
from service.publish.entries import Standing
from service.store.tables import Delivery, Event, Solution
from solvers.earth.geometry import Place, inside_polygon

_NO_MW_LEFT = "only a mechanism without an Mw remains"
_BEFORE_A_RESTORE = "it was withdrawn before the database was restored"


@dataclass(frozen=True)
class Holding:
    """The last that a target heard. If it `is_presumed`, the target may have heard nothing: it then
    gets a withdrawal, which does no harm, but no solution that its filter refuses."""

    standing: Standing
    is_presumed: bool = False


@dataclass(frozen=True)
class News:
    """How an event now stands. With `is_repeated`, targets hear it even if they may know it."""

    standing: Standing
    solution: Solution
    is_repeated: bool

    @property
    def has_mw(self) -> bool:
        return has_mw(self.solution.summary)

    def withdrawal_of(self, held: Standing | None) -> Standing | None:
        """Return the withdrawal of what a reader holds, unless it has heard as much."""
        now = self.standing
        if held is None:
            return None
        if held.withdrawal and held.is_deleted == now.is_deleted and not self.is_repeated:
            return None
        withdrawn = now if now.version == held.version else held
        return replace(
            withdrawn, withdrawal=now.withdrawal or _NO_MW_LEFT, is_deleted=now.is_deleted
        )


def is_of_interest(target: PushTarget, solution: Solution) -> bool:
    """By size and place. A mechanism without an Mw is stored with the catalog's magnitude."""
    if target.min_magnitude is not None and round(solution.mw, 2) < target.min_magnitude:
        return False
    trigger = solution.summary["trigger"]
    epicentre = Place(trigger["latitude"], trigger["longitude"])
    return not target.polygon or bool(inside_polygon(epicentre, target.polygon))


def _passes_filter(target: PushTarget, news: News) -> bool:
    if target.reviewed_only and not news.standing.is_reviewed:
        return False
    return news.standing.grade in target.grades and is_of_interest(target, news.solution)


def _to_tell(
    target: PushTarget, holding: Holding | None, news: News, is_quiet: bool
) -> Standing | None:
    standing = news.standing
    if standing.withdrawal or not (news.has_mw or target.without_mw):
        return news.withdrawal_of(holding.standing if holding else None)
    if is_quiet:
        return None
    if holding is None or holding.is_presumed or holding.standing.withdrawal:
        is_ripe = standing.is_final or not target.final_only
        return standing if is_ripe and _passes_filter(target, news) else None
    # A final solution stays with such a target until the next final one, or a withdrawal.
    is_waiting = target.final_only and holding.standing.is_final and not standing.is_final
    return None if is_waiting else standing


def notify_targets(
    session: Session,
    event: Event,
    news: News,
    targets: Sequence[PushTarget],
    *,
    lost: Past,
    is_journal_lost: bool,
    now: float,
) -> None:
    """Put a notice into the outbox for each target that must hear the news, before the event's row
    takes it in. `lost` are the notices that a restore from backup took from the database."""
    holdings = _recalled(_stored(session, event, targets), lost, news.standing)
    is_unknown = is_journal_lost or any(not sent.target for sent in lost.sent)
    for target in targets:
        holding = holdings.get(target.name)
        told = _to_tell(target, holding, news, event.is_quiet)
        may_hold = is_unknown and not event.is_quiet and (news.has_mw or target.without_mw)
        if may_hold and not told and (holding is None or holding.standing.withdrawal):
            holding = holdings[target.name] = Holding(_in_force(news.standing), is_presumed=True)
            told = _to_tell(target, holding, news, event.is_quiet)
        if told:
            session.add(_delivery(event, target, holding, told, now, news.is_repeated))
            holdings[target.name] = Holding(told)
    event.holdings = {name: asdict(holding) for name, holding in holdings.items()}


def _stored(session: Session, event: Event, targets: Sequence[PushTarget]) -> dict[str, Holding]:
    if event.holdings is not None:
        return {
            name: Holding(Standing(**each["standing"]), each["is_presumed"])
            for name, each in event.holdings.items()
        }
    if event.standing is None or event.is_quiet:
        return {}
    # Releases up to 0.2.0 told every target alike, and only their outbox shows which there were.
    notices = select(Delivery).where(Delivery.event_id == event.id, Delivery.sequence > 0)
    rows = session.scalars(notices.order_by(Delivery.sequence))
    holdings = {row.target: Holding(Standing(**row.standing)) for row in rows}
    is_pruned = not holdings
    for target in targets:
        told = event.final_standing if target.final_only else event.standing
        if told and (is_pruned or target.final_only):
            holdings.setdefault(target.name, Holding(Standing(**told), is_presumed=True))
    return holdings


def _recalled(stored: dict[str, Holding], lost: Past, standing: Standing) -> dict[str, Holding]:
    """A version that a target got may be lost, so one that the database has stands in for it."""
    holdings = dict(stored)
    for sent in sorted(lost.sent, key=lambda each: each.sequence):
        if sent.target:
            held = _in_force(stored[sent.target].standing if sent.target in stored else standing)
            if sent.kind == "retracted":
                held = replace(held, withdrawal=_BEFORE_A_RESTORE)
            holdings[sent.target] = Holding(held)
    return holdings


def _in_force(standing: Standing) -> Standing:
    return replace(standing, withdrawal="", is_deleted=False, is_final=True)


def _delivery(
    event: Event,
    target: PushTarget,
    before: Holding | None,
    told: Standing,
    now: float,
    is_repeated: bool,
) -> Delivery:
    held = before.standing.version if before and not before.standing.withdrawal else None
    kind = "revised" if held and not is_repeated else "published"
    return Delivery(
        event_id=event.id,
        target=target.name,
        sequence=event.sequence,
        kind="retracted" if told.withdrawal else kind,
        standing=asdict(told),
        replaces=None if held == told.version else held,
        created_at=now,
        not_before=now,
    )
