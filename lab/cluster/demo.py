"""`./build.sh demo failover [ROUNDS]`: a drain and a crash under numbered traffic, and what each costs."""

import statistics

from lab import Json, LabError
from lab.cluster.nodes import Cluster, Node, eventually
from lab.cluster.streams import Stream, Witness
from lab.hosts import Lab
from lab.narration import show, step

LAYOUT = """\
           ┌── node a ──┐
  host ────┤     etcd   ╞══════════ gateway east ────── host
           └── node b ──┘    ESP
198.19.1.2   198.18.1.1              198.18.1.2       198.19.2.2"""
PER_SECOND = 1000


class Failover:
    def __init__(self, cluster: Cluster, replayed: Json) -> None:
        lab = cluster.wire.lab
        self._cluster, self._replayed = cluster, replayed
        self._streams = {name: lab.enter_context(Stream(cluster, 4, name == "eastbound", PER_SECOND))
                         for name in ("eastbound", "westbound")}
        # On a tunnel of its own, whose peer falls silent at the crash. Its next packet would end the exposure.
        self._exposed = lab.enter_context(Stream(cluster, 6, False, PER_SECOND))
        self.figures: dict[str, list[float]] = {"drain": [], "crash": [], "replay": []}

    def drain(self) -> None:
        firsts = self._settle()
        node = self._cluster.holder()
        try:
            show(f"$ esp cluster drain\n{node.command('drain')}")
        except LabError as error:
            # On a busy machine, the other node's lease may just have lapsed.
            if "no other node is ready" not in str(error):
                raise
            self._cluster.start()
            return self.drain()
        self._report("drain", firsts)
        node.command("resume")
        self._cluster.start()

    def crash(self, witness: Witness) -> None:
        firsts = self._settle()
        node = self._cluster.holder()
        self._exposed.paused = True
        node.host.kill_all()
        show(f"Both processes of {node.name} are killed.")
        self._report("crash", firsts)
        self._replay(witness, self._cluster.holder(self._cluster.others(node)))

    def _settle(self) -> dict[str, int]:
        """Lets traffic flow for longer than a checkpoint takes."""
        self._exposed.paused = False
        self._exposed.let_pass(PER_SECOND + PER_SECOND // 5)
        for stream in self._streams.values():
            stream.let_pass()
        return {name: max(stream.received) + 1 for name, stream in self._streams.items()}

    def _report(self, kind: str, firsts: dict[str, int]) -> None:
        gaps = []
        for name, stream in self._streams.items():
            stream.let_pass(50)
            lost, seconds = stream.gap(firsts[name])
            gaps.append(seconds * 1000)
            show(f"{name}: {lost:,} datagrams lost, in a gap of {seconds * 1000:,.0f} ms")
        self.figures[kind].append(max(gaps))

    def _replay(self, witness: Witness, node: Node) -> None:
        frames, before = witness.westbound(self._replayed["spi"])[-3 * PER_SECOND:], len(self._exposed.received)
        seen = set(self._exposed.received)
        # A few at a time, so that no ring overflows.
        for first in range(0, len(frames), 200):
            counted, some = self._counted(node), frames[first:first + 200]
            witness.replay(some, node.name)
            eventually("the node has judged them", lambda: self._counted(node) >= counted + len(some))
        self._exposed.paused = False
        self._exposed.let_pass()
        again = [self._exposed.sent_at[number] for number in self._exposed.received[before:] if number in seen]
        self.figures["replay"].append((max(again) - min(again)) * 1000 if again else 0)
        show(f"A peer that fell silent has its last {len(frames):,} packets replayed to {node.name}: {len(again):,} "
             f"pass again, from the {self.figures['replay'][-1]:,.0f} ms before the crash.")

    def _counted(self, node: Node) -> int:
        status = node.sa_status(self._replayed)
        return int(status["packets"] + status["replay"] + node.drops("standby"))


def show_failover(lab: Lab, rounds: int = 1) -> None:
    step("1. Three members of etcd, a cluster of two gateways, and a peer, in network namespaces")
    show(LAYOUT)
    cluster = Cluster(lab)
    cluster.form()
    cluster.connect(4, esn=True)
    failover = Failover(cluster, replayed=cluster.connect(6)[1])
    show(f"\n$ esp cluster status\n{cluster.nodes[0].command('status')}")
    sent = 0
    for _ in range(rounds):
        cluster.start()
        witness = Witness(cluster)
        step(f"2. A drain, under {PER_SECOND:,} numbered datagrams a second each way")
        failover.drain()
        step("3. A crash")
        failover.crash(witness)
        if witness.repeats() != (0, 0):
            raise LabError("a sequence number or an IV was used twice")
        sent += len(witness.sent())
        witness.close()
    step("4. What the wire and the peer saw")
    show(f"{sent:,} ESP packets from the two nodes: no sequence number and no IV twice.")
    show(f"The peer dropped {cluster.east.gateway.drops('replay')} as replays, "
         f"and {cluster.east.gateway.drops('integrity')} for their ICV.")
    for kind, name in ("drain", "Gap at a drain"), ("crash", "Gap at a crash"), ("replay", "Replay exposure"):
        figures = failover.figures[kind]
        show(f"{name}: {statistics.median(figures):,.0f} ms"
             + (f" in the median of {rounds}, and at most {max(figures):,.0f} ms" if rounds > 1 else ""))
