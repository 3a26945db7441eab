"""The routes."""

from fastapi import FastAPI, HTTPException, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest
from sqlalchemy import select

from service import __version__
from service.config.schema import Settings
from service.publish.quakeml import event_element, merged_quakeml
from service.store.database import Database
from service.store.tables import Event, EventState
from service.web.rendering import render, traces_by_station
from service.web.status import Status


def create_app(
    settings: Settings, database: Database, status: Status, registry: CollectorRegistry
) -> FastAPI:
    app = FastAPI(title="quaketensor", version=__version__, docs_url=None, redoc_url=None)
    latest = select(Event).order_by(Event.time.desc()).limit(settings.web.feed_events)

    @app.get("/")
    def events_page() -> HTMLResponse:
        with database.reading() as session:
            events = session.scalars(latest.where(Event.state != EventState.IGNORED))
            return HTMLResponse(render("events.html", events=events))

    @app.get("/events/{event_id}")
    def event_page(event_id: str) -> HTMLResponse:
        with database.reading() as session:
            event = session.get(Event, event_id)
            if event is None:
                raise HTTPException(404, "no such event")
            reasons = [f"{job.method} {job.state} {job.reason}" for job in event.jobs]
            result = {
                "status": "declined",
                "reason": event.reason or "; ".join(reasons),
                "excluded": [],
            }
            best = event.preferred
            page = render(
                "event.html",
                event=event,
                trigger=event.trigger,
                result=best.result if best else result,
                stations=traces_by_station(best.result, best.waveforms) if best else [],
                decisions=event.decisions,
            )
            return HTMLResponse(page)

    @app.get("/feeds/quakeml.xml")
    def quakeml_feed() -> Response:
        with database.reading() as session:
            elements = [
                event_element(event.preferred.quakeml, event.state == EventState.RETRACTED)
                for event in session.scalars(latest.where(Event.published_at.is_not(None)))
                if event.preferred
            ]
        return Response(merged_quakeml(elements, settings.publisher), media_type="application/xml")

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    @app.get("/healthz")
    def health() -> PlainTextResponse:
        return _verdict(status.health_problems())

    @app.get("/readyz")
    def readiness() -> PlainTextResponse:
        return _verdict(status.readiness_problems())

    return app


def _verdict(problems: list[str]) -> PlainTextResponse:
    return PlainTextResponse("\n".join(problems or ["ok"]) + "\n", 503 if problems else 200)
