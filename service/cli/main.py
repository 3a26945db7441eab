"""The commands and their options. Each imports its work only when run, to keep --help quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from service import __version__
from service.cli import commissioning, exporting
from service.cli.options import Config, Out
from service.errors import InputError
from service.process import tune_interpreter

EXIT_BAD_INPUT = 2

app = typer.Typer(
    help="Automatic moment tensors for seismic networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
db = typer.Typer(help="Look after the database.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(db, name="db")
review = typer.Typer(
    help="Review events on a running daemon.", no_args_is_help=True, rich_markup_mode=None
)
app.add_typer(review, name="review")
earth = typer.Typer(help="Get Earth models.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(earth, name="earth")

DataDir = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Keep database and buffer here, not in a temporary folder."),
]
Listen = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="[default: 127.0.0.1:8642]")]
Speed = Annotated[float, typer.Option(metavar="X", help="Times as fast as real time.")]
Exit = Annotated[bool, typer.Option("--exit", help="Stop when every job is done.")]
EventId = Annotated[str, typer.Argument(metavar="EVENT_ID")]
Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        envvar="QUAKETENSOR_URL",
        metavar="URL",
        help="The daemon. [default: from --config]",
    ),
]
TokenFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Holds your token. [default: QUAKETENSOR_TOKEN]")
]
Comment = Annotated[str, typer.Option(metavar="TEXT", help="For the review log.")]


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"quaketensor {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    tune_interpreter()


@app.command()
def run(config: Config = None) -> None:
    """Run the daemon."""
    from service.cli.commands.run import run_daemon

    run_daemon(config)


@app.command()
def init(
    out: Annotated[
        Path, typer.Option("--out", "--config", metavar="FILE", help="The file to write.")
    ] = Path("quaketensor.toml"),
    region: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="WEST EAST SOUTH NORTH", help="In degrees. [default: the globe]"),
    ] = None,
    seedlink: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Your server.")] = None,
    fdsn: Annotated[str | None, typer.Option(metavar="URL", help="Your FDSN services.")] = None,
    catalog: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Your FDSN event service. [default: --fdsn, or the USGS if that is EarthScope]",
        ),
    ] = None,
    network: Annotated[
        list[str] | None, typer.Option(metavar="CODE", help="A network to use; repeatable.")
    ] = None,
    local: Annotated[
        bool,
        typer.Option(
            "--local",
            help="For a local network: short-period channels, the catalog's picks, and events "
            "from magnitude 1. It needs --region.",
        ),
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented configuration for a local network, a region or the globe."""
    from service.cli.commands.init import write_configuration

    write_configuration(out, region, seedlink, fdsn, network or [], catalog, force, is_local=local)


@app.command()
def check(config: Config = None) -> None:
    """Check the configuration, database, sources and station metadata. Exits 1 on a problem."""
    from service.cli.commands.check import check_all

    raise typer.Exit(check_all(config))


@app.command()
def deployment(
    out: Out,
    runbook_url: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Where alerts link to. [default: Prometheus's copy]"),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
) -> None:
    """Write the systemd unit, Prometheus's alerts, Grafana's dashboard and the runbook."""
    from service.cli.commands.deployment import write_deployment

    write_deployment(out, runbook_url, force)


@app.command()
def demo(
    data_dir: DataDir = None, listen: Listen = None, speed: Speed = 30, exit_: Exit = False
) -> None:
    """Replay a simulated scenario with one earthquake for each regime."""
    from service.cli.commands.replay import replay_bundles

    raise typer.Exit(replay_bundles(None, None, data_dir, listen, speed, exit_))


@app.command()
def replay(
    bundles: Annotated[list[Path], typer.Argument(metavar="BUNDLE...")],
    config: Config = None,
    data_dir: DataDir = None,
    listen: Listen = None,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Times as fast as real time. [default: 20]")
    ] = None,
    exit_: Exit = False,
    no_daemon: Annotated[
        bool,
        typer.Option(
            "--no-daemon", help="Only serve, in real time and with the events moved to now."
        ),
    ] = False,
    seedlink_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", min=0, max=65535, help="[default: any; 18642 with --no-daemon]"
        ),
    ] = None,
    fdsn_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", min=0, max=65535, help="[default: any; 8643 with --no-daemon]"
        ),
    ] = None,
    lead_s: Annotated[
        float | None,
        typer.Option(
            metavar="S", help="With --no-daemon: time until the first origin. [default: 30]"
        ),
    ] = None,
) -> None:
    """Serve bundles over SeedLink and FDSN on loopback, and run the daemon against them. With
    --no-daemon they are a drill for a daemon that you start yourself."""
    if no_daemon:
        if data_dir or listen or exit_ or speed is not None:
            raise InputError("--data-dir, --listen, --speed and --exit do not go with --no-daemon")
        from service.cli.commands.drill import serve_drill

        serve_drill(bundles, seedlink_port, fdsn_port, lead_s)
        return
    if lead_s is not None:
        raise InputError("--lead-s needs --no-daemon")
    from service.cli.commands.replay import replay_bundles

    speed, ports = 20 if speed is None else speed, (seedlink_port or 0, fdsn_port or 0)
    raise typer.Exit(replay_bundles(bundles, config, data_dir, listen, speed, exit_, ports))


