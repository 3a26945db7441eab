import base64
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from lxml import html

import quaketensor
from service.catalog import period
from service.catalog.period import period_of
from service.catalog.selection import Selection
from service.cli.commands.solve import write_result
from service.errors import InputError
from service.pipeline.offline import solve_bundle
from service.web.bulletin import panels
from service.web.bulletin.page import bulletin_page
from service.web.bulletin.pdf import bulletin_pdf
from service.web.bulletin.profile import Profile
from solvers.source.faulting import style_of_faulting
from solvers.source.faults import FaultPlane, kagan_angle_deg
from solvers.source.focal_sphere import p_radiation
from solvers.source.tensor import MomentTensor
from tests.support.helpers import make_settings, make_trigger, moved
from tests.support.office import HOSTILE, variant
from tests.support.stocked import site as site

DAY_S = 86400


@pytest.mark.parametrize(
    ("dip_deg", "rake_deg", "style"),
    [
        (90, 0, "strike-slip"),
        (80, -165, "strike-slip"),
        (50, -90, "normal"),
        (20, 90, "reverse"),
        (60, -40, "oblique normal"),
        (70, 35, "oblique reverse"),
    ],
)
def test_the_style_of_faulting_follows_the_rake(dip_deg, rake_deg, style):
    axes = FaultPlane(123, dip_deg, rake_deg).tensor().principal_axes()
    assert style_of_faulting(axes.t.plunge_deg, axes.n.plunge_deg, axes.p.plunge_deg) == style


@pytest.mark.parametrize("azimuth_deg", [0, 90, 215])
def test_from_the_side_a_thrust_that_dips_toward_b_has_its_plane_falling_to_the_right(azimuth_deg):
    thrust = FaultPlane(azimuth_deg - 90, 30, 90).tensor()
    seen = MomentTensor.from_use(Profile(0, 0, azimuth_deg).seen_from_the_side(thrust.use_nm))
    # The fault is the line 30 degrees below the right, and its top moves up to the left.
    assert kagan_angle_deg(seen.ned, FaultPlane(120, 90, 0).tensor().ned) < 0.01
    steep_t_axis = (
        np.array([0.9 * np.cos(np.radians(-75))]),
        np.array([-0.9 * np.sin(np.radians(75))]),
    )
    assert p_radiation(seen, *steep_t_axis) > 0


@pytest.mark.parametrize("database_settings", [{}])
def test_a_sequence_is_the_same_from_each_of_its_events(office, solution):
    main = make_trigger("main", magnitude=6.0)  # its window is 53 km and 499 days
    members = {
        "foreshock": moved(main, 5, -DAY_S, "foreshock", magnitude=4.0),
        "main": main,
        "late": moved(main, 45, 400 * DAY_S, "late", magnitude=3.5),
    }
    strangers = [
        moved(main, 70, DAY_S, "far", magnitude=4.0),
        moved(main, 5, -40 * DAY_S, "long before", magnitude=3.5),
        moved(main, 5, 520 * DAY_S, "long after", magnitude=3.5),
    ]
    ids = []
    for trigger in [*members.values(), *strangers]:
        office.now = main.time + 600 * DAY_S
        ids.append(office.solve(trigger, variant(solution, mw=trigger.magnitude)))
    for event_id in ids[:3]:
        found = period_of(office.database, Selection(sequence=event_id), "XX")
        assert [each.event_id for each in found.shocks] == ids[:3]
        assert found.title.startswith("The sequence of the M 6.0 of 1 January 2025")
    alone = period_of(office.database, Selection(sequence=ids[3]), "XX")
    assert [each.event_id for each in alone.shocks] == [ids[3]]


def test_the_bulletin_of_a_month_shows_what_is_published_and_counts_the_rest(site):
    page = html.fromstring(site.get("/bulletin?month=2025-01").raise_for_status().text)
    assert page.findtext(".//h1") == "Moment tensors of January 2025"
    summary = page.get_element_by_id("summary").text
    assert "3 solutions" in summary
    assert "Mw ranges from 4.0 to 6.5" in summary
    assert "1 held for review, 1 without a solution" in summary
    assert site.names_in(html.tostring(page.get_element_by_id("solutions")).decode()) == (
        "greece fiji tonga"
    )
    assert page.xpath("//main//script") == []
    addresses = {each.text: each.get("href") for each in page.xpath("//main//p/a")}
    assert addresses["Month before"] == "/bulletin?month=2024-12"
    assert "no solutions" in site.get(addresses["Month before"]).text
    assert site.get(addresses["PDF"]).content.count(b"/Type /Page ") == 2
    assert site.names_in(site.get(addresses["CSV"]).text) == "greece fiji tonga"


def test_an_event_and_a_filtered_list_link_to_their_bulletins(site):
    event = html.fromstring(site.get(f"/events/{site.ids['greece']}").text)
    listed = html.fromstring(site.get("/?latitude=38&longitude=22&maxradiuskm=20&page=1").text)
    for page, words in (event, "Its sequence"), (listed, "Bulletin"):
        (address,) = page.xpath(f"//main//a[.='{words}']/@href")
        assert site.names_in(site.get(address).raise_for_status().text) == "greece"


def test_a_crowd_is_thinned_and_says_so_and_what_is_not_published_is_marked(site, monkeypatch):
    found = period_of(
        site.daemon.database, Selection(status="any"), "$XX$", title=HOSTILE + "$\\x$"
    )
    monkeypatch.setattr(panels, "_MOST_BALLS", 2)
    assert [each.size for each in found.largest(2)] == [6.5, 5.5]
    page = html.fromstring(bulletin_page(found))
    text = page.text_content()
    for words in (
        "Only the 2 largest are beachballs",
        "2 are NOT PUBLISHED",
        "UNPUBLISHED",
        "WITHDRAWN",
    ):
        assert words in text
    assert page.xpath("//script | //a") == []
    pictures = [base64.b64decode(each.partition(",")[2]) for each in page.xpath("//img/@src")]
    assert len(pictures) >= 3
    assert all(b"<svg" in each for each in pictures)
    many = replace(found, shocks=[replace(found.shocks[0], event_id=str(n)) for n in range(47)])
    assert bulletin_pdf(many).count(b"/Type /Page ") == 3
    assert len(many.largest(period.MOST_LISTED)) == 47


def test_a_folder_of_results_is_a_catalog_and_a_damaged_one_is_named(scenario, tmp_path):
    bundle, settings = scenario["near-source"], make_settings(tmp_path)
    result = solve_bundle(bundle, settings, "near-source")
    for name in "one", "deeper/twin", ".hidden":
        write_result(result, bundle.trigger, settings, tmp_path / "results" / name, False)
    rows = quaketensor.read_rows(tmp_path / "results")
    assert [row["mw"] for row in rows] == [round(result.preferred.tensor.mw, 3)] * 2
    assert len({row["id"] for row in rows}) == 2
    assert len(quaketensor.read_catalog(tmp_path / "results", maxmagnitude=1)) == 0
    path = tmp_path / "results" / "one" / "result.json"
    whole = json.loads(path.read_text())
    for damage in (
        "{",
        "[]",
        json.dumps(whole | {"grade": "E"}),
        json.dumps(whole | {"trigger": {}}),
    ):
        path.write_text(damage)
        with pytest.raises(InputError, match=re.escape(f"{path} is not a result of quaketensor")):
            quaketensor.read_rows(tmp_path / "results")
