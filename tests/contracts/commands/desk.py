"""People with keystores, who run the contract commands against a chain of the test's own."""

import json
from contextlib import redirect_stderr, redirect_stdout
from datetime import datetime
from functools import partial
from io import StringIO

from allmend_apps.contracts.votes import Rules
from allmend_node.cli import main

PASSPHRASE = "correct horse"
MEMBERS = ("ann", "ben", "cleo")
PEOPLE = ("treasurer", "dso", "player", "referee", "oracle", "dan", *MEMBERS)
RULES = Rules(voting_delay=60, voting_period=3600)


def run(*arguments, expect=0):
    """The command in this process, which saves importing web3 each time. Returns its output, or its error."""
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        exit_code = main([str(argument) for argument in arguments])
    assert exit_code == expect, err.getvalue()
    run.stderr = err.getvalue()
    if not expect:
        return out.getvalue()
    assert out.getvalue() == ""
    return err.getvalue().splitlines()[-1].removeprefix("allmend: ")


def write_keystore(path, key):
    # The real key derivation takes a second.
    path.write_text(json.dumps(key.encrypt(PASSPHRASE, kdf="pbkdf2", iterations=1)))


def instant(text):
    return int(datetime.fromisoformat(text).timestamp())


class Desk:
    def __init__(self, chain, folder, token=None, deploy=None):
        self.chain, self.folder = chain, folder
        self.keys = {name: chain.new_key() for name in PEOPLE}
        self.address = {name: key.address for name, key in self.keys.items()}
        for name, key in self.keys.items():
            write_keystore(folder / name, key)
        members = [self.address[name] for name in MEMBERS]
        self.deployment = (deploy or partial(chain.deploy, token=token))(self.keys["treasurer"], members, RULES)
        self.deployment.write(folder / "deployment.json")
        self.flags = ["--rpc", chain.url, "--deployment", folder / "deployment.json"]

    def __call__(self, who, command, *more, expect=0):
        """`who` signs, if anyone. `{name}` in the command is that person's address."""
        signer = ["--keystore", self.folder / who] if who else []
        words = command.format_map(self.address).split()
        output = run(*words, *more, *self.flags, *signer, "--json", expect=expect)
        return output if expect else json.loads(output)

    def balance(self, who):
        return self(None, f"wallet balance {{{who}}}")["balance"]

    def transactions(self, who):
        return self.chain.connection.web3.eth.get_transaction_count(self.address[who])

    def open_market(self, period, *more, expect=0):
        terms = "--dso-stake 100 --player-stake 60 --lower-kw 10 --upper-kw 20 --penalty-per-kw 20"
        command = f"market open {period} --player {{player}} --referee {{referee}} {terms}"
        return self("dso", command, *more, expect=expect)

    def decide(self, motion, *more):
        proposal = self("ann", f"asset propose {motion}", *more)
        self.chain.travel(instant(proposal["voting_starts"]) + 1)
        for member in MEMBERS:
            counted = self(member, f"asset vote {proposal['number']} for")
            if counted["for"] >= counted["quorum"]:
                break
        self.chain.travel(instant(proposal["executable_from"]))
        return self("dan", f"asset execute {proposal['number']}")

    def found_plant(self, *more):
        self.decide("create --name Roof --oracle {oracle} --min-claim 1h --max-claim 2d", *more)
        self.decide("distribute 1 {ann}=500 {ben}=300 {cleo}=200")

    def wait(self, seconds):
        self.chain.travel(self.chain.connection.now() + seconds)
