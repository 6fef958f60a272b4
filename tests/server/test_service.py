"""How the clients of one worker share its threads."""

import asyncio
import threading
import types

from fst_asr.server.options import ServerOptions
from fst_asr.server.service import Service
from fst_asr.server.workers import Worker, core_count


def test_steps_that_do_not_end_hold_up_no_other_client():
    release, runs = threading.Event(), []

    def endless():
        runs.append("endless")
        return release.wait(60)

    async def main():
        catalogue = types.SimpleNamespace(close=lambda: None)
        worker = Worker(0, memoryview(bytearray(4)).cast("i"), lambda: None)
        service = Service(catalogue, ServerOptions(max_clients=1000), worker)
        relief = asyncio.create_task(service.relieve_stalls())
        long = [asyncio.create_task(service.compute(endless)) for _ in range(count)]
        upload = asyncio.create_task(service.compute_batch(endless))
        try:
            await asyncio.sleep(0)
            await asyncio.wait_for(service.compute(runs.append, "short"), 30)
            assert not any(task.done() for task in long)
        finally:
            release.set()
        assert all(await asyncio.gather(*long, upload))
        relief.cancel()
        service.close()

    count = 2 * core_count() + 4
    asyncio.run(main())
    assert sorted(runs) == ["endless"] * (count + 1) + ["short"]  # each step ran once
