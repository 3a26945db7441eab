"""Which methods an event gets, on which channels, and why."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from service.config.schema import Settings
from service.ingest.catalogs.triggers import Trigger
from service.ingest.matching import with_networks
from service.ingest.stations.inventory import Epoch, matches
from service.ingest.waveforms.segments import Request
from solvers.appraisal.evidence import tally
from solvers.earth.geometry import Path, azimuthal_gap_deg, path_between, turns_by_sector
from solvers.inversion.method import Rule
from solvers.inversion.protocol import Event
from solvers.methods.registry import METHODS
from solvers.records.arrivals import LEAST_FIRST_MOTIONS
from solvers.records.channel import Channel, Exclusion, Reason, UnusableError, station_of
from solvers.records.response import Motion
from solvers.records.screening import check_band
from solvers.records.traces import with_force_included

_ENOUGH_IN_A_SECTOR = 2
_STATIONS_WORTH_A_JOB = 3
_STATIONS_FOR_A_MECHANISM = 8  # from first motions and amplitudes alone
_GOOD_GAP_DEG, _PLENTY = 120, 12
_MIN_DEPTH_KM = 4.0  # a catalog depth near zero is rarely meant literally


@dataclass(frozen=True)
class Decision:
    """A method is chosen if it has requests, or enough picks to do without."""

    method: str
    reason: str
    requests: tuple[Request, ...] = ()
    exclusions: tuple[Exclusion, ...] = ()
    parent_due: float | None = None
    usable_from: dict[str, float] = field(default_factory=dict)
    """For a method whose answer ripens: when each station first has enough of its window."""
    is_stretched: bool = False
    """It has too few stations at its usual distances."""
    leaves_first_motions: bool = False
    """Another method makes a solution of them, which this one's may be combined with."""
    picked_at: float | None = None
    """The origin time, if it solves the catalog's picks alone."""

    @property
    def is_chosen(self) -> bool:
        return bool(self.requests) or self.picked_at is not None

    @property
    def due(self) -> float:
        """When the last sample is recorded that it needs, or the solution that it refines."""
        own = max((request.end for request in self.requests), default=self.picked_at or 0.0)
        return own if self.parent_due is None else max(own, self.parent_due)

    @property
    def usable_at(self) -> list[float]:
        return sorted(self.usable_from.values())

    def as_of(self, time: float) -> "Decision":
        """With only the stations that are usable by then, and their records so far."""
        is_usable = {
            request: self.usable_from[station_of(request.channel)] <= time
            for request in self.requests
        }
        requests = (replace(r, end=min(r.end, time)) for r in self.requests if is_usable[r])
        late = (
            Exclusion(r.channel, Reason.LATE, "its waves are still to come")
            for r in self.requests
            if not is_usable[r]
        )
        return replace(self, requests=tuple(requests), exclusions=(*self.exclusions, *late))

    def summary(self) -> dict[str, object]:
        return {"method": self.method, "chosen": self.is_chosen, "reason": self.reason}


