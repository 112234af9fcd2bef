"""Every step of a community without a chain, as commands."""

import json
from datetime import date

import pytest

from allmend_apps.calendar import day_number
from allmend_node.admin.home import AdminHome
from allmend_node.admin.incoming import files_at
from allmend_node.admin.kept_readings import kept_readings
from allmend_node.admin.office import Office
from allmend_node.admin.uploads import Uploads
from allmend_node.billing.regimes import example_text
from allmend_node.cli import main
from allmend_node.common import keystore
from allmend_node.readings.options import ReadOptions
from allmend_node.readings.reader import read_files
from tests.readings.test_swiss import esl, sdat
from tests.support import leg
from tests.support.folder import PASSPHRASE, found_without_chain

DAYS = range(day_number(date(2026, 3, 29)), day_number(date(2026, 4, 1)))
ISSUER = f'name = "LEG"\npostcode = "8400"\ntown = "Winterthur"\ncountry = "CH"\niban = "{leg.IBAN}"\n'


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(keystore, "COST", 4)
    monkeypatch.setenv("ALLMEND_PASSPHRASE", PASSPHRASE)

    def run(command, expect=0):
        assert main([*command.split(), "--json"]) == expect, capsys.readouterr().err
        printed = capsys.readouterr()
        return printed.err if expect else json.loads(printed.out)

    return run


@pytest.mark.e2e
def test_a_month_from_the_folder_is_the_month_from_its_files(run, tmp_path):
    (tmp_path / "inbox").mkdir()
    members = "meter,name\n" + "".join(f"{point},Member {point[-1]}\n" for point in (*leg.HOMES, leg.ROOF))
    named = {"tariff.toml": example_text("leg"), "issuer.toml": ISSUER, "members.csv": members, "inbox/note.txt": "Hi"}
    for name, text in (named | {f"inbox/{name}": text for name, text in leg.files(DAYS).items()}).items():
        (tmp_path / name).write_text(text)
    run("community init --no-chain --name LEG --regime leg --tariff tariff.toml --issuer issuer.toml")
    run("admin import members.csv")
    assert run("admin readings add inbox") == {"upload": 1, "meters": 4}
    assert run("admin readings list") == [
        {"upload": 1, "files": 36, "meters": 4, "from": "2026-03-29", "to": "2026-03-31"}
    ]
    assert {row["missing"] for row in run("admin readings gaps")} == {0}
    assert {row["first_gap"] for row in run("admin readings gaps --from 2026-04-01")} == {"2026-04-01"}
    kept = run("invoice preview --home admin")
    assert kept["digest"] == run("invoice preview inbox --home admin")["digest"] and len(kept["documents"]) == 4
    run(f"invoice issue --home admin --expect {kept['digest']}")
    assert "no readings are kept" in run("invoice preview --home admin", expect=2)
    assert "links_url" in run(f"admin link {leg.ROOF}", expect=2)
    run("admin readings remove 1")
    assert run("admin readings list") == []


def test_a_folder_is_made_whole_or_not_at_all(run, tmp_path):
    (tmp_path / "issuer.toml").write_text(ISSUER.replace("8901 2", "8901 3"))
    assert "IBAN" in run("community init --no-chain --name LEG --issuer issuer.toml", expect=2)
    assert "--min-meters is for a chain" in run("community init --no-chain --name LEG --min-meters 4", expect=2)
    assert "--no-chain" in run("community init --name LEG", expect=2)
    assert run("community init --no-chain --name EEG --regime at-eeg")["timezone"] == "Europe/Vienna"


@pytest.mark.parametrize(
    ("regime", "example", "billed"), [("leg", "zev", "all energy"), ("zev", "leg", "shared energy"), ("leg", "leg", "")]
)
def test_a_tariff_for_another_kind_of_community_is_named(run, tmp_path, capsys, regime, example, billed):
    (tmp_path / "tariff.toml").write_text(example_text(example))
    assert main(f"community init --no-chain --name Ours --regime {regime} --tariff tariff.toml".split()) == 0
    notes = capsys.readouterr().err
    assert f"the tariff bills {billed}" in notes if billed else not notes


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "files",
    [
        [sdat([0, 0, 0], condition=21), sdat([1, 2, 3], "19"), sdat([0, 0, 0], "20", condition=21)],
        [sdat([1, 2, 3]), sdat([4, None, 6], "19", status=5)],
        [sdat([1, 2, 3], point="Production"), sdat([1, 2, 3]), sdat([1, 2, 3], "19", status=1)],
        [esl((f"2025-06-17T{time}:00", count, 0)) for time, count in (("00:00", 5), ("00:15", 6), ("00:30", 9))],
    ],
    ids=["provisional", "replacement", "cancellation", "registers"],
)
def test_uploads_one_by_one_give_what_their_files_give_at_once(tmp_path, files, order):
    home = found_without_chain(AdminHome(tmp_path / "admin"))
    paths = [tmp_path / f"{index}.xml" for index in range(len(files))]
    with Uploads(home) as uploads:
        for path, text in list(zip(paths, files, strict=True))[::order]:
            path.write_text(text)
            uploads.keep(uploads.read(files_at([path]), ReadOptions(), "Europe/Zurich"), 0)
    day = day_number(date(2025, 6, 17))
    with Office(home.path) as office:
        kept, at_once = kept_readings(office, range(day, day + 1)), read_files(paths)
    assert kept.curves and (kept.curves, kept.provisional) == (at_once.curves, at_once.provisional)


def test_an_upload_takes_a_linked_folder_and_no_hidden_file(tmp_path):
    for name in ("month/a.csv", "month/.hidden/b.csv", "elsewhere/c.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(name)
    (tmp_path / "month" / "linked").symlink_to(tmp_path / "elsewhere")
    assert files_at([tmp_path / "month", tmp_path / "elsewhere" / "c.csv"]) == [
        ("month/a.csv", b"month/a.csv"),
        ("month/linked/c.csv", b"elsewhere/c.csv"),
        ("c.csv", b"elsewhere/c.csv"),
    ]
