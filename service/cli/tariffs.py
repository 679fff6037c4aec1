"""`spotpilot tariffs`"""

from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from domain.days import ONE_DAY, delivery_day
from domain.errors import InputError, not_one_of
from service.cli.common import AsJson, parse_day
from service.runtime.clock import SystemClock
from service.runtime.terminal import console, note, print_json, print_table

if TYPE_CHECKING:
    from config.tariffs import ListFile

app = typer.Typer(
    help="The price lists. To add a year or a supplier, save the output of `show` as a TOML file in "
    "price-lists/ in the data folder, edit it, and `check` it.",
    no_args_is_help=True,
)


@app.command("list")
def list_tariffs(as_json: AsJson = False) -> None:
    """List the price lists, ours and yours."""
    summaries = sorted(map(_summary, _load()), key=lambda one: (one["kind"], one["valid_from"], one["name"]))
    if as_json:
        print_json(summaries)
        return
    print_table(
        ("Name", "Kind", "Prices", "From", "Through", "Origin"),
        (
            [one[key] for key in ("name", "kind", "prices", "valid_from", "valid_through", "origin")]
            for one in summaries
        ),
    )


@app.command()
def show(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A list's name, or a product.")],
    as_of: Annotated[
        str, typer.Option(metavar="DATE", help="For a product, the day whose list to show.")
    ] = "today",
    as_json: AsJson = False,
) -> None:
    """Print a price list, as the TOML that a new one can start from."""
    from domain.dated import nearest
    from service.billing.documents import plain

    files = _load()
    named = [file for file in files if name == file.path.stem] or [
        file for file in files if file.subjects == [name]
    ]
    if not named:
        raise InputError(not_one_of(name, sorted({file.path.stem for file in files})))
    prices = nearest((file.prices for file in named), parse_day(as_of, "--as-of"))
    file = next(file for file in named if file.prices is prices)
    if as_json:
        print_json(plain({"kind": file.kind} | asdict(prices)))
    else:
        typer.echo(file.text, nl=False)


@app.command()
def check(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE", help="Lists to try, beside those in place.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check the price lists, and name everything that is wrong."""
    from config.settings import load_settings

    loaded = _load(files or [])
    warnings = [*_stray_files(load_settings().price_lists_dir), *_uncovered(loaded)]
    if as_json:
        print_json({"lists": len(loaded), "warnings": warnings})
        return
    console().print(f"{len(loaded)} price lists are sound.")
    for text in warnings:
        note(text)


def _load(more: list[Path] | None = None) -> list["ListFile"]:
    from config.settings import load_settings
    from config.tariffs import list_paths, load_files

    # A file that is tried stands in for the one that it would replace.
    names = {path.name for path in more or ()}
    in_place = [path for path in list_paths(load_settings().price_lists_dir) if path.name not in names]
    return load_files([*dict.fromkeys(more or ()), *in_place])


def _summary(file: "ListFile") -> dict[str, Any]:
    words = [subject.split() for subject in file.subjects]
    kinds = "/".join(sorted({rate[0] for _, *rates in words for rate in rates}))
    return {
        "name": file.path.stem,
        "kind": file.kind,
        "prices": ", ".join(dict.fromkeys(first for first, *_ in words)) + f": {kinds} rates" * bool(kinds),
        "valid_from": file.prices.valid_from,
        "valid_through": file.prices.valid_through,
        "origin": "built in" if file.is_built_in else str(file.path),
    }


def _stray_files(folder: Path) -> list[str]:
    strays = (path for path in sorted(folder.glob("[!.]*")) if path.suffix.lower() != ".toml")
    return [f"{path} is not read, since its name does not end in .toml" for path in strays]


def _uncovered(files: list["ListFile"]) -> list[str]:
    """Lists that hold today or later, and after which something that they price has no list."""
    today, warnings = delivery_day(SystemClock().now()), []
    for file in files:
        last = file.prices.valid_through
        if last is None or not today <= last < date.max:
            continue
        later = {one for other in files if other.prices.covers(last + ONE_DAY) for one in other.subjects}
        if lacking := [subject for subject in file.subjects if subject not in later]:
            more = f" and {len(lacking) - 1} more" * (len(lacking) > 1)
            warnings.append(f"{file.path.stem} ends on {last}, and no list follows it for {lacking[0]}{more}")
    return warnings
