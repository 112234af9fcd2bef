"""Requests that a gateway holds."""

import asyncio

from starlette.requests import Request

from allmend_chain.gateway.waits import Waits


def request(host, *headers):
    return Request({"type": "http", "client": (host, 1), "headers": headers})


async def start(waits, host, topic, is_over=lambda: False, headers=()):
    task = asyncio.create_task(waits.hold(request(host, *headers), topic, is_over, 60))
    await asyncio.sleep(0)
    return task


def test_a_block_ends_the_waits_whose_news_it_brings_and_the_stop_ends_the_rest():
    async def play():
        waits, news = Waits(), []
        running = asyncio.create_task(waits.run())
        lucky = await start(waits, "192.0.2.1", "a", lambda: bool(news))
        faulty = await start(waits, "192.0.2.1", "b", lambda: news and 1 / 0)
        other = await start(waits, "192.0.2.1", "c")
        news.append("block")
        waits.after_commit()
        assert await lucky and await faulty and not other.done()
        waits.close()
        assert (await other, await running, len(waits)) == (False, None, 0)

    asyncio.run(asyncio.wait_for(play(), 30))


def test_beyond_a_limit_a_request_is_not_held():
    async def play():
        waits = Waits(most=5, most_per_client=2)
        own = [await start(waits, "192.0.2.1", topic) for topic in "abc"]
        proxied = [await start(waits, f"192.0.2.{n}", str(n), headers=[(b"x-forwarded-for", b"")]) for n in (2, 3, 4)]
        last = [await start(waits, f"192.0.2.{n}", "a") for n in (5, 6)]
        assert [task.done() for task in own + proxied + last] == [False, False, True] * 2 + [False, True]

        again = await start(waits, "192.0.2.1", "a")
        assert await own[0] is False and not again.done() and len(waits) == 5
        again.cancel()
        await asyncio.wait([again])
        assert not (await start(waits, "192.0.2.1", "c")).done()

    asyncio.run(asyncio.wait_for(play(), 30))
