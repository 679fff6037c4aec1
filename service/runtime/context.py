"""What every job and command works with."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

from config.settings import Settings
from config.tariffs import load_price_lists
from connectors.controllers.registry import ProfileRegistry
from connectors.database.engine import Database, database_place
from connectors.database.sites import SiteCache
from connectors.private_files import protect_data_folder
from domain.price_lists import PriceLists
from service.runtime.clock import Clock
from service.runtime.metrics import Metrics


@dataclass(frozen=True)
class Context:
    settings: Settings
    clock: Clock
    database: Database
    price_lists: PriceLists
    profiles: ProfileRegistry
    sites: SiteCache = field(default_factory=SiteCache)
    metrics: Metrics = field(default_factory=Metrics)


@contextmanager
def open_context(settings: Settings, clock: Clock, create: bool = True) -> Iterator[Context]:
    protect_data_folder(settings.data_dir)
    price_lists = load_price_lists(settings.price_lists_dir)
    with closing(Database(database_place(settings), create)) as database:
        yield Context(settings, clock, database, price_lists, ProfileRegistry(settings.profiles_dir))
