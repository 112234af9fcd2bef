"""One Swiss operator repeats a member's production under the id of the member's consumption point."""

from collections.abc import Iterator, Mapping

from allmend_node.readings.curves import Curve, known_mask


def repeated_exports(
    totals: Mapping[str, Curve], parts: Mapping[str, Mapping[str, Curve]]
) -> Iterator[tuple[str, str]]:
    """Each consumption point whose export is a copy, and the production point that has the original.

    The files do not link the two. The copy comes without a shared part and a rest, and has the original's values.
    """

    def is_allocated(meter: str, direction: str) -> bool:
        return any(1 in known_mask(part.channels[direction]) for part in parts[meter].values())

    producers = [meter for meter in totals if is_allocated(meter, "export")]
    for meter, curve in totals.items():
        if is_allocated(meter, "import") and meter not in producers and max(curve.exports, default=0) > 0:
            for producer in producers:
                pairs = zip(curve.exports, totals[producer].over(curve.slots).exports, strict=True)
                same = [copy == original for copy, original in pairs if copy > 0 and original >= 0]
                # Not all, since a correction may have reached only one of them.
                if 2 * sum(same) > len(same):
                    yield meter, producer
                    break
