import re
import subprocess
import threading
from dataclasses import replace
from functools import partial

import pytest

from allmend_chain.errors import CheckFailed, InputError, Unreachable
from allmend_node.admin.home import AdminHome
from allmend_node.admin.links import find_link
from allmend_node.admin.payments import private_link
from allmend_node.payments.addresses import mail_address
from allmend_node.payments.mail import deliveries, mark_posted, queue_again, send
from tests.payments.helpers import ANNA, BEAT, REF_A, SWISS, TODAY, A, B, R
from tests.support.cli import ALLMEND
from tests.support.folder import found_without_chain
from tests.support.mail import PASSWORD, MailServer

EVERYONE = ["anna@example.org", "beat@example.org", "roof@example.org"]


@pytest.fixture
def server(accounts, tmp_path, request):
    with MailServer(tmp_path, getattr(request, "param", "starttls")) as running:
        accounts.ledger.configure(running.settings, PASSWORD)
        yield running


def sent(accounts, **options):
    return {each.letter.name: each.state for each in send(accounts.ledger, TODAY, pauses=(0, 0), **options)}


def states(accounts):
    return [each.state for each in deliveries(accounts.ledger)]


@pytest.mark.parametrize("server", ["starttls", "tls", "none"], indirect=True)
def test_each_gets_their_own_document_once(accounts, server):
    assert sent(accounts) == {A: "sent", B: "sent", R: "sent"}
    assert sent(accounts) == sent(accounts, only=[A]) == {}
    assert server.recipients == EVERYONE
    assert [next(each.iter_attachments()).get_content().decode() for each in server.messages] == [A, B, R]
    first, second, _ = server.messages
    assert (first["From"], first["Subject"]) == ("LEG Sonnenhof <leg@example.org>", f"Electricity invoice {A}")
    assert f"100.00 by 2025-07-31, with the reference {REF_A}" in first.get_body().get_content()
    assert second["Subject"].startswith("Facture")


@pytest.mark.parametrize(
    ("changes", "password", "cause"),
    [
        ({"smtp_ca_file": ""}, None, "CERTIFICATE_VERIFY_FAILED"),
        ({}, "wrong", "535"),
        ({"smtp_ca_file": "/no"}, None, "No such"),
    ],
)
def test_nothing_goes_to_an_unproven_server_or_without_signing_in(accounts, server, changes, password, cause):
    accounts.ledger.configure(changes, password)
    with pytest.raises(InputError, match=cause):
        sent(accounts)
    assert (server.messages, states(accounts)) == ([], ["waiting"] * 3)


@pytest.mark.parametrize("server", ["none"], indirect=True)
def test_there_is_no_falling_back_to_plain_text(accounts, server):
    accounts.ledger.configure({"smtp_security": "starttls"})
    with pytest.raises(InputError, match="STARTTLS"):
        sent(accounts)
    with pytest.raises(InputError, match="without TLS only"):
        accounts.ledger.configure({"smtp_security": "none", "smtp_host": "mail.invalid"})
    assert server.messages == []


def test_a_password_does_not_follow_to_another_server(accounts, server):
    accounts.ledger.configure({"smtp_host": "mail.invalid"})
    assert accounts.ledger.password == ""


def test_a_passing_refusal_is_tried_again_and_a_lasting_one_stops_nobody_else(accounts, server):
    replies, asked = iter(["451 Busy", None, "452 Full"]), []
    server.on_message = lambda _: next(replies, None)
    server.on_recipient = lambda address: asked.append(address) or ("550 Who?" if "beat" in address else None)
    assert sent(accounts) == {A: "sent", B: "failed", R: "sent"}
    assert (sorted(server.recipients), asked.count(EVERYONE[1])) == (EVERYONE[::2], 1)
    assert deliveries(accounts.ledger)[1].reason == "550 Who?"
    accounts.reopen([replace(BEAT, person=replace(BEAT.person, email="new@example.org"))])
    assert (sent(accounts), server.recipients[-1]) == ({B: "sent"}, "new@example.org")


