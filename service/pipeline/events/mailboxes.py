"""The outbox of single mailboxes. A notice that a mail server refuses for some recipients is done
for the others, and stays for each of these as a row of the target NAME/ADDRESS."""

from collections.abc import Mapping

from sqlalchemy import ColumnElement, delete, func, select, update
from sqlalchemy.orm import Session

from service.config.outputs import PushTarget
from service.publish.push.notices import FOR_GOOD, NEEDS_REVIEW
from service.store.tables import Delivery


def is_set_aside(rows: type[Delivery]) -> ColumnElement[bool]:
    """Refused for good: it is not tried again, and holds up nothing, but it shows as undelivered."""
    return rows.error.startswith(FOR_GOOD)


class Mailboxes:
    def __init__(self, target: PushTarget) -> None:
        self._prefix = f"{target.name}/"  # no configured name has a slash
        addresses = target.email.recipients if target.email else ()
        self.by_target = {self._prefix + address: address for address in addresses}

    def reopen(self, session: Session) -> None:
        """After a start or a reload, by which an operator may have mended an address."""
        is_ours = func.substr(Delivery.target, 1, len(self._prefix)) == self._prefix
        session.execute(delete(Delivery).where(is_ours, Delivery.target.not_in(self.by_target)))
        session.execute(update(Delivery).where(is_ours, is_set_aside(Delivery)).values(error=""))

    def addressees(self, session: Session, row: Delivery) -> list[str]:
        """Those who are still owed an earlier notice get this one after it."""
        if row.target in self.by_target:
            return [self.by_target[row.target]]
        owed = select(Delivery.target).where(*self._before(row), ~is_set_aside(Delivery))
        behind = set(session.scalars(owed))
        return [address for name, address in self.by_target.items() if name not in behind]

    def keep(self, session: Session, row: Delivery, errors: Mapping[str, str], at: float) -> None:
        """Keeps the notice for those addresses, to be tried at that time."""
        shared = "event_id", "sequence", "kind", "standing", "replaces", "created_at"
        for address, error in errors.items():
            copy = Delivery(**{name: getattr(row, name) for name in shared})
            copy.target, copy.not_before = self._prefix + address, at
            copy.attempts, copy.error = int(bool(error)), error
            session.merge(copy)

    def forget_outdated(self, session: Session, row: Delivery) -> None:
        """What was set aside must never follow a later notice, such as its retraction."""
        outdated = delete(Delivery).where(*self._before(row), is_set_aside(Delivery))
        is_single = row.target in self.by_target
        session.execute(outdated.where(Delivery.target == row.target) if is_single else outdated)

    def _before(self, row: Delivery) -> list[ColumnElement[bool]]:
        return [
            Delivery.event_id == row.event_id,
            Delivery.target.in_(self.by_target),
            (Delivery.kind == NEEDS_REVIEW) == (row.kind == NEEDS_REVIEW),
            func.abs(Delivery.sequence) < abs(row.sequence),
            Delivery.delivered_at.is_(None),
        ]
