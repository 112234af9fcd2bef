import os
from dataclasses import replace

import pytest

from allmend_node.meter_node.config import InfluxTarget
from allmend_node.meter_node.influx import InfluxWriter
from allmend_node.meter_node.spool import Spool
from tests.meters.rig import NOON, wait_for
from tests.support.influx import BUCKET, Influx


def test_the_spool_stays_within_its_bound_and_keeps_the_newest(tmp_path):
    spool, dropped = Spool(tmp_path / "spool.db", 50_000), 0
    for number in range(1000):
        dropped += spool.push([f"{number} {os.urandom(500).hex()}"])
        assert spool.size <= 50_000
    spool.close()
    assert (tmp_path / "spool.db").stat().st_size < 100_000
    spool = Spool(tmp_path / "spool.db", 50_000)
    mark, lines = spool.oldest(1000)
    assert [int(line.split()[0]) for line in lines] == list(range(dropped, 1000))
    assert (spool.remove(mark), spool.lines, spool.size) == (len(lines), 0, 0)


@pytest.mark.e2e
def test_points_outlast_an_outage_a_restart_and_a_bad_point(tmp_path):
    def started(**changes):
        target = InfluxTarget(server.url, BUCKET, "-", "user:password", "house 7", 0.05, 10**6)
        writer = InfluxWriter(replace(target, **changes), tmp_path)
        writer.thread.start()
        return writer

    def add(writer, seconds):
        for second in seconds:
            writer.add("meter", int(NOON) + second, {"power_import": float(second), "0-1:24.2.1.255": 1.5})

    with Influx(tmp_path / "influx") as server:
        writer = started()
        add(writer, range(10))
        wait_for(lambda: writer.written == 10)

        server.stop()
        add(writer, range(10, 1000))
        wait_for(lambda: writer.problem)
        writer.stop()
        assert not writer.thread.is_alive()

        writer = started()
        assert writer.waiting == 990
        server.start()
        wait_for(lambda: writer.written == 990 and not writer.problem)

        writer.add("meter", int(NOON) - 1, {"power_import": 1})  # An integer where floats stand.
        wait_for(lambda: writer.dropped == 1)
        add(writer, [1000])
        wait_for(lambda: writer.written == 991)
        writer.stop()
        rows = server.query("SELECT * FROM meter")
        assert [(row["time"] - NOON, row["power_import"]) for row in rows] == [(n, n) for n in range(1001)]
        assert {(row["node"], row["0-1:24.2.1.255"]) for row in rows} == {("house 7", 1.5)}

        writer = started(bucket="later/autogen")
        add(writer, [0])
        assert "404" in wait_for(lambda: writer.problem)
        server.query("CREATE DATABASE later")
        wait_for(lambda: writer.written == 1)
        writer.stop()
