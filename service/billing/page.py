"""A statement as one printable HTML page that loads nothing."""

from functools import cache

from jinja2 import Template

from domain.billing.statement import Statement
from service.billing import wording
from service.runtime.pages import load_templates


def render_page(statement: Statement) -> str:
    days = statement.days
    keys = [key for key in wording.DAY_COLUMNS if any(day.get(key) for day in days) or key == "energy_kwh"]
    return _template().render(statement=statement, words=wording, day_keys=keys)


@cache
def _template() -> Template:
    return load_templates(__package__, ".").get_template("page.html.jinja")
