import numpy as np
import pytest

from allmend_chain.errors import InputError
from allmend_node.grid.alarms import cap_kw, judge
from allmend_node.grid.cells import Numbers
from allmend_node.grid.estimate import rough_loads
from allmend_node.grid.estimator import Estimator, Measured, Sensor, Unobservable
from allmend_node.grid.history import History
from allmend_node.grid.sensors import read_sensors, trial_sensors
from allmend_node.readings.reader import read_files
from allmend_node.readings.synthetic import synthetic_curves
from allmend_node.simulation.feeder import Cable, Feeder, Network, usual_cables
from tests.grid.helpers import MONDAY, refusal, run, street
from tests.support.community import CALENDAR
from tests.support.files import rows

TRANSFORMER_KW = Sensor("transformer", "kW")


def trials(curves):
    """For each slot of the last day: the estimator, what the sensors show, the rough loads and the true voltages."""
    history = History.of(curves, "Europe/Zurich")
    estimator, day = Estimator(Network(250, usual_cables(history.meters)), history.meters), history.days[-1]
    snapshots, truth = trial_sensors(estimator, history.slots_of(day), history.net_kw(day), 5)
    usual, spread = rough_loads(history, day, history.meters)
    return [(estimator, *each) for each in zip(snapshots.values(), usual.T, spread.T, truth, strict=True)]


@pytest.fixture(scope="module")
def twenty_homes():
    return trials(synthetic_curves(20, CALENDAR, range(MONDAY + 150, MONDAY + 158)))


def check_accuracy_and_naming(cases):
    for number, (estimator, snapshot, usual, spread, truth) in enumerate(cases):
        assert len(snapshot) == 6
        found = estimator.estimate(snapshot, usual, spread)
        assert np.abs(found.volts[1:] / truth - 1).max() < 0.005
        assert not found.suspects
        bad = list(snapshot)[number % 5]
        off = snapshot[bad]._replace(value=snapshot[bad].value * (1.05 if number % 2 else 0.95))
        found = estimator.estimate(snapshot | {bad: off}, usual, spread)
        assert found.suspects == (bad,)
        assert np.abs(found.volts[1:] / truth - 1).max() < 0.01
        assert judge(estimator, found) == ("warning", f"suspect: {bad.place} (V)")


def test_five_sensors_give_all_voltages_and_one_that_is_off_is_named(twenty_homes):
    check_accuracy_and_naming(twenty_homes[::3])


@pytest.mark.e2e
def test_the_same_holds_for_real_households(samples):
    check_accuracy_and_naming(trials(read_files([samples / "community/2019-06.csv"]).curves))


@pytest.mark.e2e
def test_the_estimate_is_pandapowers(twenty_homes, monkeypatch):
    import pandapower as pp
    from pandapower.estimation import estimate

    monkeypatch.setattr(np, "in1d", np.isin, raising=False)  # its estimator still uses the name that NumPy dropped
    estimator, snapshot, usual, spread, _ = twenty_homes[76]
    # With every power measured, both programs get the same numbers.
    snapshot = snapshot | {Sensor("transformer", "kvar"): Measured(0.3, 0.2)}
    for member, kw, deviation in zip(estimator.members, usual, spread, strict=True):
        snapshot |= {Sensor(member, "kW"): Measured(kw, 4 * deviation), Sensor(member, "kvar"): Measured(0, 0.3)}
    net = pp.create_empty_network()
    buses = {name: pp.create_bus(net, 0.23 * 3**0.5) for name in estimator.buses}
    pp.create_ext_grid(net, 0)
    for cable in estimator.network.cables:
        pp.create_line_from_parameters(net, buses[cable.start], buses[cable.end], 0.03, 0.32, 0.08, 0, 0.215)
    for (place, unit), measured in snapshot.items():
        scale, sign = (230, 1) if unit == "V" else (1000, -1 if place == "transformer" else 1)
        kind = {"V": "v", "kW": "p", "kvar": "q"}[unit]
        pp.create_measurement(net, kind, "bus", sign * measured.value / scale, measured.deviation / scale, buses[place])
    assert estimate(net, zero_injection=None)
    assert estimator.estimate(snapshot, usual, spread).volts == pytest.approx(
        230 * net.res_bus_est.vm_pu.values, abs=0.01
    )


def test_two_sensors_that_disagree_are_both_named_and_a_dead_one_is_left_out(twenty_homes):
    estimator, _, usual, spread, _ = twenty_homes[0]
    pair = {Sensor("transformer", "V"): Measured(230, 0.46), Sensor("house01", "V"): Measured(241, 0.46)}
    assert set(estimator.estimate(pair, usual, spread).suspects) == set(pair)
    found = estimator.estimate(pair | {Sensor("house01", "V"): Measured(0, 0.46)}, usual, spread)
    assert found.suspects == (Sensor("house01", "V"),) and found.volts.min() > 229


def test_history_replaces_a_homes_faulty_sensor(twenty_homes):
    estimator, snapshot, usual, spread, _ = twenty_homes[0]
    found = estimator.estimate(snapshot | {Sensor("house10", "kW"): Measured(200, 1)}, usual, spread)
    assert found.suspects == (Sensor("house10", "kW"),) and abs(found.load_kva[9]) < 1


@pytest.mark.parametrize("kw", [4, 8, 12, 14])
def test_an_overload_that_history_never_saw_is_not_blamed_on_the_sensors(twenty_homes, kw):
    estimator, _, usual, spread, _ = twenty_homes[0]
    snapshots, _ = trial_sensors(estimator, range(1), np.full((20, 1), float(kw)), 5)
    found = estimator.estimate(snapshots[0], usual, spread)
    assert not found.suspects and found.transformer_kw == pytest.approx(snapshots[0][TRANSFORMER_KW].value, rel=0.03)
    assert (judge(estimator, found)[0] == "normal") == (kw < 12)
    voltages_alone = {sensor: each for sensor, each in snapshots[0].items() if sensor != TRANSFORMER_KW}
    assert not estimator.estimate(voltages_alone, usual, spread).suspects