def test_a_server_that_is_down_loses_nothing(accounts, tmp_path):
    with MailServer(tmp_path) as server:
        accounts.ledger.configure(server.settings, PASSWORD)
    with pytest.raises(Unreachable, match="does not answer"):
        sent(accounts)
    assert states(accounts) == ["waiting"] * 3


def test_a_message_without_an_answer_is_sent_again_only_by_the_admin(accounts, server):
    server.on_message = lambda connection: None if server.messages else connection.abort()
    assert sent(accounts) == {A: "unsure", B: "sent", R: "sent"}
    assert (sent(accounts), server.recipients) == ({}, EVERYONE)
    queue_again(accounts.ledger, [A])
    assert sent(accounts) == {A: "sent"}


@pytest.mark.e2e
def test_a_sender_that_is_killed_sends_nothing_twice(accounts, server):
    arrived, killed = threading.Event(), threading.Event()

    def hold_the_second(_):
        if len(server.messages) == 1:
            arrived.set()
            killed.wait(120)

    server.on_message = hold_the_second
    with subprocess.Popen([*ALLMEND, "payments", "send", f"--book={accounts.book.folder}"]) as process:
        try:
            assert arrived.wait(120)
            with pytest.raises(InputError, match="being sent"):
                sent(accounts)
        finally:
            process.kill()
            killed.set()
    assert sent(accounts) == {R: "sent"}
    assert (states(accounts), server.recipients) == (["sent", "unsure", "sent"], EVERYONE)


def test_what_is_posted_cancelled_or_without_an_address_is_not_sent(accounts, server):
    accounts.cancel(A, "2025-00003", ANNA, 10000)
    mark_posted(accounts.ledger, [R], TODAY)
    accounts.reopen([replace(BEAT, person=replace(BEAT.person, email="a@example.org, b@example.org"))])
    assert sent(accounts) == {"2025-00003": "sent"}
    assert states(accounts) == ["needless", "no_address", "posted", "sent"]


def test_a_private_link_goes_to_its_member_alone(accounts, server, tmp_path):
    home = found_without_chain(AdminHome(tmp_path / "admin"))
    sent(accounts, only=[R], link=partial(private_link, home, 0))
    replace(home.community(), links_url="https://leg.example.org").save(home.community_file)
    sent(accounts, link=partial(private_link, home, 0))
    secrets = [
        re.findall(r"https://leg.example.org/own/(\S+)", each.get_body().get_content()) for each in server.messages
    ]
    assert [[find_link(home, secret, 0).member for secret in own] for own in secrets] == [
        [],
        [ANNA.number],
        [BEAT.number],
    ]


def test_a_changed_pdf_is_not_sent(accounts, server):
    path = accounts.book.folder / f"run-00001/{A}.pdf"
    path.unlink()
    path.write_bytes(b"other")
    with pytest.raises(CheckFailed, match="was changed"):
        sent(accounts)
    assert (server.messages, states(accounts)[0]) == ([], "waiting")


def test_names_add_no_header_and_no_recipient(new_accounts, tmp_path):
    name = '=?utf-8?q?=0D=0ABcc:_x@example.org?= "ö", <y@example.org>'
    accounts = new_accounts(issuer=replace(SWISS, person=replace(SWISS.person, name=name)))
    accounts.issue((A, replace(ANNA, person=replace(ANNA.person, name=name)), 100))
    with MailServer(tmp_path, "none") as server:
        accounts.ledger.configure(server.settings)
        sent(accounts)
    [message] = server.messages
    assert (server.recipients, message["Bcc"]) == (EVERYONE[:1], None)
    assert [each.addr_spec for each in message["From"].addresses] == ["leg@example.org"]
    assert f"Dear {name}" in message.get_body().get_content()


def test_an_address_is_one_plain_address():
    assert mail_address(" o'neil+x@bücher.example ") == "o'neil+x@xn--bcher-kva.example"
    bad = ["", "a", "a@b", "a@b.ch\r\nBcc: c@d.ch", "A <a@b.ch>", "a@b.ch> NOTIFY=x", "=?utf-8?q?x?=@b.ch", "a@.ch"]
    assert [each for each in bad if mail_address(each)] == []
