"""The sun and the air at a site, and what a PV array makes of them, by pvlib."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from random import Random

import numpy as np

from allmend_apps.calendar import DAY_SECONDS, SLOT_SECONDS, day_date
from allmend_apps.flexibility.cost import Array
from allmend_apps.flexibility.horizon import HORIZON
from allmend_chain.errors import InputError
from allmend_node.common.zones import find_zone
from allmend_node.simulation.weather_file import Measured, Place, read_weather

# Soiling, mismatch, wiring and the like: the default of NREL's PVWatts.
SYSTEM_LOSSES = 0.14
_INVERTER_EFFICIENCY = 0.96
_POWER_PER_KELVIN = -0.0037
# How far, in degrees, a typical year may be from the site before its sun rises at the wrong time.
_NEARBY = 3


@dataclass(frozen=True)
class Weather:
    """By slot. Irradiance is in W/m², and angles are in degrees."""

    place: Place
    celsius: Array
    ghi: Array  # all that falls on the horizontal
    dhi: Array  # the diffuse part of it
    zenith: Array
    azimuth: Array
    assumptions: tuple[str, ...]

    def pv_yield(self, tilt: float, azimuth: float | None = None) -> Array:
        """In kW for each kWp. `azimuth` runs from north over east; the default faces the equator."""
        from pvlib import iam, irradiance, pvsystem, temperature

        facing = (180 if self.place.latitude >= 0 else 0) if azimuth is None else azimuth
        dni = np.minimum((self.ghi - self.dhi) / np.maximum(np.cos(np.radians(self.zenith)), 0.065), 1100)
        angles = tilt, facing, self.zenith, self.azimuth
        plane = irradiance.get_total_irradiance(*angles, dni, self.ghi, self.dhi, dni_extra=1367, model="haydavies")
        absorbed = plane["poa_direct"] * iam.ashrae(irradiance.aoi(*angles)) + plane["poa_diffuse"]
        cells = temperature.faiman(plane["poa_global"], self.celsius)
        direct_kw = pvsystem.pvwatts_dc(absorbed, cells, 1, _POWER_PER_KELVIN)
        return np.asarray(np.maximum(direct_kw * (1 - SYSTEM_LOSSES) * _INVERTER_EFFICIENCY, 0))


def site_weather(
    slots: range, zone: str, place: Place | None = None, file: Path | None = None, seed: int = 0
) -> Weather:
    """Without a `file` it is made up. Without a `place`, the site is that of the file, or else the zone's city."""
    import pandas
    from pvlib import clearsky, irradiance, solarposition

    said: list[str] = []
    measured = read_weather(file, slots, zone, said) if file else None
    station = measured.place if measured else None
    if file and place and station and max(abs(a - b) for a, b in zip(place, station, strict=True)) > _NEARBY:
        raise InputError(f"{file} is the weather of {_text(station)}, far from `latitude` and `longitude`")
    if not (place := place or station):
        place = _city_of(zone)
        said.append(f"the site is taken to be at {_text(place)}, by its time zone")
    middles = pandas.to_datetime(np.array(slots) + SLOT_SECONDS // 2, unit="s", utc=True)
    sun = solarposition.ephemeris(middles, *place)
    zenith, clear = sun["apparent_zenith"].to_numpy(), clearsky.haurwitz(sun["apparent_zenith"])["ghi"].to_numpy()
    if file and measured:
        ghi = _within_the_hour(measured.ghi, clear, file)
        said.append(f"the weather is {'the typical year' if station else 'that'} of {file.name}")
    else:
        measured = _made_up(slots, place, clear, seed)
        ghi = measured.ghi
        said.append("the weather is made up: a clear sky with random clouds, and temperatures by the latitude")
    if measured.dhi is None:
        dhi = irradiance.erbs(ghi, zenith, middles.dayofyear.to_numpy())["dhi"]
    else:
        dhi = ghi * np.minimum(measured.dhi / np.maximum(measured.ghi, 1e-9), 1)
    return Weather(place, measured.celsius, ghi, dhi, zenith, sun["azimuth"].to_numpy(), tuple(said))


def _within_the_hour(ghi: Array, clear: Array, file: Path) -> Array:
    """A mean that holds for several slots is spread over them as the sun stands."""
    runs = np.append(0, np.diff(ghi) != 0).cumsum()
    energy, possible = np.bincount(runs, ghi), np.bincount(runs, clear)
    if np.maximum(energy - 1.3 * possible, 0).sum() > 0.05 * energy.sum():
        raise InputError(f"{file} has more sun than the sky can give at those times: check its time zone and the place")
    if ghi.max() < 0.01 * clear.max():
        raise InputError(f"{file} has next to no sun: `ghi` must be in W/m²")
    return np.asarray(clear * np.minimum(energy / np.maximum(possible, 1e-9), 1.5)[runs])


def _made_up(slots: range, place: Place, clear: Array, seed: int) -> Measured:
    """A day's weather depends on nothing but the seed, the date and the place."""
    solar = np.array(slots) + round(place.longitude * 240)
    days, seconds = np.divmod(solar, DAY_SECONDS)
    passed, means = [], []
    for day in range(days[0] - 1, days[-1] + 2):
        sky = Random(f"{seed} sky {day}")
        clearness, cloud = sky.triangular(0.2, 1, 0.85), 0.0
        for _ in range(HORIZON):
            cloud = 0.8 * cloud + sky.gauss(0, 0.2 * (1.05 - clearness))
            passed.append(min(max(clearness + cloud, 0.1), 1))
        summer = math.cos(2 * math.pi * (day_date(day).timetuple().tm_yday - 200) / 365)
        means.append(27 - 0.0075 * place.latitude**2 + 0.2 * place.latitude * summer + sky.gauss(0, 2.5))
    since = solar - (days[0] - 1) * DAY_SECONDS
    celsius = np.interp(since / DAY_SECONDS - 0.5, range(len(means)), means)
    celsius += 4 * np.cos(2 * np.pi * (seconds / DAY_SECONDS - 15 / 24))
    return Measured(clear * np.array(passed)[since // SLOT_SECONDS], celsius)


def _city_of(zone: str) -> Place:
    """A zone that names no city, such as UTC, gets its meridian at the latitude of Switzerland."""
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8")
    found = re.search(rf"\t([+-]\d\d)(\d\d)\d*([+-]\d\d\d)(\d\d)\d*\t{re.escape(zone)}\s", table)
    if not found:
        offsets = (find_zone(zone).utcoffset(datetime(2025, month, 1, tzinfo=UTC)) for month in (1, 7))
        return Place(46.8, min(each.total_seconds() if each else 0 for each in offsets) / 240)
    parts = found.groups()
    return Place(*(float(d) + math.copysign(int(m) / 60, float(d)) for d, m in (parts[:2], parts[2:])))


def _text(place: Place) -> str:
    north, east = place
    return f"{abs(north):.1f}° {'NS'[north < 0]}, {abs(east):.1f}° {'EW'[east < 0]}"
