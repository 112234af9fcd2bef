import shutil
from contextlib import closing

from allmend_chain.state import KEY_END
from allmend_chain.store import Store
from scripts.key_table import PAGE, declared, with_table
from tests.support.community import SLOTS
from tests.support.release import FORMAT_1


def test_the_page_has_the_tables_of_the_code():
    assert PAGE.read_text() == with_table(PAGE.read_text()), "run: python -m scripts.key_table"


def test_real_keys_have_the_parts_that_the_table_names(local, tmp_path):
    local.round(SLOTS[0], [(1, 2)] * 3)
    local.close()
    local.seal_all(SLOTS[-1] + 900, [(1, 2)] * 3)
    with closing(Store(shutil.copy(FORMAT_1 / "state.sqlite", tmp_path / "state"))) as released:
        keys = [key.split("/") for store in (local.state, released) for key, _ in store.scan("", KEY_END)]
    named = {table.prefix: parts.split(", ") if parts else [] for table, parts, _ in declared()}
    for app, name, *parts in keys:
        stated = named[f"{app}/{name}"]
        always = [part for part in stated if " if " not in part]
        assert len(always) <= len(parts) <= len(stated), (app, name)
