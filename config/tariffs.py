"""Load the price lists: ours, then the operator's own."""

import tomllib
from decimal import Decimal
from pathlib import Path

from pydantic import ConfigDict, TypeAdapter, ValidationError

from config.validation import describe
from domain.errors import InputError, list_faults, located
from domain.tariffs import PriceLists, ProductList, RegulatedList

BUILT_IN_DIR = Path(__file__).parent / "price_lists"

# Wrapped in a tuple, because only then does pydantic apply these settings to plain dataclasses.
_STRICT = ConfigDict(extra="forbid", allow_inf_nan=False)
_KINDS: dict[str, TypeAdapter[tuple[ProductList | RegulatedList]]] = {
    "product": TypeAdapter(tuple[ProductList], config=_STRICT),
    "regulated": TypeAdapter(tuple[RegulatedList], config=_STRICT),
}


def load_price_lists(own_dir: Path | None = None) -> PriceLists:
    """Of two lists that start on one day, the operator's wins."""
    paths = [path for folder in (own_dir, BUILT_IN_DIR) if folder for path in sorted(folder.glob("*.toml"))]
    lists = [_load(path) for path in paths]
    return PriceLists(
        products=tuple(entry for entry in lists if isinstance(entry, ProductList)),
        regulated=tuple(entry for entry in lists if isinstance(entry, RegulatedList)),
    )


def _load(path: Path) -> ProductList | RegulatedList:
    with located(path):
        try:
            table = tomllib.loads(path.read_text(encoding="utf-8-sig"), parse_float=Decimal)
        except UnicodeDecodeError:
            raise InputError("a TOML file must be saved as UTF-8") from None
        except (OSError, tomllib.TOMLDecodeError) as error:
            raise InputError(str(error)) from None
        kind = str(table.pop("kind", ""))
        if kind not in _KINDS:
            raise InputError(f"kind must be one of {', '.join(_KINDS)}")
        try:
            return _KINDS[kind].validate_python((table,))[0]
        except ValidationError as error:
            raise InputError(list_faults([fault.removeprefix("[0].") for fault in describe(error)])) from None
