"""HTML templates, in which users' text stays text."""

from collections.abc import Callable

from jinja2 import Environment, PackageLoader, StrictUndefined

from service.runtime import timetable


def load_templates(package: str | None, folder: str, **filters: Callable[..., str]) -> Environment:
    environment = Environment(
        loader=PackageLoader(package or "service", folder),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(filters)
    environment.globals["timetable"] = timetable
    return environment
