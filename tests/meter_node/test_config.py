import json
import re
import shutil
import subprocess
from importlib.resources import files

import pytest

from allmend_node.cli import main
from allmend_node.commands.node import PROTOCOLS
from allmend_node.meter_node.agent.key_file import load_key
from allmend_node.meter_node.config import load_config
from allmend_node.meter_node.enrolment_request import REQUEST_FILE, read_request
from allmend_node.meters.settings import USUAL_LINE

METER = '[meter]\nport = "/dev/ttyUSB0"\nprotocol = "p1"\n'


def test_init_makes_private_files_and_a_config_that_loads(tmp_path, capsys):
    config = tmp_path / "new" / "node.toml"
    flags = ["--config", str(config), "--port", '/dev/serial/by-id/"odd" \\ é', "--gateway", "http://127.0.0.1:1317"]
    assert main(["node", "init", *flags, "--json"]) == 0
    loaded = load_config(config)
    assert json.loads(capsys.readouterr().out)["address"] == load_key(loaded.key_file).address
    assert {path.stat().st_mode & 0o777 for path in (config, loaded.key_file, loaded.token_file)} == {0o600}
    assert (loaded.meter.port, loaded.gateways) == (flags[3], (flags[5],))
    assert (loaded.listen[0], loaded.prepaid.cut_relay, loaded.influx) == ("127.0.0.1", None, ())

    assert read_request(config.parent / REQUEST_FILE).address == load_key(loaded.key_file).address

    key = loaded.key_file.read_bytes()
    assert main(["node", "init", *flags]) == 2
    config.unlink()
    assert main(["node", "init", *flags]) == 0
    assert loaded.key_file.read_bytes() == key


@pytest.mark.parametrize(
    ("config", "port", "words"),
    [
        ("node.key", "/dev/ttyUSB0", "another of the node's files"),
        ("latin-\udce9/node.toml", "/dev/ttyUSB0", "cannot be written into a systemd unit"),
        ("node.toml", "/dev/latin-\udce9", "is not a device"),
        ("node.toml", "/dev/tty\x7f", "is not a device"),
    ],
)
def test_init_writes_nothing_that_it_could_not_read_back(tmp_path, capsys, config, port, words):
    assert main(["node", "init", "--config", str(tmp_path / config), "--port", port]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_every_setting_that_the_template_shows_is_valid(tmp_path):
    config = tmp_path / "node.toml"
    main(["node", "init", "--config", str(config), "--protocol", "dlms-optical"])
    plain = load_config(config)
    text = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", config.read_text())
    config.write_text(re.sub(r"(?m)^(auth_)?key = .*", "", text))
    full = load_config(config)
    assert (full.connection, full.listen, full.meter.line, full.data) == (
        plain.connection,
        plain.listen,
        plain.meter.line,
        plain.data,
    )
    assert (full.meter.login.password, full.prepaid.cut_relay, len(full.influx)) == (b"12345678", 1, 1)
    assert "12345678" not in repr(full)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "meter: `protocol` is missing"),
        ("[meter", "not valid TOML"),
        ("format = 2\n" + METER, "format 1"),
        (METER.replace("p1", "sml"), '`protocol` must be one of "p1"'),
        (METER.replace("/dev/ttyUSB0", "http://gateway"), "`port`"),
        (METER + "max_kv = 3", "unknown key `max_kv`: did you mean `max_kw`?"),
        (METER + "max_kw = '30'", "`max_kw` must be a number"),
        (METER + "line = 'fast'", "`line`"),
        (METER + "key = '00112233'", "`key`: a key has 32 hex digits"),
        (METER + f"auth_key = '{'00' * 16}'", "`auth_key` needs `key`"),
        (METER + "profile = 'missing.toml'", "`profile`"),
        (METER + "timezone = 'Mars/Base'", "`timezone`"),
        (METER + "[chain]\ngateways = ['host:1317']", "chain: `gateways`"),
        (METER + "[chain]\ngateways = 'http://host'", "`gateways` must be a list"),
        (METER + "[api]\nlisten = '8750'", "api: `listen`"),
        (METER + "[prepaid]\ncut_relay = 1", "`cut_relay` needs a meter that is polled"),
        (METER + "[[influx]]\nurl = 'http://host'", "influx 1: `bucket` is missing"),
        (METER + "[[influx]]\nurl = 'http://host'\nbucket = 'b'\nnode = 'a,b=c'", "`node`"),
        (METER + "[alerts]\nwebhook = 'file:///x'", "alerts: `webhook`"),
        (METER + "[chain]\ngateways = ['http://127.0.0.1:1']", "chain.key_file"),
        (METER, "api.token_file"),
    ],
)
def test_a_wrong_config_gets_one_line_that_names_the_key(tmp_path, capsys, monkeypatch, text, words):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("allmend_node.commands.node._start_log", lambda: None)
    monkeypatch.setattr("allmend_node.services.node.share_one_heap", lambda: None)
    (tmp_path / "node.toml").write_text(text)
    assert main(["node", "run", "--config", str(tmp_path / "node.toml")]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert words in line
    assert "00112233" not in line


def test_the_command_offers_every_protocol():
    assert tuple(USUAL_LINE) == PROTOCOLS
    assert all(name in files("allmend_node.meter_node").joinpath("node.toml.in").read_text() for name in PROTOCOLS)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="only systemd can judge its units")
def test_systemd_accepts_the_unit(tmp_path):
    folder = tmp_path / "my node 100%"
    main(["node", "init", "--config", str(folder / "node.toml")])
    unit = shutil.copy(folder / "allmend-node.service", tmp_path)
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr
    assert "allmend-node" not in checked.stderr