@app.command()
def solve(
    bundle: Annotated[Path, typer.Argument(metavar="BUNDLE")],
    out: Out,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="Use only this one.")] = None,
    config: Config = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="NET.STA[.LOC.CHA]", help="Leave out; wildcards work; repeatable."),
    ] = None,
    usable_band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The records hold nothing outside this band, in Hz."),
    ] = None,
    unit: Annotated[
        str, typer.Option("--unit", metavar="UNIT", help="Of the records, such as m, nm/s or g.")
    ] = "counts",
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    figure: Annotated[
        list[str] | None,
        typer.Option(metavar="png|svg|pdf", help="Write a one-page figure; repeatable."),
    ] = None,
    beachball: Annotated[
        bool, typer.Option("--beachball", help="Write it alone, as PNG and SVG.")
    ] = False,
    time: Annotated[
        str | None,
        typer.Option(metavar="UTC", help="This and the next four replace the bundle's trigger."),
    ] = None,
    latitude: Annotated[float | None, typer.Option(metavar="DEG", help="North.")] = None,
    longitude: Annotated[float | None, typer.Option(metavar="DEG", help="East.")] = None,
    depth: Annotated[float | None, typer.Option(metavar="KM", help="Below sea level.")] = None,
    magnitude: Annotated[float | None, typer.Option(metavar="M", help="Of any type.")] = None,
) -> None:
    """Solve one event without the daemon, or each in a phase file of HASH or SKHASH. Exits 0 if
    solved, 3 if declined, 2 on bad input."""
    from service.cli.commands.solve import solve_and_write
    from service.ingest.catalogs.trigger_files import GivenOrigin

    given = GivenOrigin(time, latitude, longitude, depth, magnitude)
    raise typer.Exit(
        solve_and_write(
            bundle,
            out,
            method,
            config,
            exclude or [],
            usable_band,
            report,
            given,
            unit,
            figure or [],
            beachball,
        )
    )


@app.command()
def fetch(
    event_id: Annotated[str, typer.Argument(metavar="EVENT_ID", help="Ours, or a catalog's.")],
    out: Out,
    config: Config = None,
    without_mw: Annotated[
        bool, typer.Option("--without-mw", help="Make do with polarities if no waveform comes.")
    ] = False,
) -> None:
    """Make a bundle from the configured services."""
    from service.cli.commands.fetch import fetch_bundle

    fetch_bundle(event_id, out, config, without_mw)


@app.command()
def reprocess(
    folder: Annotated[Path | None, typer.Argument(metavar="[FOLDER]")] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Where to write; optional for a range."),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="The earliest origin.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="The latest origin.")] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="A new name solves a finished range again."),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Solves at once. [default: workers.processes]"),
    ] = None,
    config: Config = None,
) -> None:
    """Solve a past time range into the database, or a folder of bundles into files. Run it again
    to resume; what other settings, files or software gave is solved anew. Exits 1 if a solve failed."""
    if folder and out and not (start or end or name):
        from service.cli.commands.reprocess_folder import reprocess_folder

        raise typer.Exit(reprocess_folder(folder, out, jobs, config))
    if not (start and end) or folder:
        raise InputError("give either FOLDER and --out, or --start and --end")
    from service.cli.commands.reprocess_range import reprocess_range

    raise typer.Exit(reprocess_range(start, end, name, jobs, config, out))


