"""Set up and run the node that sits beside a meter."""

import argparse
import json
import logging
import shlex
import sys
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path

from allmend_node.commands._probing import PORT, add_decoding_flags, add_key_flags, add_probe_flags, probe_settings
from allmend_node.meters.sources import SOURCES

PROTOCOLS = tuple(SOURCES)
_FACTOR = "behind current transformers, their ratio; asked for on a terminal"
_PHRASE_ADVICE = (
    "Write down this recovery phrase, and keep it away from the node. It rebuilds the node if its card is lost.\n"
    "Whoever has it can read all of this household's readings, and sign as its meter."
)


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    added = {}
    for run in (join, init, check, run_, relay, settle, phrase, pair, unpair, recover):
        added[run] = actions.add_parser(run.__name__.rstrip("_"), help=run.__doc__, description=run.__doc__)
        added[run].add_argument(
            "--config", type=Path, default=Path("node.toml"), metavar="FILE", help="default: node.toml"
        )
        added[run].set_defaults(run=run)
    for add in (added[init].add_argument, added[recover].add_argument):
        add("--port", default="/dev/ttyUSB0", help="the meter's device or gateway (default: /dev/ttyUSB0)")
        add("--protocol", choices=PROTOCOLS, default="p1", help="as `allmend meter probe` reports it (default: p1)")
        add("--factor", type=int, metavar="N", help=_FACTOR)
        add("--gateway", action="append", default=[], metavar="URL", help="a validator's gateway; repeat for more")
        add("--genesis", type=Path, metavar="FILE", help="the community's genesis, from its admin")
        add("--json", action="store_true", help="print JSON")
    add = added[join].add_argument
    add("invitation", metavar="INVITATION", help="the line that the admin has sent you")
    add("--port", default="", help=f"{PORT} (default: look at every serial port)")
    add("--factor", type=int, metavar="N", help=_FACTOR)
    add(
        "--listen", metavar="HOST:PORT", help="for the node's pages (default: 127.0.0.1:8750; phones need 0.0.0.0:8750)"
    )
    add("--json", action="store_true", help="print JSON")
    for add_flags in (add_key_flags, add_decoding_flags, add_probe_flags):
        add_flags(added[join])
    add = added[recover].add_argument
    add("--invitation", metavar="LINE", help="in place of --genesis and --gateway: any of the community's, even used")
    add("--phrase-file", type=Path, metavar="FILE", help="default: ask for the phrase, or read it from stdin")
    add("--record", type=Path, metavar="FILE", help="for seals of protocol version 1 (default: fetch it if needed)")
    added[pair].add_argument("--url", help="how phones reach the node, such as http://192.168.1.20:8750")
    added[relay].add_argument("number", type=int, choices=(1, 2), help="which relay")
    added[relay].add_argument("state", choices=("on", "off"), help="on connects the load")


def join(options: argparse.Namespace) -> int:
    """Make a node from the admin's invitation: find the meter, take the genesis, and enrol with a new key."""
    from allmend_apps.calendar import Calendar
    from allmend_apps.charter import Charter
    from allmend_node.common.invitation import NODE, Invitation
    from allmend_node.common.times import format_slot
    from allmend_node.meter_node import joining, pairing
    from allmend_node.meter_node.agent.key_file import load_key
    from allmend_node.meter_node.agent.phrase import phrase_of
    from allmend_node.meter_node.config import load_config
    from allmend_node.meter_node.setup import UNIT_FILE

    invitation = Invitation.read(NODE, options.invitation)
    genesis, meter = joining.join(options.config, invitation, lambda: _meter_table(options), options.listen)
    config, charter = load_config(options.config), Charter.of(genesis)
    words, since = phrase_of(load_key(config.key_file)), format_slot(meter.spans[0].first_slot, Calendar(charter.zone))
    if options.json:
        made = {"config": str(options.config), "address": meter.address, "genesis": genesis.hash, "from": since}
        print(json.dumps(made | {"phrase": words, "pages": pairing.new_link(config)}))
        return 0
    print(f"This node has joined {charter.name!r}.")
    print(f"Its readings count from {since}, under the address {meter.address}.")
    if charter.in_clear:
        print("This community publishes every quarter-hour's reading under that address, in clear and for ever.")
    print(f"\n{_PHRASE_ADVICE}\n\n{words}\n\nStart it, now and at every boot:\n")
    print(f"    sudo systemctl enable --now {shlex.quote(str(config.file.with_name(UNIT_FILE)))}\n")
    print(pairing.pairing_text(config))
    return 0


