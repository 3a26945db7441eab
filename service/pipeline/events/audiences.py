"""Who has been told what. Some readers want only final solutions, and most only those with an Mw."""

from dataclasses import asdict, dataclass, replace
from typing import Self

from service.publish.entries import Standing
from service.store.tables import Event, Json

_NO_MW_LEFT = "only a mechanism without an Mw remains"


@dataclass(frozen=True)
class Audience:
    """What its readers last heard of an event, and what those of them did who wait for final ones."""

    standing: Json | None
    final_standing: Json | None
    announced_at: float | None

    @classmethod
    def of(cls, event: Event, wants_mw: bool = False) -> Self:
        if wants_mw and event.told_with_mw:
            return cls(**event.told_with_mw)
        return cls(event.standing, event.final_standing, event.announced_at)

    def held(self, is_final_only: bool = False) -> Standing | None:
        told = self.final_standing if is_final_only else self.standing
        return Standing(**told) if told else None

    def news(self, standing: Standing, is_final_only: bool, is_unsure: bool) -> Standing | None:
        """`is_unsure` says that we cannot tell what they hold."""
        if not is_final_only or (is_unsure and standing.withdrawal):
            return standing
        if not standing.withdrawal:
            return standing if standing.is_final else None
        return _withdrawal(self.held(is_final_only), standing)

    def in_place_of(self, without_mw: Standing, is_unsure: bool) -> Standing | None:
        """What they are told instead of a solution without an Mw: that theirs no longer holds."""
        cause = replace(without_mw, withdrawal=without_mw.withdrawal or _NO_MW_LEFT)
        return _withdrawal(self.held(), cause) or (self.held() if is_unsure else None)

    def told(self, standing: Standing, now: float, is_unsure: bool) -> Self:
        final = self.news(standing, is_final_only=True, is_unsure=is_unsure)
        if is_unsure and not final:  # they may hold a final one, and must hear of a withdrawal
            final = replace(standing, is_final=True)
        return type(self)(asdict(standing), asdict(final) if final else self.final_standing, now)


def _withdrawal(told: Standing | None, cause: Standing) -> Standing | None:
    """Of what they hold, unless they have heard as much."""
    if told is None or (told.withdrawal and told.is_deleted == cause.is_deleted):
        return None
    return replace(told, withdrawal=cause.withdrawal, is_deleted=cause.is_deleted)
