"""The node's Prometheus metrics. They are open to whoever reaches the API, so they hold no energy and no name."""

import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from allmend_node.meter_node.alerts import Alert
from allmend_node.meter_node.node import Node
from allmend_node.meter_node.registers import Oddity


def create_registry(node: Node) -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_NodeCollector(node))
    return registry


class _NodeCollector(Collector):
    def __init__(self, node: Node) -> None:
        self._node = node

    def collect(self) -> Iterator[Metric]:
        node, reader, recorder = self._node, self._node.reader, self._node.recorder
        yield CounterMetricFamily("allmend_meter_telegrams", "Telegrams read", reader.telegrams)
        yield CounterMetricFamily("allmend_meter_faults", "Bad messages and lost connections", reader.faults)
        oddities = {oddity.name.lower(): recorder.oddities[oddity] for oddity in Oddity}
        yield _labelled(CounterMetricFamily, "meter_oddities", "Odd register readings", "kind", oddities)
        slots = {quality: recorder.slots[quality] for quality in ("measured", "estimated", "gap")}
        yield _labelled(CounterMetricFamily, "slots", "Slots made", "quality", slots)
        alerts = {alert.value: int(alert in node.alerts.active) for alert in Alert}
        yield _labelled(GaugeMetricFamily, "alert", "1 while the alert is raised", "name", alerts)
        contact = node.agent.status.last_contact if node.agent else None
        for name, text, value in (
            (
                "meter_silence_seconds",
                "Since the last telegram",
                reader.last_heard and time.monotonic() - reader.last_heard,
            ),
            ("meter_clock_ahead_seconds", "The meter's clock less the node's", node.clock.meter_ahead_seconds),
            (
                "chain_backlog_slots",
                "Slots that the chain does not have yet",
                node.agent.backlog if node.agent else None,
            ),
            ("chain_silence_seconds", "Since a gateway last answered", contact and time.time() - contact),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"allmend_{name}", text, value)
        for family, name in (
            (CounterMetricFamily, "written"),
            (CounterMetricFamily, "dropped"),
            (GaugeMetricFamily, "waiting"),
        ):
            counts = {str(number): getattr(writer, name) for number, writer in enumerate(node.influx, 1)}
            yield _labelled(family, f"influx_points_{name}", f"Points {name}", "server", counts)


def _labelled(
    family: type[CounterMetricFamily | GaugeMetricFamily], name: str, text: str, label: str, values: dict[str, int]
) -> Metric:
    metric = family(f"allmend_{name}", text, labels=[label])
    for key, value in values.items():
        metric.add_metric([key], value)
    return metric
