"""Load the price lists: the operator's own, then ours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from config.toml_files import read_toml, toml_paths
from config.validation import describe
from domain.errors import InputError, list_faults, located
from domain.gas_tariffs import GasProductList, GasRegulatedList
from domain.list_comparison import (
    Doubt,
    Regulated,
    by_group,
    compare,
    lists_before,
    merged_values,
    missing_groups,
    values_of,
)
from domain.price_lists import PriceLists
from domain.tariffs import ProductList, RegulatedList

BUILT_IN_DIR = Path(__file__).parent / "price_lists"

AnyList = ProductList | RegulatedList | GasProductList | GasRegulatedList
_List = TypeVar("_List", bound=AnyList)

# Wrapped in a tuple, because only then does pydantic apply these settings to plain dataclasses.
_STRICT = ConfigDict(extra="forbid", allow_inf_nan=False)
_KINDS: dict[str, TypeAdapter[tuple[AnyList]]] = {
    "product": TypeAdapter(tuple[ProductList], config=_STRICT),
    "regulated": TypeAdapter(tuple[RegulatedList], config=_STRICT),
    "gas_product": TypeAdapter(tuple[GasProductList], config=_STRICT),
    "gas_regulated": TypeAdapter(tuple[GasRegulatedList], config=_STRICT),
}


@dataclass(frozen=True)
class ListFile:
    path: Path
    kind: str
    prices: AnyList
    text: str
    accepted: Mapping[str, str] = field(default_factory=dict)
    """The doubts that the operator has looked at: each one's key and value."""

    @property
    def is_built_in(self) -> bool:
        return self.path.parent == BUILT_IN_DIR

    @property
    def subjects(self) -> list[str]:
        """What it prices: a product, a gas area, or each area and rate."""
        if isinstance(self.prices, RegulatedList):
            return [f"{area} {rate}" for area, rates in self.prices.areas.items() for rate in rates]
        return [self.prices.area if isinstance(self.prices, GasRegulatedList) else self.prices.product]


def load_price_lists(own_dir: Path | None = None) -> PriceLists:
    return join_lists(load_files(list_paths(own_dir)))


def list_paths(own_dir: Path | None) -> list[Path]:
    """The operator's come first, so that of two lists that start on one day theirs wins."""
    folders = [folder for folder in (own_dir, BUILT_IN_DIR) if folder]
    return [path for folder in folders for path in toml_paths(folder)]


def load_files(paths: Sequence[Path]) -> list[ListFile]:
    """All of them, or an error that names every fault."""
    files, faults = [], []
    for path in paths:
        try:
            files.append(_load(path))
        except InputError as error:
            faults.append(str(error))
    if faults := faults + clashes(files):
        raise InputError(list_faults(faults))
    return files


def join_lists(files: Sequence[ListFile]) -> PriceLists:
    def of(kind: type[_List]) -> tuple[_List, ...]:
        return tuple(file.prices for file in files if isinstance(file.prices, kind))

    return PriceLists(of(ProductList), of(RegulatedList), of(GasProductList), of(GasRegulatedList))


def doubts_about(file: ListFile, files: Sequence[ListFile], with_mild: bool = False) -> list[Doubt]:
    """How a regulated list differs from those before it, except for what its file accepts."""
    if not isinstance(prices := file.prices, Regulated):
        return []
    day = prices.valid_from
    others = [one.prices for one in files if one is not file and isinstance(one.prices, Regulated)]
    others = [one for one in others if type(one) is type(prices)]
    if not (before := lists_before(others, day)):
        return []
    old = merged_values(before)
    doubts = list(compare(values_of(prices), old, all(one.valid_from.year < day.year for one in before)))
    if isinstance(prices, RegulatedList):
        priced = by_group(merged_values(one for one in (prices, *others) if one.covers(day)))
        # A list that holds only some rates is common, and a missing year has its own warning.
        doubts += [doubt for doubt in missing_groups(priced, old) if not doubt.is_mild]
    return [
        doubt
        for doubt in doubts
        if file.accepted.get(doubt.key) != doubt.value and (with_mild or not doubt.is_mild)
    ]


def _load(path: Path) -> ListFile:
    with located(path):
        text, table = read_toml(path)
        kind = str(table.pop("kind", ""))
        if kind not in _KINDS:
            raise InputError(f"kind must be one of {', '.join(_KINDS)}")
        accepted = table.pop("accepted", {})
        if not isinstance(accepted, dict) or not all(isinstance(one, str) for one in accepted.values()):
            raise InputError('accepted must be a table of lines such as "cez.D02d.vt" = "1234.5"')
        try:
            return ListFile(path, kind, _KINDS[kind].validate_python((table,))[0], text, accepted)
        except ValidationError as error:
            faults = [fault.removeprefix("[0]").lstrip(".: ") for fault in describe(error)]
            unknown = "Unexpected keyword argument"
            raise InputError(
                list_faults([one.replace(unknown, "there is no such key") for one in faults])
            ) from None


def clashes(files: Sequence[ListFile]) -> list[str]:
    """Two such files would be ranked only by their names, so that is an error."""
    first_paths: dict[object, Path] = {}
    faults = {}
    for file in files:
        for subject in file.subjects:
            key = file.is_built_in, file.kind, subject, file.prices.valid_from
            if (other := first_paths.setdefault(key, file.path)) != file.path:
                faults[file.path] = f"{file.path}: {other.name} also prices {subject} from {key[-1]}"
    return list(faults.values())
