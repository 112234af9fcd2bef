"""Weather, PV, tanks and buildings."""

from datetime import date
from importlib.resources import files

import numpy as np
import pytest

from allmend_apps.calendar import day_number
from allmend_apps.flexibility.guard import Limits
from allmend_chain.errors import InputError
from allmend_node.meter_node.control.devices import Heater
from allmend_node.simulation.building import Building, SimulatedBuilding
from allmend_node.simulation.tank import SimulatedTank, Tank
from allmend_node.simulation.weather import site_weather
from allmend_node.simulation.weather_file import Place
from tests.support.community import CALENDAR

ZURICH = "Europe/Zurich"


def slots(month, days, day=1):
    start = day_number(date(2025, month, day)) * 86_400
    return range(start, start + days * 86_400, 900)


def heater(kw):
    return Heater("boiler", kw, 1, Limits(), 96)


def test_sydney_yields_more_in_january_and_on_its_north_side():
    january, july = (site_weather(slots(month, 20), "Australia/Sydney") for month in (1, 7))
    assert january.place == pytest.approx((-33.87, 151.22), abs=0.01)
    assert january.pv_yield(30).sum() > 1.2 * july.pv_yield(30).sum() > 2.4 * july.pv_yield(30, 180).sum()
    assert january.celsius.mean() > july.celsius.mean() + 5
    # Noon there is 02:00 UTC.
    east, west = (np.roll(july.pv_yield(40, each).reshape(-1, 96).mean(axis=0), 40).argmax() for each in (90, 270))
    assert east < 46 and west > 50


@pytest.mark.e2e
def test_a_typical_year_gives_what_pvlibs_own_chain_gives():
    import pvlib

    path = files("pvlib") / "data/723170TYA.CSV"
    ours = site_weather(slots(1, 365), "America/New_York", file=path).pv_yield(30, 150)
    data, head = pvlib.iotools.read_tmy3(path, coerce_year=2025)
    data.index -= np.timedelta64(30, "m")
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=30,
        surface_azimuth=150,
        module_parameters={"pdc0": 1, "gamma_pdc": -0.0037},
        inverter_parameters={"pdc0": 1},
        temperature_model_parameters=pvlib.temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]["open_rack_glass_glass"],
    )
    chain = pvlib.modelchain.ModelChain.with_pvwatts(system, pvlib.location.Location.from_tmy(head))
    theirs = chain.run_model(data[["ghi", "dni", "dhi", "temp_air", "wind_speed"]]).results.ac.to_numpy()
    assert ours.sum() / 4 == pytest.approx(theirs.sum(), rel=0.04)
    # Its hours begin five after those of UTC.
    assert np.corrcoef(ours.reshape(-1, 4).mean(axis=1)[5:], theirs[:-5])[0, 1] > 0.995
    with pytest.raises(InputError, match=r"weather of 36\.1° N, 80\.0° W"):
        site_weather(slots(1, 1), ZURICH, Place(47, 8), path)


def epw(noon=500, hours=8760):
    days = (date.fromordinal(date(2001, 1, 1).toordinal() + day) for day in range(365))
    rows = [
        f"2001,{day.month},{day.day},{hour},0,?,{day.month}{',0' * 6},{noon * (hour == 13)},0,{noon * (hour == 13)}"
        + ",0" * 19
        for day in days
        for hour in range(1, 25)
    ]
    return "\r\n".join(["LOCATION,Zürich,,CHE,,1,47.4,8.5,1.0,400", *["x"] * 7, *rows[:hours]])


def test_an_epw_hour_ends_at_its_number_in_standard_time(tmp_path):
    (path := tmp_path / "a.epw").write_text(epw(noon=200), encoding="cp1252", newline="")
    weather = site_weather(slots(7, 1), ZURICH, file=path)
    assert np.flatnonzero(weather.ghi).tolist() == [44, 45, 46, 47] and weather.ghi.sum() == pytest.approx(800)
    assert set(weather.celsius) == {7}
    for text, cause in ((epw(hours=50), "has 50 rows"), (epw(9999), "such as 9999"), ("LOCATION,x", "not a whole EPW")):
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            site_weather(slots(7, 1), ZURICH, file=path)


