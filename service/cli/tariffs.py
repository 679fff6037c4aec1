"""`spotpilot tariffs`"""

from dataclasses import asdict
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from domain.days import ONE_DAY, delivery_day
from domain.errors import InputError, list_faults, located, not_one_of
from service.cli.common import AsJson, check_outputs, parse_day
from service.runtime.clock import SystemClock
from service.runtime.terminal import console, note, print_json, print_table, print_text

if TYPE_CHECKING:
    from config.tariffs import ListFile

# From October on, the prices to enter are next year's.
_LOOK_AHEAD = timedelta(days=92)

app = typer.Typer(
    help="The price lists. To add a year of regulated prices, `export` a spreadsheet, fill it in and "
    "`import` it. To add a product, edit the output of `show`, `check` it, and put it in price-lists/ in the "
    "data folder.",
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
    """Check the price lists, compare your regulated prices with the year before, and name what is wrong."""
    from config.settings import load_settings
    from config.tariffs import doubts_about

    loaded = _load(files or [])
    warnings = [*_stray_files(load_settings().price_lists_dir), *_uncovered(loaded)]
    grave, today = [], delivery_day(SystemClock().now())
    for file in loaded:
        is_tried = file.path in (files or ())
        if file.is_built_in or not (is_tried or (file.prices.valid_through or today) >= today):
            continue
        doubts = doubts_about(file, loaded, with_mild=True)
        grave += [
            f'{file.path}: {one}\n    If it is right, add under [accepted]: "{one.key}" = "{one.value}"'
            for one in doubts
            if not one.is_mild
        ]
        if mild := [one for one in doubts if one.is_mild]:
            more = f", and {len(mild) - 1} more are unchanged or new" * (len(mild) > 1)
            warnings.append(f"{file.path.stem}: {mild[0]}{more}")
    if grave:
        raise InputError(f"compared with the list before, these are in doubt:\n  {list_faults(grave)}")
    if as_json:
        print_json({"lists": len(loaded), "warnings": warnings})
        return
    console().print(f"{len(loaded)} price lists are sound.")
    for text in warnings:
        note(text)


@app.command()
def export(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file, ending in .xlsx or .csv.")],
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="DATE",
            help="The new prices' first day. By default 1 January: next year's from October on.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write a spreadsheet for a year's regulated prices, with the last ones beside the cells to fill in."""
    from connectors.files.price_sheet_form import as_csv, as_xlsx
    from service.prices.list_entry import form_for

    if not (write := {".xlsx": as_xlsx, ".csv": as_csv}.get(file.suffix.lower())):
        raise InputError(f"{file}: the name must end in .xlsx or .csv")
    check_outputs({"FILE": file}, ())
    year = (delivery_day(SystemClock().now()) + _LOOK_AHEAD).year
    first = parse_day(start, "--from") if start else date(year, 1, 1)
    data = write(form_for(first, _load()))
    try:
        with file.open("xb") as output:
            output.write(data)
    except FileExistsError:
        raise InputError(f"{file} exists, and may hold typed prices; choose another name") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
    if as_json:
        print_json({"file": str(file), "valid_from": first})
    else:
        print_text(f"Fill in the prices from {first}, then run `spotpilot tariffs import {file}`.")


@app.command("import")
def import_sheet(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The filled-in spreadsheet, as xlsx or CSV.")],
    accept: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY",
            help="A doubted price that is right, such as cez.D25d.nt. Also a rate (cez.D25d), an area, or "
            "a pattern ('poze*'). Repeat it for more.",
        ),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check and compare, but write nothing.")] = False,
    as_json: AsJson = False,
) -> None:
    """Check a spreadsheet from `export` against the year before, and put its prices in use."""
    from config.list_writing import save_list
    from config.settings import load_settings
    from connectors.files.price_sheet import read_price_sheet
    from connectors.private_files import make_private_folder
    from service.prices.list_entry import entry_of

    folder = load_settings().price_lists_dir
    with located(file):
        sheet = read_price_sheet(file)
    entry = entry_of(sheet, folder, accept or ())
    if entry.faults or entry.doubts:
        lines = [f"{file}: nothing was imported."]
        if entry.faults:
            lines += ["To mend:", *(f"  {one}" for one in entry.faults)]
        if entry.doubts:
            lines += ["To mend, or to confirm with --accept KEY:", *(f"  {one}" for one in entry.doubts)]
        raise InputError("\n".join(lines))
    written = [one.path for one in entry.files]
    replaced = [path for path in written if path.exists()]
    if not dry_run:
        make_private_folder(folder)
        for one in entry.files:
            save_list(one.path, one.text, SystemClock().now())
    if as_json:
        summary = {"dry_run": dry_run, "files": written, "replaced": replaced, "prices": len(sheet.values)}
        print_json(
            summary | {"changes_pct": entry.changes_pct, "accepted": entry.accepted, "warnings": entry.notes}
        )
        return
    print_table(
        ("Area", "Least change", "Greatest change"),
        ([area, f"{low:+.1f} %", f"{high:+.1f} %"] for area, (low, high) in entry.changes_pct.items()),
        numbers=("Least change", "Greatest change"),
    )
    for text in entry.accepted:
        print_text(f"Accepted {text}")
    for path in written:
        verbs = ("Would replace", "Replaced") if path in replaced else ("Would write", "Wrote")
        print_text(f"{verbs[not dry_run]} {path}")
    if not dry_run:
        print_text("A daemon that uses this data folder takes the prices up within a minute.")
    for text in entry.notes:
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
