"""Play faults on real processes: python -m scripts.faults [--seed N] [SCENARIO ...]"""

import argparse
import random
import sys

from allmend_chain.errors import AllmendError
from scripts.faults import crowd, meters, validators

SCENARIOS = {
    play.__name__.replace("_", "-"): play
    for play in (
        *(validators.crashes, validators.outage, validators.partition, validators.joining),
        *(validators.long_partition, crowd.crowd),
        *(meters.dropouts, meters.flood, meters.false_roster),
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m scripts.faults", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SCENARIO", help=f"default: all of {', '.join(SCENARIOS)}")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="default: a random one")
    options = parser.parse_args()
    for name in set(options.names) - SCENARIOS.keys():
        parser.error(f"no scenario is called {name}")
    for name in options.names or SCENARIOS:
        print(f"\n{name} (seed {options.seed}): {SCENARIOS[name].__doc__}")
        try:
            SCENARIOS[name](options.seed)
        except AllmendError as error:
            print(f"Failed: {error}", file=sys.stderr)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
