"""Whatever was done to a site's facts, erasing one supply leaves the others as they were."""

from datetime import date, timedelta

from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from sqlalchemy import create_engine

from connectors.database import site_changes
from connectors.database.schema import site_versions
from connectors.database.sites import add_versions, load_sites
from tests.support.builders import EAN, site

ENGINE = create_engine("sqlite://")
site_versions.metadata.create_all(ENGINE)
STEPS = st.lists(
    st.tuples(st.integers(-1, 2), st.sampled_from([None, "A", "B", "C"]), st.booleans()),
    min_size=2,
    max_size=12,
)


@settings(max_examples=300, suppress_health_check=[HealthCheck.filter_too_much])
@given(STEPS, st.integers(0, 9))
def test_the_other_supplies_keep_their_days_and_facts(steps, choice):
    with ENGINE.connect() as db:
        day = date(2026, 3, 1)
        for number, (days_later, customer_id, is_removed) in enumerate(steps):
            day += timedelta(days=days_later)
            add_versions(db, [(day, site(customer_id=customer_id, pv_kwp=number, is_removed=is_removed))])
        before = load_sites(db)[EAN]
        assume(len(before.supplies) > 1)
        erased = before.supplies[choice % len(before.supplies)]
        site_changes.erase(db, before, erased)
        after = load_sites(db)[EAN]
    assert after.supplies == tuple(one for one in before.supplies if one != erased)
    assert all(
        after.on(since) == held
        for since, held in before.versions
        if after.supply_on(since) and not held.is_removed
    )