def _meter_table(options: argparse.Namespace) -> str:
    from allmend_node.meter_node.joining import find_meter, without_guess
    from allmend_node.meters.corrections import with_factor
    from allmend_node.meters.probe import config_table
    from allmend_node.meters.report import telegram_text

    say = partial(print, file=sys.stderr)
    settings, finding = find_meter(probe_settings(options), options.seconds, not options.line, say)
    factor = _factor(options)
    if telegram := finding.telegram:
        say(f"\n{telegram_text(with_factor(telegram, factor))}\n")
        say("Compare the energy with the meter's display.\n")
        finding = without_guess(finding, telegram)
    return config_table(settings, finding, options.profile, factor)


def init(options: argparse.Namespace) -> int:
    """Make a commented config, and beside it a key, an enrolment request, an API token, a unit and a dashboard."""
    from allmend_chain.genesis import Genesis
    from allmend_node.meter_node.agent.key_file import load_key
    from allmend_node.meter_node.agent.phrase import phrase_of
    from allmend_node.meter_node.config import KEY_FILE
    from allmend_node.meter_node.enrolment_request import REQUEST_FILE
    from allmend_node.meter_node.setup import create_node

    genesis = Genesis.load(options.genesis) if options.genesis else None
    address = create_node(options.config, options.port, options.protocol, options.gateway, genesis, _factor(options))
    words = phrase_of(load_key(options.config.parent / KEY_FILE))
    if options.json:
        made = {"config": str(options.config), "address": address, "genesis": genesis and genesis.hash}
        print(json.dumps(made | {"phrase": words}))
        return 0
    print(f"Wrote {options.config}. The node's address is {address}.")
    print(f"Send {options.config.parent / REQUEST_FILE} to the admin, who enrols it.")
    if genesis:
        print(f"The genesis has the hash {genesis.hash}. Compare it with the admin's.")
    else:
        print("Before the node can use a gateway, put the community's genesis.json beside the config.")
    print(f"\n{_PHRASE_ADVICE}\n\n{words}")
    return 0


def phrase(options: argparse.Namespace) -> int:
    """Print the recovery phrase of this node's key."""
    from allmend_node.meter_node.agent.key_file import load_key
    from allmend_node.meter_node.agent.phrase import phrase_of
    from allmend_node.meter_node.config import load_config

    words = phrase_of(load_key(load_config(options.config).key_file))
    print(_PHRASE_ADVICE, file=sys.stderr)
    print(words)
    return 0


def pair(options: argparse.Namespace) -> int:
    """Print a QR code that signs one phone in to the member's pages, to stay."""
    from allmend_chain.errors import InputError
    from allmend_node.meter_node.config import load_config
    from allmend_node.meter_node.pairing import pairing_text
    from allmend_node.meters.settings import check_web_address

    try:
        origin = options.url and check_web_address(options.url, ("http", "https")).rstrip("/").removesuffix("/my")
    except InputError as error:
        raise InputError(f"--url {error}") from None
    print(pairing_text(load_config(options.config), origin))
    return 0


def unpair(options: argparse.Namespace) -> int:
    """Sign every paired phone out. The member's pages do it for a single one."""
    from allmend_node.meter_node.config import load_config
    from allmend_node.meter_node.pairing import Phones

    phones = Phones.of(load_config(options.config))
    count = len(phones.all())
    phones.unpair()
    print(f"Signed out {count} phone(s).")
    return 0


