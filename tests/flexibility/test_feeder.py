"""The feeder against pandapower, and the judgement of voltages and loadings."""

import numpy as np
import pytest

from allmend_chain.errors import InputError
from allmend_node.simulation.feeder import Cable, Feeder, Network
from allmend_node.simulation.network_file import read_network
from allmend_node.simulation.quality import overloads, voltage_breaches
from allmend_node.simulation.scenario import load_scenario
from tests.flexibility.helpers import scenario_file


@pytest.mark.e2e
@pytest.mark.filterwarnings("ignore")
def test_a_pandapower_file_gives_pandapowers_voltages_and_loadings(tmp_path):
    import pandapower
    from pandapower.networks import create_kerber_landnetz_kabel_1

    net = create_kerber_landnetz_kabel_1()
    net.ext_grid["vm_pu"] = 1.02
    net.trafo[["tap_side", "tap_changer_type"]] = "hv", "Ratio"
    net.trafo[["tap_neutral", "tap_pos", "tap_step_percent"]] = 0.0, 1.0, 2.5
    net.line.loc[0, "parallel"] = 2
    ring = pandapower.create_line(net, *net.load.bus.iloc[[0, -1]], 0.1, "NAYY 4x50 SE")
    pandapower.create_switch(net, net.load.bus.iloc[0], ring, "l", closed=False)
    shed = pandapower.create_bus(net, 0.4, name="shed")
    pandapower.create_switch(net, net.load.bus.iloc[3], shed, "b")
    pandapower.create_load(net, shed, 0)
    pandapower.to_json(net, path := str(tmp_path / "net.json"))

    network, buses, _ = read_network(tmp_path / "net.json")
    feeder = Feeder(network, buses)
    for sign in (1, -1):
        kw = sign * np.linspace(5, 20, len(buses))
        net.load["p_mw"], net.load["q_mvar"] = kw / 1000, 0.0
        pandapower.runpp(net, numba=False)
        flow, loadings = feeder.state(kw)
        theirs = net.res_bus.vm_pu[net.load.bus].to_numpy() * 400 / 3**0.5
        assert np.ptp(theirs) > 3 and flow.volts == pytest.approx(theirs, abs=0.1)
        assert loadings[0] == pytest.approx(net.res_trafo.loading_percent[0] / 100, abs=0.02)
        assert loadings[1:] == pytest.approx(net.res_line.loading_percent.drop(ring).to_numpy() / 100, abs=0.002)

    text = f'synthetic_houses = 3\nfrom = 2025-06-01\n[[community]]\nnetwork = "{path}"\nbuses.house02 = "shed"\n'
    community = load_scenario(scenario_file(tmp_path, text)).communities[0]
    assert community.network.bus_of("house02") == buses[3] and "2 members are spread" in community.assumptions[0]
    for more, cause in (('buses.house01 = "x"', "no bus 'x'"), ("network_transformer = 7", "must pick one")):
        with pytest.raises(InputError, match=cause):
            load_scenario(scenario_file(tmp_path, text + more))


@pytest.mark.e2e
@pytest.mark.filterwarnings("ignore")
def test_every_tap_changer_gives_pandapowers_voltage_or_is_refused(tmp_path):
    import pandapower

    net = pandapower.create_empty_network()
    high, low = pandapower.create_bus(net, 20), pandapower.create_bus(net, 0.4)
    pandapower.create_ext_grid(net, high)
    pandapower.create_transformer(net, high, low, "0.25 MVA 20/0.4 kV", tap_pos=2)
    plain = net.trafo.copy()

    def read(without=(), **columns):
        net.trafo = plain.assign(**columns).drop(columns=list(without))
        pandapower.to_json(net, str(tmp_path / "net.json"))
        return read_network(tmp_path / "net.json").network

    second = {"tap2_pos": 1, "tap2_neutral": 0, "tap2_step_percent": 3, "tap2_step_degree": 0, "tap2_side": "lv"}
    for case in (
        {"tap_changer_type": "Symmetrical"},
        {"tap_changer_type": "Ideal"},
        {"tap_step_degree": 60},
        {"tap_side": None},
        {"tap2_changer_type": "Ratio", **second},
        {"tap_phase_shifter": True, "without": ["tap_changer_type"]},
    ):
        ours = read(**case).supply_volts
        pandapower.runpp(net, numba=False)
        assert ours == pytest.approx(net.res_bus.vm_pu[low] * 400 / 3**0.5, abs=0.1), case
    with pytest.raises(InputError, match="`tap_dependency_table`"):
        read(tap_dependency_table=True)
    pandapower.create_ext_grid(net, low)
    with pytest.raises(InputError, match="`ext_grid`"):
        read()


@pytest.mark.parametrize("text", ["", "[]", '{"_object": {"bus": 3}}', '{"_object": "x"}', '{"_object": {}}'])
def test_another_file_is_refused_by_name(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"net\.json: "):
        read_network(tmp_path / "net.json")


def test_en_50160_allows_a_twentieth_of_each_week_below_the_band_and_nothing_far_below_or_above():
    volts = np.full((5, 3 * 672), 230.0)
    volts[0, :33], volts[1, 660:694], volts[2, 9], volts[3, 9] = 200, 200, 195, 253.5
    assert [each.meter for each in voltage_breaches("abcde", volts)] == ["c", "b", "d"]


def test_loadings_are_currents_over_ratings():
    feeder = Feeder(Network(25, (Cable("transformer", "far", 100, amperes=200),)), ["far"])
    flow, loadings = feeder.state(np.array([78.0]))
    amperes = 78_000 / 3 / flow.volts[0]
    assert loadings == pytest.approx([amperes / (25_000 / 690), amperes / 200])
    assert [(each.equipment, each.hours) for each in overloads(feeder.equipment, loadings[:, None])] == [
        ("the transformer", 0.25)
    ]