app.command()(commissioning.compare)
app.command("import")(commissioning.import_)
app.command()(exporting.export)
app.command()(exporting.bulletin)


@review.command()
def show(event_id: EventId, url: Url = None, config: Config = None) -> None:
    """List an event's versions, jobs and review log."""
    from service.cli.commands.review import RemoteEvent

    RemoteEvent(event_id, url, config).show()


def _add_review_action(action: str, summary: str) -> None:
    @review.command(action, help=summary)
    def decide(
        event_id: EventId,
        version: Annotated[
            int | None, typer.Option(metavar="N", help="[default: the preferred one]")
        ] = None,
        comment: Comment = "",
        seen: Annotated[
            int | None,
            typer.Option(metavar="N", help="Refuse if another has decided after log entry N."),
        ] = None,
        token_file: TokenFile = None,
        url: Url = None,
        config: Config = None,
    ) -> None:
        from service.cli.commands.review import RemoteEvent

        RemoteEvent(event_id, url, config, token_file).decide(action, version, comment, seen)


_add_review_action("confirm", "Publish a version, whatever its grade, and keep it preferred.")
_add_review_action("prefer", "Keep a version preferred; its grade decides whether it is published.")
_add_review_action("reject", "Withdraw the preferred solution, and publish no other.")
_add_review_action("release", "Undo the review, so that the best automatic solution holds again.")
_add_review_action("remove", "Retract an event that was started by hand, and that no catalog has.")


@review.command("solve")
def solve_again(
    event_id: EventId,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="[default: the preferred solution's]")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="NET.STA, NET.STA.T or NET.STA.LOC.CHA; repeatable."),
    ] = None,
    include: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Use it against the screening; repeatable."),
    ] = None,
    polarity: Annotated[
        list[str] | None,
        typer.Option(metavar="NET.STA=WAY", help="A first motion: up, down or none; repeatable."),
    ] = None,
    band: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="In Hz.")
    ] = None,
    depth: Annotated[
        tuple[float, float] | None, typer.Option(metavar="MIN MAX", help="In km.")
    ] = None,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="An Earth model.")] = None,
    tensor: Annotated[
        str | None, typer.Option(metavar="KIND", help="double-couple, deviatoric or full.")
    ] = None,
    time: Annotated[
        str | None,
        typer.Option(metavar="UTC", help="This and the next four replace the catalog's."),
    ] = None,
    latitude: Annotated[float | None, typer.Option(metavar="DEG", help="North.")] = None,
    longitude: Annotated[float | None, typer.Option(metavar="DEG", help="East.")] = None,
    origin_depth: Annotated[
        float | None, typer.Option(metavar="KM", help="Of the hypocentre.")
    ] = None,
    magnitude: Annotated[float | None, typer.Option(metavar="M", help="Of any type.")] = None,
    wait: Annotated[
        bool, typer.Option(help="Wait for the result; exit 3 if there is none.")
    ] = True,
    comment: Comment = "",
    token_file: TokenFile = None,
    url: Url = None,
    config: Config = None,
) -> None:
    """Solve an event again. The new version is not published until it is confirmed or preferred."""
    from service.cli.commands.review import RemoteEvent, parse_polarities

    overrides = {
        "method": method,
        "exclude": [pattern for entry in exclude or [] for pattern in entry.split(",")],
        "include": [pattern for entry in include or [] for pattern in entry.split(",")],
        "polarities": parse_polarities(polarity or []) or None,
        "band_hz": band,
        "depth_range_km": depth,
        "model": model,
        "tensor": tensor,
        "time": time,
        "latitude": latitude,
        "longitude": longitude,
        "depth_km": origin_depth,
        "magnitude": magnitude,
        "comment": comment,
    }
    event = RemoteEvent(event_id, url, config, token_file)
    raise typer.Exit(0 if event.solve_again(overrides, wait) else 3)