def recover(options: argparse.Namespace) -> int:
    """Rebuild key and readings from the recovery phrase and the chain. A new folder takes the flags of `init`."""
    from allmend_chain.errors import InputError
    from allmend_chain.genesis import Genesis
    from allmend_node.common.invitation import NODE, VALIDATOR, Invitation
    from allmend_node.common.times import format_day
    from allmend_node.meter_node import recover
    from allmend_node.meter_node.agent.phrase import key_from
    from allmend_node.meter_node.config import KEY_FILE, load_config
    from allmend_node.meter_node.setup import create_node

    _start_log()
    if is_new := not options.config.exists():
        key_file, gateways = options.config.parent / KEY_FILE, options.gateway
        if options.invitation and not options.genesis:
            invitation = Invitation.read(VALIDATOR if VALIDATOR in options.invitation else NODE, options.invitation)
            genesis, gateways = invitation.fetch_genesis()[0], gateways or list(invitation.gateways)
        elif options.genesis and options.gateway and not options.invitation:
            genesis = Genesis.load(options.genesis)
        else:
            raise InputError(
                f"there is no {options.config}, so --genesis and --gateway are needed to make it, or else --invitation"
            )
    elif options.genesis or options.gateway or options.invitation:
        raise InputError(f"{options.config} exists and names the genesis and the gateways: leave out those flags")
    else:
        config = load_config(options.config)
        key_file, genesis, gateways = config.key_file, Genesis.load(config.genesis_file), list(config.gateways)
    key = None if options.phrase_file else recover.usable_key(key_file)
    key = key or key_from(_read_phrase(options.phrase_file))
    recover.restore_key(key_file, key, genesis, gateways)
    if is_new:
        create_node(options.config, options.port, options.protocol, gateways, genesis, _factor(options))
    found = recover.recover(load_config(options.config), options.record)
    lost = [format_day(day) for day in found.lost_days]
    if options.json:
        print(json.dumps({"address": found.address, "readings": found.readings, "lost_days": lost}))
    else:
        print(f"Recovered {found.readings} readings of {found.address}. Check {options.config}, and start the node.")
        if lost:
            print(f"The phrase does not open some seals of {len(lost)} day(s) from {lost[0]} on: tell the admin.")
    return 1 if lost else 0


def check(options: argparse.Namespace) -> int:
    """Check the config's keys and values, without touching the meter or the network."""
    from allmend_node.meter_node.config import load_config

    load_config(options.config)
    print(f"{options.config} is valid")
    return 0


def run_(options: argparse.Namespace) -> int:
    """Read the meter, report to the chain and serve the local API, until SIGTERM or Ctrl-C."""
    from allmend_node.meter_node.config import load_config
    from allmend_node.meter_node.memory import hidden

    config = load_config(options.config)
    with hidden("orjson", "ujson"):
        from allmend_node.services.node import run_node

    _start_log()
    run_node(config)
    return 0


def relay(options: argparse.Namespace) -> int:
    """Switch a relay while the node is not running. While it runs, use its API."""
    from contextlib import closing

    from allmend_node.meter_node.config import load_config
    from allmend_node.meter_node.process import locked
    from allmend_node.meter_node.shelly import TIMER_SECONDS
    from allmend_node.meter_node.switchboard import Switchboard
    from allmend_node.meters.meter import open_meter

    config = load_config(options.config)

    def switch_meter(number: int, connected: bool) -> None:
        with closing(open_meter(config.meter)) as meter:
            meter.set_relay(number, connected)

    with locked(config.data):
        Switchboard(config.home, switch_meter).switch(options.number, options.state == "on")
    if options.number in config.home.shellies and options.state == "off":
        print(f"The Shelly's timer connects the load again in {TIMER_SECONDS // 60} minutes.")
    return 0


def settle(options: argparse.Namespace) -> int:
    """For a retired meter: send what is left and wait to prove the last bill, with no meter attached."""
    from allmend_node.meter_node import settle
    from allmend_node.meter_node.config import load_config

    config = load_config(options.config)
    _start_log()
    settle.settle(config)
    return 0


def _read_phrase(file: Path | None) -> str:
    """Never from a flag, which would stay in the shell's history."""
    from getpass import getpass

    if file is None and sys.stdin.isatty():
        with suppress(EOFError):
            return getpass("Recovery phrase: ")
        return ""
    with file.open("rb") if file else nullcontext(sys.stdin.buffer) as source:
        content = source.read(4096)
    return content.decode(json.detect_encoding(content), "replace")


def _factor(options: argparse.Namespace) -> int:
    """No telegram tells of transformers, and without their ratio the largest members are counted at a fraction."""
    from allmend_chain.errors import InputError
    from allmend_node.meters.corrections import MAX_FACTOR

    answer = "1" if options.factor is None else str(options.factor)
    if options.factor is None and sys.stdin.isatty():
        question = "If the meter is behind current transformers, give their ratio (40 for 200/5 A); else press Enter: "
        print(question, end="", file=sys.stderr, flush=True)
        answer = sys.stdin.readline().strip() or "1"
    elif options.factor is None:
        print("If the meter is behind current transformers, set meter.factor to their ratio.", file=sys.stderr)
    if not (answer.isdecimal() and len(answer) < 9 and 1 <= int(answer) <= MAX_FACTOR):
        raise InputError(f"the factor must be a whole number from 1 to {MAX_FACTOR}")
    return int(answer)


def _start_log() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("allmend_node").setLevel(logging.INFO)
    # It warns of every repeated request; the node reports a failure once.
    logging.getLogger("urllib3").setLevel(logging.ERROR)