def plan(
    trigger: Trigger,
    epochs: Sequence[Epoch],
    settings: Settings,
    has_source: Callable[[str], bool],
    forced: str | None = None,
    is_all_recorded: bool = False,
    force_included: Sequence[str] = (),
) -> list[Decision]:
    """A decision for each method and stage. A forced method is alone, whatever the magnitude.
    Channels that match the `force_included` patterns are taken at any distance."""
    trigger = trigger.at_own_origin()
    is_of_picks = (
        forced and METHODS[forced].solves_picks and not any(has_source(e.id) for e in epochs)
    )
    event = trigger.as_event(settings.triggers.default_depth_km, needs_magnitude=not is_of_picks)
    stations = defaultdict(list)
    for epoch in epochs:
        if matches(epoch.id, settings.stations.include):
            if force_included and isinstance(epoch.channel, Channel):
                epoch = replace(epoch, channel=with_force_included(epoch.channel, force_included))
            stations[station_of(epoch.id)].append(epoch)
    paths = {
        name: path_between(event.place, members[0].place) for name, members in stations.items()
    }
    picked = _first_motion_distances_km(event, epochs, settings.stations.exclude)
    network = _Network(
        trigger.time, event, settings, has_source, stations, paths, picked, is_all_recorded
    )

    if forced:
        return [
            _forced(name, network) if name == forced else Decision(name, f"{forced} was asked for")
            for name in METHODS
        ]
    decisions: dict[str, list[Decision]] = {}
    rules = {name: [r for r in settings.plan.rules if r.method == name] for name in METHODS}
    for name in sorted(METHODS, key=lambda name: any(r.unless_chosen for r in rules[name])):
        chosen = {
            method
            for method, made in decisions.items()
            if made[0].is_chosen and not made[0].is_stretched
        }
        decisions[name] = _by_table(name, rules[name], network, chosen)
    made = [_after_its_parent(each, decisions) for name in METHODS for each in decisions[name]]
    of_picks = (each for each in made if METHODS[each.method].solves_picks)
    leaves = any(len(_stations_of(each)) >= _STATIONS_FOR_A_MECHANISM for each in of_picks)
    return [replace(_unless_others_serve(d, made), leaves_first_motions=leaves) for d in made]


def _first_motion_distances_km(
    event: Event, epochs: Sequence[Epoch], excluded: Sequence[str]
) -> dict[str, float]:
    """Of the stations with a first motion in the catalog, if we know the way to them."""
    if not any(pick.polarity for pick in event.picks):
        return {}
    places = {station_of(epoch.id): epoch.place for epoch in epochs}
    return {
        p.station: p.ray[0] if p.ray else path_between(event.place, places[p.station]).distance_km
        for p in with_networks(event.picks, places)
        if p.phase == "P" and p.polarity and (p.ray or p.station in places)
        if not matches(picked_channel(p.station), excluded)
    }


def picked_channel(station: str) -> str:
    """A pick names no channel. Patterns of exclusion take it for this one."""
    return f"{station}..HHZ"


def _is_force_included(epoch: Epoch) -> bool:
    return isinstance(epoch.channel, Channel) and bool(epoch.channel.force_included)


def _stations_of(decision: Decision) -> set[str]:
    return {station_of(request.channel) for request in decision.requests}


def _unless_others_serve(decision: Decision, made: list[Decision]) -> Decision:
    """A method is stretched so that no record is lost. Several stations are worth it all the same
    if the method that uses them takes less of their records."""
    stations = _stations_of(decision)
    for other in made if decision.is_stretched else ():
        is_basic = (
            other.is_chosen
            and not other.is_stretched
            and not METHODS[other.method].builds_on_earlier
            and not METHODS[other.method].solves_picks
        )
        is_few = len(stations) < _STATIONS_WORTH_A_JOB
        if is_basic and stations <= _stations_of(other) and (is_few or other.due > decision.due):
            return Decision(decision.method, f"{decision.reason}, which {other.method} uses")
    return decision


def _after_its_parent(decision: Decision, decisions: dict[str, list[Decision]]) -> Decision:
    parents = decisions.get(METHODS[decision.method].refines, [])
    return replace(decision, parent_due=min((d.due for d in parents if d.is_chosen), default=None))


def _forced(name: str, network: "_Network") -> Decision:
    """By the row that is nearest in magnitude and has stations; of several stages, the last."""
    rules = [rule for rule in network.settings.plan.rules if rule.method == name]
    magnitude = network.event.magnitude
    ordered = [*(rules or METHODS[name].rules)][::-1]
    ordered.sort(key=lambda rule: _magnitude_miss(rule, magnitude))
    tried = (network.decide(rule) for rule in ordered)
    return next((each for each in tried if each.is_chosen), None) or network.decide(ordered[0])


def _magnitude_miss(rule: Rule, magnitude: float) -> float:
    low, high = rule.magnitude
    return max(low - magnitude, magnitude - high + 1e-9, 0)


