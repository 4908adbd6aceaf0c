"""`./build.sh demo load`: testpmd floods two gateways while they are rekeyed."""

import time

from lab import LabError
from lab.hosts import Lab
from lab.load.chain import Chain
from lab.load.testpmd import Flood
from lab.narration import show, step


def show_load(lab: Lab, seconds: int = 10) -> None:
    step("1. Two gateways between two of DPDK's testpmd, joined by memif")
    show("testpmd ──── gateway west ══ ESP ══ gateway east ──── testpmd")
    chain = Chain(lab, tunnels=1)
    chain.start()
    flood = Flood(lab, chain, frame_size=512)
    step(f"2. 512-byte frames as fast as testpmd sends them, for {seconds} s, with new keys over REST twice a second")
    flood.start()
    for second in range(1, seconds + 1):
        for _ in range(2):
            time.sleep(0.5)
            chain.rekey()
        show(f"{second:>3} s {flood.delivered():>14,} delivered {chain.rekeys:>4} rekeyings")
    step("3. Where every packet went")
    ledger = flood.stop()
    show(str(ledger))
    chain.wait_for_buffers()
    if not ledger.delivered or any(not cause.endswith(("queue-full", "in the ring")) for cause in ledger.lost):
        raise LabError("full rings do not explain the loss")
    show("Only full rings lost packets, rekeying lost none, and every buffer is back.\n"
         "Four busy programs share this machine's cores. ./build.sh bench measures the gateway itself.")