@review.command()
def records(
    event_id: EventId,
    version: Annotated[
        int | None, typer.Option(metavar="N", help="[default: the preferred one]")
    ] = None,
    url: Url = None,
    config: Config = None,
) -> None:
    """List every channel in range, with its fit or the reason why it was left out, and the
    first motions."""
    from service.cli.commands.review import RemoteEvent

    RemoteEvent(event_id, url, config).list_records(version)


@review.command()
def start(
    time: Annotated[str, typer.Option(metavar="UTC", help="The origin time.")],
    latitude: Annotated[float, typer.Option(metavar="DEG", help="North.")],
    longitude: Annotated[float, typer.Option(metavar="DEG", help="East.")],
    magnitude: Annotated[float, typer.Option(metavar="M", help="Of any type.")],
    depth: Annotated[float | None, typer.Option(metavar="KM", help="Below sea level.")] = None,
    description: Annotated[str, typer.Option(metavar="TEXT", help="The region's name.")] = "",
    comment: Comment = "",
    token_file: TokenFile = None,
    url: Url = None,
    config: Config = None,
) -> None:
    """Start an event that no catalog has. It is solved and published like any other."""
    from service.cli.commands.review import RemoteEvent

    place = {"latitude": latitude, "longitude": longitude, "depth_km": depth}
    words = {"description": description, "comment": comment}
    origin = {"time": time, "magnitude": magnitude, **place, **words}
    RemoteEvent("", url, config, token_file).start(origin)


@app.command()
def modes(
    max_mhz: Annotated[float, typer.Option(metavar="F", help="The highest frequency.")] = 25.0,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A Mineos or TauP model in place of PREM.")
    ] = None,
    config: Config = None,
) -> None:
    """Export the catalogue of normal modes: type, n, l, frequency_mHz, Q."""
    from service.cli.commands.modes import export_modes

    export_modes(max_mhz, csv, model, config)


@app.command()
def calibrate(
    out: Out,
    bundles: Annotated[list[Path] | None, typer.Argument(metavar="[BUNDLE...]")] = None,
    config: Config = None,
    cluster_km: Annotated[
        float, typer.Option(metavar="KM", help="Epicentres within this distance share a model.")
    ] = 400,
    max_events: Annotated[
        int, typer.Option(metavar="N", min=2, help="From the database, the latest so many.")
    ] = 100,
) -> None:
    """Fit crustal models and station terms to bundles, or to the published events in the database.
    Exits 3 if they do not improve the fit of events left out."""
    from service.cli.commands.calibrate import calibrate_and_write

    raise typer.Exit(calibrate_and_write(bundles or [], out, config, cluster_km, max_events))


@earth.command()
def install(
    source: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="PATH", help="An archive, a folder or a URL. [default: its authors']"
        ),
    ] = None,
    config: Config = None,
) -> None:
    """Download CRUST1.0, check it, and put it where earth.crust1_dir says."""
    from service.cli.commands.earth import install_crust1

    install_crust1(source, config)


@db.command()
def upgrade(config: Config = None) -> None:
    """Create the database, or bring it up to this version."""
    from service.cli.commands.run import upgrade_database

    upgrade_database(config)


@db.command()
def reconcile(
    journal_lost: Annotated[
        bool,
        typer.Option("--journal-lost", help="The records folder is lost or from a backup too."),
    ] = False,
    reject: Annotated[
        list[str] | None,
        typer.Option(metavar="EVENT_ID", help="Reject it, also if it is solved anew; repeatable."),
    ] = None,
    resend_since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Announce again each event that was announced since."),
    ] = None,
    config: Config = None,
) -> None:
    """After a restore from backup, bring the database and the receivers of notices into agreement.
    Exits 1 if it lists events that are left for an operator."""
    from service.cli.commands.reconcile import reconcile

    raise typer.Exit(reconcile(config, journal_lost, reject or [], resend_since))


def main() -> None:
    try:
        app(prog_name="quaketensor")
    except InputError as error:
        print(f"quaketensor: {error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