@pytest.mark.e2e
def test_a_typical_year_that_a_spreadsheet_has_sorted_or_saved_is_refused(tmp_path):
    def refusal(lines):
        (tmp_path / "w.csv").write_text("\n".join(lines), encoding="utf-8")
        with pytest.raises(InputError) as caught:
            site_weather(slots(7, 1), ZURICH, file=tmp_path / "w.csv")
        return str(caught.value)

    tmy3 = (files("pvlib") / "data/723170TYA.CSV").read_text()
    for lines, head in ((epw().splitlines(), 8), (tmy3.splitlines(), 2)):
        july, august = head + 181 * 24, head + 212 * 24
        months_swapped = lines[:july] + lines[august : august + 744] + lines[july:august] + lines[august + 744 :]
        assert "hour 4357 is out of place" in refusal(months_swapped)
        assert "hour 4345 is out of place" in refusal(lines[:july] + lines[july + 1 :] + lines[-1:])
        for saved in ("{};{}", "{}\t{}", '"{}","{}"'):
            assert "as it was downloaded" in refusal(saved.format(*line.partition(",")[::2]) for line in lines[:20])


def test_a_table_of_weather_must_cover_the_days_in_the_right_zone_and_unit(tmp_path):
    def read(days=2, shift=0, sun="400,5"):
        times = (CALENDAR.local(slot) for slot in slots(7, 2)[::4])
        rows = (f"{at:%Y-%m-%d %H:%M};{sun if 9 <= at.hour + shift < 17 else 0};-1,5\n" for at in times)
        (tmp_path / "w.csv").write_text("start;GHI;temp_air\n" + "".join(rows))
        return site_weather(slots(7, days), ZURICH, file=tmp_path / "w.csv")

    weather = read()
    assert weather.ghi.sum() / 4 == pytest.approx(16 * 400.5) and set(weather.celsius) == {-1.5}
    assert weather.ghi[28] < weather.ghi[31] < weather.ghi[46]
    for change, cause in (({"days": 3}, "missing in 96 slots"), ({"shift": 8}, "time zone"), ({"sun": "0,4"}, "W/m²")):
        with pytest.raises(InputError, match=cause):
            read(**change)


def test_an_insulated_tank_keeps_its_energy_and_gives_what_is_drawn():
    tank = Tank(200, 0, loss_w_per_k=0)
    idle = SimulatedTank(heater(3), np.zeros(200), tank)
    idle.celsius = [70, 20, 30, 65, 40, 45, 80, 60, 55, 50]
    before = idle.stored_kwh
    assert not any(idle.draw(now, True) for now in range(200))
    assert idle.stored_kwh == pytest.approx(before) and idle.celsius == sorted(idle.celsius)

    used = SimulatedTank(heater(3), np.full(96, 0.5), tank)
    assert sum(used.draw(now, 20 < now < 50) for now in range(96)) / 4 == pytest.approx(12 + used.stored_kwh)


@pytest.mark.parametrize(("litres", "kw", "a_day", "francs"), [(500, 5, 100, 26.79), (700, 7, 200, 46.05)])
def test_swiss2grids_boilers_cost_what_its_table_17_says(litres, kw, a_day, francs):
    tank = Tank(litres, a_day, 2, 57, 63, inlet_celsius=20, even_draws=True)
    boiler = SimulatedTank(heater(kw), tank.need_kw(np.zeros(31 * 96)), tank)
    kwh = sum(boiler.draw(now, False) for now in range(31 * 96)) / 4
    assert 0.129 * (kwh - boiler.stored_kwh) == pytest.approx(francs, rel=0.05)
    assert boiler.comfort.cold_slots == boiler.comfort.longest_wait == 0


def test_a_small_tank_that_is_blocked_goes_cold():
    tank = Tank(80, 200)
    boiler = SimulatedTank(heater(2), tank.need_kw(np.ones(96)), tank)
    for now in range(96):
        boiler.draw(now, now < 64)
    assert boiler.comfort.cold_slots > 16 and boiler.comfort.coldest_water < 25 and boiler.celsius[-1] > 55


def test_a_house_stays_warm_in_winter_cools_as_eq_50_says_and_takes_nothing_in_summer():
    house = Building(200, 20, window_m2=0)

    def run(month, blocked=False, kw=4):
        weather = site_weather(slots(month, 4, day=15), ZURICH)
        pump = SimulatedBuilding(heater(kw), house.need_kw(weather), house, weather)
        return sum(pump.draw(now, blocked) for now in range(4 * 96)) / 4, pump, weather.celsius.mean()

    kwh, pump, outside = run(1)
    heat = 0.2 * (20 - outside) * 96 + 20 * (pump.celsius - 20)
    assert 2.5 < heat / kwh < 4 and pump.comfort.coldest_room > 19.3 and not pump.comfort.cold_slots
    _, pump, _ = run(1, blocked=True)
    assert pump.celsius == pytest.approx(outside + (20 - outside) * np.exp(-96 / 100), abs=0.5)
    assert run(1, kw=0.5)[1].comfort.cold_slots > 96
    assert run(7)[0] == 0
    up, whole = house.floor_kw(-4, 20)
    assert up == pytest.approx(1.5 * 0.2 * 24) and up < whole < 1.2 * up
