"""What gas itself costs on a day, and its ETS 2 allowance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal

from domain.days import ONE_DAY, is_working_day
from domain.errors import InputError
from domain.gas_tariffs import Allowance, GasProductList, MonthFuture
from domain.rates import Fixing, best_fixing, is_own_fixing

# Longer than any exchange is closed.
MAX_PRICE_AGE = timedelta(days=7)


@dataclass(frozen=True)
class Quote:
    eur: Decimal
    day: date
    """The day on which it was traded, whose ČNB rate converts it."""
    factor: Decimal = Decimal(1)

    def czk(self, fixings: Sequence[Fixing]) -> tuple[Decimal, Decimal, bool]:
        """The price, the rate, and whether that rate is the day's own."""
        if (fixing := best_fixing(self.day, fixings)) is None:
            raise InputError(f"no ČNB rate is known for {self.day}; --rates takes a file of them")
        return (
            self.eur * self.factor * fixing.czk_per_eur,
            fixing.czk_per_eur,
            is_own_fixing(fixing, self.day),
        )


@dataclass(frozen=True)
class GasMarket:
    index_eur_mwh: Mapping[date, Decimal] = field(default_factory=dict)
    futures_eur_mwh: Mapping[tuple[date, date], Decimal] = field(default_factory=dict)
    """By the first day of the delivery month, and the trading day."""
    allowances_eur_t: Mapping[date, Decimal] = field(default_factory=dict)

    def commodity(self, product: GasProductList, day: date) -> Quote:
        """For 1 MWh."""
        if product.month_future:
            return self._future(product.month_future, day.replace(day=1))
        if day not in self.index_eur_mwh:
            raise InputError(f"there is no OTE gas index for {day}")
        return Quote(self.index_eur_mwh[day], day)

    def allowance(self, allowance: Allowance, day: date) -> Quote:
        """For 1 MWh, at the last trading day's price."""
        traded = max((one for one in self.allowances_eur_t if one <= day), default=date.min)
        if day - traded > MAX_PRICE_AGE:
            raise InputError(f"there is no ETS 2 price for {day} or the week before; --allowances gives them")
        return Quote(self.allowances_eur_t[traded], traded, allowance.tonnes_per_mwh)

    def _future(self, terms: MonthFuture, month: date) -> Quote:
        year, index = divmod(month.year * 12 + month.month - 1 - terms.months_ahead, 12)
        day = date(year, index + 1, terms.trading_day)
        # The exchange trades on every Czech working day, and on some holidays too.
        while (month, day) not in self.futures_eur_mwh:
            if is_working_day(day):
                raise InputError(
                    f"the price for {month:%Y-%m} is its future's settlement on {day}, "
                    "which --futures must give"
                )
            day += ONE_DAY
        return Quote(self.futures_eur_mwh[month, day], day, terms.factor)