def test_an_unobservable_feeder_is_refused_with_its_nodes(twenty_homes):
    estimator, snapshot, usual, spread, truth = twenty_homes[50]
    with pytest.raises(Unobservable, match="no plausible voltage"):
        estimator.estimate({TRANSFORMER_KW: snapshot[TRANSFORMER_KW]}, usual, spread)
    usual = usual.copy()
    usual[3] = np.nan
    assert estimator.estimate(snapshot, usual, spread).volts[1:] == pytest.approx(truth, rel=0.005)
    usual[7] = np.nan
    with pytest.raises(Unobservable, match=r"history of readings for house04.* house08"):
        estimator.estimate(snapshot, usual, spread)


@pytest.mark.parametrize(("kva", "metres", "supply"), [(20, 10, 230), (250, 600, 230), (250, 600, 222)])
@pytest.mark.parametrize("sign", [1, -1])
def test_at_the_cap_the_feeder_is_at_its_aim(kva, metres, supply, sign):
    network = Network(kva, (Cable("transformer", "a", metres),))
    feeder, estimator = Feeder(network, ["a"]), Estimator(network, ["a"])
    volts = feeder.state(np.array([sign * 15.0]), supply).flow.volts[0]
    snapshot = {Sensor("a", "V"): Measured(volts, 0.1), Sensor("a", "kW"): Measured(sign * 15, 0.1)}
    cap = cap_kw(estimator, [estimator.estimate(snapshot, np.zeros(1), np.ones(1))], sign)
    state = feeder.state(np.array([sign * cap]), supply)
    assert 0.99 < max(state.loadings.max() / 0.9, sign * (230 - state.flow.volts[0]) / 18.4) <= 1


def sensors(folder, *lines, head="timestamp,place,unit,value,deviation"):
    (folder / "sensors.csv").write_text("\n".join([head, *lines]))
    return read_sensors(folder / "sensors.csv", Estimator(Network(250, usual_cables(["a"])), ["a"]))


NOON = "2024-01-08T12:00:00+01:00"


def test_a_reactive_energy_such_as_1_250_is_not_guessed():
    assert Numbers(["1.250", "3"]).parse("here", "1.250") == 1.25
    with pytest.raises(InputError, match="decimals or thousands"):
        Numbers(["1.250", "3"], may_be_large=True).parse("here", "1.250")


def test_sensors_are_read_with_either_decimal_mark(tmp_path):
    (found,) = sensors(tmp_path, f"{NOON};a;v;230,125", f"{NOON};a;KW;1,5", head="Timestamp;Place;Unit;Value").values()
    assert found == {("a", "V"): (230.125, 0.46), ("a", "kW"): (1.5, 0.065)}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a,W,1", "the unit must be"),
        ("b,V,230", "cannot be measured at 'b'"),
        ("a,kW,500 W", "without a unit"),
        ('a,kW,"1,234"', "decimals or thousands"),
        ("a,V,230,0", "deviation must be"),
        (f"a,V,230\n{NOON},a,V,231", "line 3: a second value"),
    ],
)
def test_a_faulty_file_of_sensors_is_refused(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        sensors(tmp_path, f"{NOON},{line}")


@pytest.mark.e2e
def test_an_alarm_returns_to_normal_under_the_bands_of_its_cap(tmp_path, capsys):
    readings, feeder = street(tmp_path, meters=12, days=15), tmp_path / "feeder.toml"
    feeder.write_text("[[community]]\ntransformer_kva = 9\n")
    day = "--feeder", feeder, "--from", "2024-01-15", "--to", "2024-01-15"
    trial = run("grid", "estimate", readings, *day, "--trial", 3, out=tmp_path / "trial", expect=1)
    measured = "--sensors", tmp_path / "trial/sensors.csv"
    alarm = run("grid", "estimate", readings, *day, *measured, out=tmp_path / "alarm", expect=1)
    assert (alarm["state"], alarm["times"]) == ("alarm", trial["times"]) and "the transformer is at" in alarm["cause"]
    assert 7.5 < alarm["import_cap_kw"] <= 8.1

    days = "--from", "2024-01-16", "--to", "2024-01-22"
    unsteered = run("grid", "estimate", readings, "--feeder", feeder, *days, "--trial", 3, out=tmp_path / "a", expect=1)
    assert unsteered["times"]["alarm"] > 3
    # A stove's quarter-hour needs more than the paper's rate of 2 kW, which is for hourly means.
    terms = "--cap", tmp_path / "alarm/summary.json", "--rate", 4
    bands = run("tariff", "policies", readings, *terms, *days, out=tmp_path / "bands")
    assert bands["replay"]["part_waiting"] < 0.02  # the paper's bound, which holds after a week
    followed = tmp_path / "bands/followed.csv"
    after = run("grid", "estimate", followed, "--feeder", feeder, *days, "--trial", 3, out=tmp_path / "after")
    assert after["times"] == {"normal": 672, "warning": 0, "alarm": 0}
    assert len(rows(tmp_path / "after/voltages.csv")) == 672 * 13

    lines = (tmp_path / "trial/sensors.csv").read_text().splitlines(keepends=True)
    (tmp_path / "gap.csv").write_text("".join(each for each in lines if not ("T18:00" in each and ",V," in each)))
    message = refusal(
        capsys, "grid", "estimate", readings, *day, "--sensors", tmp_path / "gap.csv", out=tmp_path / "no"
    )
    assert "unobservable at 2024-01-15T18:00:00+01:00" in message
