"""A swarm is really solved and pushed, while the daemon and its workers are killed at random.

python -m benchmarks.kills [--events N] [--kills K] [--postgres]

The kills fall in the first half, so that the second shows one process's memory over many events.
"""

import argparse
import random
import time
from contextlib import suppress

import numpy as np
import psutil
from sqlalchemy import func, select

from benchmarks.daemons import footprint, fresh_rig, span
from benchmarks.tables import print_head, print_row
from service.store.tables import Event, Job, Solution
from tests.support.helpers import wait_until

LEAD = 30  # events that are in the catalog but not solved yet


def main(events, kills, postgres):
    chance = random.Random(1)
    victims = dict(
        zip(chance.sample(range(1, events // 2), kills), ["daemon", "worker"] * kills, strict=False)
    )
    with fresh_rig(postgres) as rig:
        # Each has records of its own, and is too far in time from the next to be its neighbour.
        ages_s = [70 + 131 * number for number in range(events)]
        rig.tree["waveforms"] = {"dataselect": [{"url": rig.fdsn.url}]}  # SeedLink starts later
        rig.tree["catalogs"][0]["window_hours"] = ages_s[-1] / 3600 + 1
        for ago_s in ages_s:
            rig.record(ago_s)
        rig.tree["workers"]["processes"] = 2
        rig.tree["plan"]["attempts"] = kills + 1  # every kill may strike the same job
        listed_at, of_daemon, of_workers = {}, [], []
        ids, daemon, began = [], rig.start(), time.monotonic()

        def scalar(query):
            with rig.database.reading() as session:
                return session.scalar(query)

        for solved in range(1, events + 1):
            while len(ids) < min(solved + LEAD, events):
                ids.append(rig.quake(f"swarm-{len(ids)}", ages_s.pop()))
                listed_at[ids[-1]] = time.time()
            wait_until(
                lambda n=solved: scalar(select(func.count()).select_from(Solution)) >= n, 300
            )
            if victim := victims.get(solved):
                time.sleep(chance.uniform(0, 1))
                children = wait_until(psutil.Process(daemon.process.pid).children)
                if victim == "worker":
                    with suppress(psutil.NoSuchProcess):  # the last kill's victim
                        chance.choice(children).kill()
                else:
                    daemon.kill()
                    daemon = rig.start()
            elif solved > max(victims, default=0) + 10 and solved % max(events // 10, 1) == 0:
                of_daemon.append(footprint(daemon.process.pid))
                children = psutil.Process(daemon.process.pid).children()
                of_workers += [footprint(each.pid) for each in children]
        rig.wait_until_delivered(*ids)  # fails unless each was stored once and announced once
        took_s = time.monotonic() - began
        with rig.database.reading() as session:
            published_at = dict(session.execute(select(Event.id, Event.first_published_at)).all())
        median_s, most_s = np.quantile(
            [published_at[key] - listed_at[key] for key in ids], (0.5, 1)
        )
        print_head("Quantity", "Value")
        print_row("Events", events)
        print_row("Kills", kills)
        print_row("Solves repeated", scalar(select(func.sum(Job.attempts - 1))))
        print_row("Time in all, s", f"{took_s:.0f}")
        print_row("From the catalog to the first answer, at the median, s", f"{median_s:.0f}")
        print_row("The same at the longest, s", f"{most_s:.0f}")
        print_row("The daemon's memory after the kills, MiB", span([m for m, _ in of_daemon]))
        print_row("A worker's memory, MiB", span([mib for mib, _ in of_workers]))
        print_row("The daemon's file handles", span([handles for _, handles in of_daemon]))
        print(f"\n{len(rig.receiver.keys) - events} notices were repeated, under the same key")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=200)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--postgres", action="store_true")
    main(**vars(parser.parse_args()))
