"""Which of the sensors in a home's files are used, and for what."""

from dataclasses import replace

from connectors.files.cells import column_key
from connectors.files.home.flows import advice
from connectors.files.home.sensor import (
    ROLES,
    ReadAs,
    Role,
    Sensor,
    has_word,
    is_not_energy,
    is_of_battery,
    role_named,
    said_of,
    whole_of,
)
from domain.errors import InputError

# Our own headings win over any other, the earlier over the later.
_OWN_NAMES = (
    *("load_kw", "load_kwh", "pv_kw", "pv_kwh", "pv_kw_per_kwp"),
    *("import_kwh", "import_kw", "export_kwh", "export_kw"),
)


def choose(sensors: list[Sensor], read_as: list[ReadAs]) -> list[Sensor]:
    """One file's sensors, each with the roles in which it is used. The user's word comes first."""
    sensors = [replace(one, roles=()) if "ignore" in said_of(one.name, read_as) else one for one in sensors]
    told = {one.name: said_of(one.name, read_as) for one in sensors}
    is_open = {one.name: not one.roles and not told[one.name] & {*ROLES, "ignore"} for one in sensors}
    roles: dict[str, tuple[Role, ...]] = {
        one.name: tuple(role for role in ROLES if role in told[one.name]) or one.roles for one in sensors
    }
    settled = {role for some in roles.values() for role in some}
    for role in ROLES:
        if role not in settled:
            named = [one for one in sensors if is_open[one.name] and _guess(one) == role]
            # Beside the load itself, the grid and the battery add nothing.
            if role in ("load", "pv") or not {"load", "pv"} <= {*settled}:
                roles |= dict.fromkeys(_among_rivals([one.name for one in named], role), (role,))
                settled |= {role} if named else set()
    for one in sensors:
        if is_open[one.name] and not _guess(one) and _may_matter(one, settled):
            raise InputError(
                f"nothing says what {one.name} measures; add {advice(one.name, 'ROLE')}, "
                f"where ROLE is {', '.join(ROLES)} or ignore"
            )
    return [replace(one, roles=roles[one.name]) for one in sensors]


def _guess(sensor: Sensor) -> Role | None:
    is_model = sensor.unit == "kw_per_kwp" and column_key(sensor.name) not in _OWN_NAMES
    return None if is_model else role_named(sensor.name)


def _may_matter(sensor: Sensor, settled: set[Role]) -> bool:
    """The user picked each entity of a history. A table has many columns that nobody asked for."""
    if is_not_energy(sensor.name) or {"load", "pv"} <= settled:
        return False
    if sensor.logs_changes:
        return sensor.name.startswith("sensor.")
    if "load" in settled or not (sensor.unit or has_word(sensor.name, "power|energy")):
        return False
    if is_of_battery(sensor.name):
        return not settled & {"charge", "discharge"}
    return not settled


def _among_rivals(names: list[str], role: Role) -> list[str]:
    """Phases, tariffs and PV strings add up. Other namesakes may be the same energy twice."""
    by_key = {column_key(name): name for name in names}
    if own := next((by_key[key] for key in _OWN_NAMES if key in by_key), None):
        return [own]
    if len(names) > 1 and not are_parts(names):
        raise InputError(
            f"both {names[0]} and {names[1]} could be the {role}; {advice(names[0], role)} takes one, "
            "and those that you name so are added up"
        )
    return names


def are_parts(names: list[str]) -> bool:
    wholes = set(map(whole_of, names))
    return len(wholes) == 1 and None not in wholes
