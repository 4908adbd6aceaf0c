"""A machine that is restored with its memory must not use the IVs that the original went on with."""

import os
import signal
import time

from dissect import esp_packets
from scapy.layers.ipsec import ESP

from lab.sas import new_sa, outbound, protect
from lab.traffic import Flow
from lab.waiting import wait_until

RENEWAL = "taking fresh IVs"
# As Linux 6.1 logs it in QEMU.
NEW_GENERATION = b"5,367,7977572,-;random: crng reseeded due to virtual machine fork\n"


def test_a_new_vm_generation_or_a_jump_of_the_clock_brings_a_fresh_range(new_pair, watch):
    """Files stand in for the kernel's log and its count of ACPI events. A stopped process sees the clock jump."""
    west, gateway = new_pair.west, new_pair.west.gateway
    sa = outbound(new_sa(west.wan[4], new_pair.wire.address[4]))
    gateway.config |= {"policies": [protect(west.networks, new_pair.east.networks)], "sas": [sa],
                       "neighbors": [{"address": new_pair.wire.address[4], "mac": new_pair.wire.mac}]}
    wire, flow, folder = watch(new_pair.wire, "west"), Flow(west, new_pair.east), gateway.host.folder
    pipe, events = folder / "kmsg", folder / "firmware/acpi/interrupts/gpe05"
    os.mkfifo(pipe)
    (folder / "bus/acpi/devices/QEMUVGID:00").mkdir(parents=True)
    events.parent.mkdir(parents=True)
    events.write_text("       0  EN     enabled      unmasked\n")
    mounts = (f"mount --bind {pipe} /dev/kmsg && mount --bind {folder}/bus /sys/bus"
              f" && mount --bind {folder}/firmware /sys/firmware")

    def range_of_next_packet(while_it_waits=lambda: None):
        before = len(esp_packets(wire, sa))
        flow.send(b"the same every time")
        while_it_waits()
        return wait_until("it is sent", lambda: esp_packets(wire, sa)[before:])[0][ESP].data[:3]

    with open(pipe, "r+b", buffering=0) as log, open(events, "r+b", buffering=0) as count:
        gateway.launch(f"unshare --mount sh -c '{mounts} && exec \"$@\"' -")
        gateway.wait_until_healthy()
        ranges = [range_of_next_packet()]

        for trace, sign in (log, NEW_GENERATION), (count, b"       1"):
            renewals = gateway.process.output().count(RENEWAL)
            trace.write(sign)
            wait_until("the dataplane notices", lambda: gateway.process.output().count(RENEWAL) > renewals)
            ranges.append(range_of_next_packet())

        [dataplane] = gateway.dataplane_ids()
        os.kill(dataplane, signal.SIGSTOP)
        stopped_at = time.time()
        wait_until("the clock has moved on", lambda: time.time() > stopped_at + 2.5)
        ranges.append(range_of_next_packet(lambda: os.kill(dataplane, signal.SIGCONT)))

    recorded = (gateway.state_directory / "iv-ranges").read_bytes()[8:]
    assert len(set(ranges)) == 4
    assert set(ranges) <= {recorded[at:at + 8][::-1][:3] for at in range(0, len(recorded), 8)}
    assert [packet[ESP].seq for packet in esp_packets(wire, sa)] == [1, 2, 3, 4]
