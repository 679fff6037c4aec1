"""HTML templates, in which users' text stays text."""

from collections.abc import Callable
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined, Template


def load_template(package: str | None, name: str, **filters: Callable[[Any], str]) -> Template:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(filters)
    return environment.from_string((files(package or __package__) / name).read_text("utf-8"))
