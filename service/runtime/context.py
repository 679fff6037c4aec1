"""What every job and command works with."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

from config.price_list_folder import PriceListFolder
from config.settings import Settings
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
    price_list_folder: PriceListFolder
    profiles: ProfileRegistry
    sites: SiteCache = field(default_factory=SiteCache)
    metrics: Metrics = field(default_factory=Metrics)

    @property
    def price_lists(self) -> PriceLists:
        """In a daemon they can change at any time, so keep them for no longer than one piece of work."""
        return self.price_list_folder.lists


@contextmanager
def open_context(
    settings: Settings, clock: Clock, create: bool = True, read_own_lists: bool = True
) -> Iterator[Context]:
    protect_data_folder(settings.data_dir)
    price_lists = PriceListFolder(settings.price_lists_dir if read_own_lists else None)
    with closing(Database(database_place(settings), create)) as database:
        yield Context(settings, clock, database, price_lists, ProfileRegistry(settings.profiles_dir))
