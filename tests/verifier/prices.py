"""The page's section Prices, a seal's weights, and a bill's charges."""

from calendar import monthrange

from allmend_apps.tariffs.tariff_pb2 import Charges, Prices
from tests.verifier.state import LAST_DAY, date_of, day_of, nearest, offset

RATES = ("grid_buy", "grid_sell", "local_buy", "local_sell")
MOST = 10**10
M = 377_580


def held(value, least, most):
    return min(max(value, least), most)


def is_valid(tariff):
    periods, has_fee = [*tariff.periods, *tariff.reference.periods], tariff.HasField("shared_grid_fee")
    numbers = [getattr(each, name) for each in (tariff, *periods) for name in RATES]
    numbers += [tariff.power, tariff.shared_grid_fee, tariff.reference.grid_buy, tariff.reference.grid_sell]
    numbers += [price for series in tariff.series for price in (*series.grid_buy, *series.grid_sell)]
    if tariff.shared_only:
        fits = not (tariff.power or tariff.grid_monthly_fee or tariff.HasField("reference"))
        fits &= has_fee or not (tariff.best_accounting or tariff.local_follows_grid)
    elif tariff.local_follows_grid:
        fits = not has_fee and tariff.local_buy <= 0 <= tariff.local_sell
    else:
        no_worse = tariff.local_buy <= tariff.grid_buy and tariff.local_sell >= tariff.grid_sell
        fits = not has_fee and bool(no_worse or tariff.periods or tariff.series)
    return (
        fits
        and tariff.ByteSize() <= 48_000
        and len(periods) <= 64
        and max(len(tariff.series), len(tariff.holidays)) <= 400
        and max(map(abs, numbers)) <= MOST
        and max(tariff.monthly_fee, tariff.grid_monthly_fee) <= 10**12
        and tariff.vat <= 10**6
        and all(1 <= p.months <= 4095 and 1 <= p.weekdays <= 127 for p in periods)
        and all(p.first_quarter <= 95 and p.end_quarter <= 96 for p in periods)
        and all(s.first_slot % 900 == 0 and 0 <= s.first_slot <= LAST_DAY * 86400 for s in tariff.series)
        and all(s.slots_each for s in tariff.series)
    )


def _after_periods(source, holidays, zone, slot):
    rates = {name: getattr(source, name, 0) for name in RATES}
    day, n = day_of(zone, slot), (slot + offset(zone, slot)) % 86400 // 900
    month, weekday = date_of(day).month - 1, 6 if day in holidays else date_of(day).weekday()
    for period in source.periods:
        length = (period.end_quarter - period.first_quarter) % 96 or 96
        if period.months & 2**month and period.weekdays & 2**weekday and (n - period.first_quarter) % 96 < length:
            rates |= {name: getattr(period, name) for name in RATES if period.HasField(name)}
    return rates


def _rates(tariff, zone, slot):
    rates = _after_periods(tariff, tariff.holidays, zone, slot)
    for series in tariff.series:
        index = (slot - series.first_slot) // (900 * series.slots_each)
        rates |= {name: getattr(series, name)[index] for name in RATES[:2] if 0 <= index < len(getattr(series, name))}
    grid_buy, grid_sell, local_buy, local_sell = rates.values()
    if tariff.local_follows_grid:
        local_buy, local_sell = local_buy + grid_buy, local_sell + grid_sell
    if tariff.shared_only:
        return grid_buy, grid_sell, local_buy, local_sell
    b, s = min(local_buy, grid_buy), max(local_sell, grid_sell)
    if s > b and local_sell <= local_buy:
        b, s = min(max(b, grid_sell), grid_buy), max(min(s, grid_buy), grid_sell)
    return grid_buy, grid_sell, b, s


def power(tariff, wh):
    return held(nearest(tariff.power * wh, 1000), -MOST, MOST)


def gross(net, vat):
    return net + nearest(net * vat, 10**6)


def prices_of(tariff, zone, slot, ec, ep):
    grid_buy, grid_sell, local_buy, local_sell = _rates(tariff, zone, slot)
    shared = min(ec, ep)

    def blend(grid, local, energy):
        return nearest(grid * (energy - shared) + local * shared, energy) if energy else grid

    prices = Prices(import_share=blend(0, 10**6, ec), export_share=blend(0, 10**6, ep), vat=tariff.vat)
    if tariff.shared_only:
        prices.shared_only = True
        prices.buy = prices.reference_buy = blend(0, local_buy, ec)
        prices.sell = prices.reference_sell = blend(0, local_sell, ep)
        if tariff.HasField("shared_grid_fee"):
            prices.reference_buy = blend(0, grid_buy - tariff.shared_grid_fee, ec)
            prices.reference_sell = blend(0, grid_sell, ep)
        return prices
    prices.power, prices.grid_buy, prices.grid_sell = power(tariff, ec - ep), grid_buy, grid_sell
    prices.buy = blend(grid_buy, local_buy, ec) + prices.power
    prices.sell = blend(grid_sell, local_sell, ep) + prices.power
    if tariff.HasField("reference"):
        rates = _after_periods(tariff.reference, tariff.holidays, zone, slot)
        prices.reference_buy, prices.reference_sell = rates["grid_buy"], rates["grid_sell"]
    return prices


def weights(p, counted, version, own):
    """For each line, its a and its b."""
    if p.shared_only and not counted:
        return [(a, int(line == 1)) for line, (a, _) in enumerate(weights(p, True, version, own))]
    if counted:
        buy, sell = p.buy, p.sell
    elif version == 1:
        buy, sell = p.grid_buy + p.power, p.grid_sell + p.power
    else:
        buy, sell = p.grid_buy + held(p.power + own, 0, MOST), p.grid_sell + held(p.power - own, -MOST, 0)
    has_reference = p.HasField("reference_buy")
    buy_alone, sell_alone = (p.reference_buy, p.reference_sell) if has_reference else (p.grid_buy, p.grid_sell)
    return [
        (1, 0),
        (0, 1),
        (gross(buy, p.vat), -sell),
        (gross(buy_alone, p.vat), -sell_alone),
        (p.import_share * counted, 0),
        (0, p.export_share * counted),
        (0, -sell),
        (gross(buy, p.vat) - buy, 0),
    ]


def charges_of(tariff_by_day, sums):
    def daily(fee):
        lengths = {day: monthrange(date_of(day).year, date_of(day).month)[1] for day in tariff_by_day}
        return sum(1000 * M * fee(tariff) // lengths[day] for day, tariff in tariff_by_day.items())

    def cents(parts):
        return held(nearest(parts, M * 10**7), 1 - 2**63, 2**63 - 1)

    fees = daily(lambda t: gross(t.monthly_fee, t.vat))
    amount = M * sums[2] + fees
    grid = M * sums[3] + daily(lambda t: gross(t.grid_monthly_fee, t.vat))
    waived = max(amount - grid, 0) if any(t.best_accounting for t in tariff_by_day.values()) else 0
    taxed = amount - M * sums[6]
    vat = M * sums[7] + fees - daily(lambda t: t.monthly_fee)
    if taxed > 0:
        vat = nearest(vat * max(taxed - waived, 0), taxed)
    uncompared = sum(t.shared_only and not t.HasField("shared_grid_fee") for t in tariff_by_day.values())
    return Charges(
        amount=cents(amount - waived),
        grid_amount=cents(amount - waived if uncompared else grid),
        fees=cents(fees),
        vat=cents(vat),
        waived=cents(waived),
        uncompared_days=uncompared,
    )
