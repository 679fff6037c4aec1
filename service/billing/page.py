"""A statement as one printable HTML page that loads nothing."""

from functools import cache

from jinja2 import Template

from service.billing.documents import Document
from service.billing.wording import Wording
from service.runtime.pages import load_templates


def render_page(document: Document, lang: str = "en") -> str:
    words = Wording(document, lang)
    return _template().render(document=document, words=words, _=words.gettext)


@cache
def _template() -> Template:
    return load_templates(__package__, ".").get_template("page.html.jinja")