def _by_table(
    name: str, rules: list[Rule], network: "_Network", chosen: set[str]
) -> list[Decision]:
    """The first row of each stage that applies, or else one decision that says why none does."""
    if not rules:
        return [Decision(name, "the planning table has no row for it")]
    magnitude = network.event.magnitude
    sized = [rule for rule in rules if not _magnitude_miss(rule, magnitude)]
    if not sized:
        low, high = min(rules, key=lambda rule: _magnitude_miss(rule, magnitude)).magnitude
        side = f"below {low:g}" if magnitude < low else f"not below {high:g}"
        return [Decision(name, f"magnitude {magnitude:g} is {side}")]
    stages: dict[str, Decision] = {}
    for rule in sized:
        if rule.unless_chosen in chosen:
            decision = Decision(name, f"{rule.unless_chosen} is chosen")
        else:
            decision = network.decide(rule)
        is_new = decision.is_chosen and all(
            decision.requests != d.requests for d in stages.values()
        )
        if is_new:
            stages.setdefault(rule.stage, decision)
    return list(stages.values()) or [decision]


@dataclass(frozen=True)
class _Network:
    """The network as seen from one event."""

    origin_time: float
    event: Event
    settings: Settings
    has_source: Callable[[str], bool]
    stations: dict[str, list[Epoch]]
    paths: dict[str, Path]
    first_motions_km: dict[str, float]
    is_all_recorded: bool

    def decide(self, rule: Rule) -> Decision:
        decision = self._from_records(rule)
        if decision.is_chosen or not (METHODS[rule.method].solves_picks and self.event.picks):
            return decision
        near_km, far_km = rule.distance_km
        count = sum(near_km <= each <= far_km for each in self.first_motions_km.values())
        found = f"{count} first motions at known stations within {near_km:.0f}-{far_km:.0f} km"
        if count < (least := max(LEAST_FIRST_MOTIONS, rule.min_stations)):
            return replace(decision, reason=f"{decision.reason}; {found}, {least} needed")
        return replace(decision, reason=f"no records, but {found}", picked_at=self.origin_time)

    def _from_records(self, rule: Rule) -> Decision:
        near_km, far_km = rule.distance_km
        if rule.max_distance_over_depth:
            depth_km = max(self.event.depth_km, _MIN_DEPTH_KM)
            far_km = min(far_km, rule.max_distance_over_depth * depth_km)
        span = f"{near_km:.0f}-{far_km:.0f} km"
        nearest_km, farthest_km = rule.reach_km or (near_km, far_km)
        nearest_km, farthest_km = min(nearest_km, near_km), max(farthest_km, far_km)

        usable: dict[str, list[Channel]] = defaultdict(list)
        exclusions = []
        for station, members in self.stations.items():
            distance_km = self.paths[station].distance_km
            is_wanted = any(map(_is_force_included, members))
            for epoch in members:
                try:
                    if not (nearest_km <= distance_km <= farthest_km or is_wanted):
                        detail = (
                            f"{distance_km:.0f} km is outside {nearest_km:.0f}-{farthest_km:.0f} km"
                        )
                        raise UnusableError(Reason.OUT_OF_RANGE, detail)
                    channel = self._usable(epoch, rule.method)
                    usable[station].append(channel)
                except UnusableError as error:
                    exclusions.append(error.about(epoch.id))

        home = [name for name in usable if near_km <= self.paths[name].distance_km <= far_km]
        found = f"{len(home)} station{'' if len(home) == 1 else 's'} at {span}"
        if len(usable) < (1 if rule.reach_km else rule.min_stations):
            reason = f"{found}, {rule.min_stations} needed"
            if faults := tally(e for e in exclusions if e.reason is not Reason.OUT_OF_RANGE):
                reason += f"; channels left out: {faults}"
            if bad := next((e for e in exclusions if e.reason is Reason.BAD_METADATA), None):
                reason += f" ({bad.channel}: {bad.detail})"
            return Decision(rule.method, reason, exclusions=tuple(exclusions))
        ranked = self._spread_in_azimuth({name: usable[name] for name in home}, rule)
        outside = [name for name in usable if name not in set(home)]
        added = self._to_fill_in(home, outside, (near_km, far_km))
        added = added[: max(rule.max_stations - len(home), 0)]
        spare = [name for name in (*ranked[rule.max_stations :], *outside) if name not in added]
        added += [name for name in spare if any(channel.force_included for channel in usable[name])]
        exclusions += [
            Exclusion(channel.id, Reason.NOT_NEEDED, f"{rule.max_stations} other stations are used")
            for station in ranked[rule.max_stations :]
            if station not in added
            for channel in usable[station]
        ]
        exclusions += [
            Exclusion(
                channel.id,
                Reason.OUT_OF_RANGE,
                f"it is outside {span}, and its direction has enough",
            )
            for station in outside
            if station not in added
            for channel in usable[station]
        ]
        if added:
            found += f", and {len(added)} beyond that where there are too few"
        requests, usable_from, method = [], {}, METHODS[rule.method]
        own_settings = self.settings.of_method(rule.method)
        window_of = (method.whole_window if self.is_all_recorded else None) or method.window
        for station in ranked[: rule.max_stations] + added:
            distance_km = self.paths[station].distance_km
            window = window_of(self.event, distance_km, own_settings)
            if method.usable_after_s and not rule.stage:
                after_s = method.usable_after_s(self.event, distance_km, own_settings)
                usable_from[station] = self.origin_time + after_s
            start, end = self.origin_time + window.start_s, self.origin_time + window.end_s
            requests += [Request(channel.id, start, end) for channel in usable[station]]
        reason = f"magnitude {self.event.magnitude:g} with {found}"
        return Decision(
            rule.method,
            reason,
            tuple(requests),
            tuple(exclusions),
            usable_from=usable_from,
            is_stretched=len(home) < rule.min_stations,
        )

    def _to_fill_in(
        self, home: list[str], outside: list[str], span_km: tuple[float, float]
    ) -> list[str]:
        """The least far outside first. A dense network all round needs none, and one that is dense
        on one side only needs those of the other."""
        azimuths_deg = [self.paths[name].azimuth_deg for name in home]
        is_dense = len(home) >= _PLENTY
        if is_dense and azimuthal_gap_deg(azimuths_deg) <= _GOOD_GAP_DEG:
            return []
        taken = Counter(self.paths[name].sector() for name in home)

        def excess(name: str) -> float:
            distance_km = max(self.paths[name].distance_km, 1)
            return max(span_km[0] / distance_km, distance_km / max(span_km[1], 1))

        added: list[str] = []
        for name in sorted(outside, key=excess):
            sector = self.paths[name].sector()
            is_sparse = len(home) + len(added) < _PLENTY
            if is_sparse or taken[sector] < (1 if is_dense else _ENOUGH_IN_A_SECTOR):
                taken[sector] += 1
                added.append(name)
        return added

    def _usable(self, epoch: Epoch, method: str) -> Channel:
        if matches(epoch.id, self.settings.stations.exclude) and not _is_force_included(epoch):
            raise UnusableError(Reason.OPERATOR, "it is on the list of exclusions")
        if isinstance(epoch.channel, Exclusion):
            raise UnusableError(epoch.channel.reason, epoch.channel.detail)
        if not self.has_source(epoch.id):
            raise UnusableError(Reason.NO_DATA, "no source of waveforms has this channel")
        failures = []
        for band in METHODS[method].bands(self.event, self.settings.of_method(method)):
            try:
                check_band(epoch.channel, band, self.settings.screening)
                return epoch.channel
            except UnusableError as error:
                failures.append(error)
        raise failures[0]

    def _spread_in_azimuth(self, usable: dict[str, list[Channel]], rule: Rule) -> list[str]:
        """The nearest station of every sector, then the second nearest of each, and so on."""
        last = {
            station
            for station, channels in usable.items()
            if rule.accelerometers_last
            and all(each.response.sensor.motion is Motion.ACCELERATION for each in channels)
        }
        groups = [name for name in usable if name not in last], [n for n in usable if n in last]
        turns = (turns_by_sector({name: self.paths[name] for name in group}) for group in groups)
        return [name for each in turns for name in sorted(each, key=each.__getitem__)]
