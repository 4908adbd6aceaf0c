"""Counts the cells of Yosys's hierarchical netlist, and the most LUTs on a path between registers."""

import json
import re
import sys
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from typing import Any

# A bit of a module's port; CLOCKED stands for any register or RAM at which a path starts or ends.
Pin = tuple[str, int]
CLOCKED: Pin = ("", 0)
# The most LUTs to here, from each pin that leads here.
Depths = dict[Pin, int]

LUTS_IN_MEMORY = {"RAM32M": 4, "RAM64M": 4, "RAM32M16": 8, "RAM64M8": 8, "RAM32X1D": 2, "RAM64X1D": 2, "RAM128X1D": 4,
                  "RAM256X1D": 8, "RAM32X16DR8": 8, "RAM64X8SW": 8, "SRL16E": 1, "SRLC32E": 1}
# The read address of a LUT RAM reaches its output without a clock.
READ_ADDRESS = re.compile(r"ADDR[A-H]|DPRA\d*|A\d*")


@dataclass
class Summary:
    cells: Counter[str] = field(default_factory=Counter)
    paths: dict[Pin, Depths] = field(default_factory=dict)
    # Of the paths that both start and end within: the longest, and the module whose wires complete it.
    deepest: tuple[int, str] = (0, "")


def merge(into: Depths, depths: Depths, added: int) -> None:
    for pin, depth in depths.items():
        if into.get(pin, -1) < depth + added:
            into[pin] = depth + added


def primitive(cell: Any) -> Summary:
    kind = cell["type"]
    inputs, outputs = ([(port, i) for port, bits in cell["connections"].items() for i in range(len(bits))
                        if cell["port_directions"][port] == direction] for direction in ("input", "output"))
    if kind in LUTS_IN_MEMORY or kind.startswith(("FD", "RAMB", "URAM")):
        read = {pin: 1 for pin in inputs if kind in LUTS_IN_MEMORY and READ_ADDRESS.fullmatch(pin[0])}
        paths = {CLOCKED: dict.fromkeys(inputs, 0)} | {pin: {CLOCKED: 0} | read for pin in outputs}
    elif kind.startswith(("LUT", "MUXF", "CARRY", "INV")):
        # Wide multiplexers and carry chains are wired within a slice, and an inverter folds into the LUT it feeds.
        paths = {pin: dict.fromkeys(inputs, int(kind.startswith("LUT"))) for pin in outputs}
    else:
        raise ValueError(f"{kind} is not a cell that this report knows")
    return Summary(Counter({kind: 1}), paths)


class Netlist:
    def __init__(self, modules: Any) -> None:
        self.modules = {name: module for name, module in modules.items() if "esp_" in name}
        self.summaries: dict[str, Summary] = {}

    def summary(self, name: str) -> Summary:
        if name not in self.summaries:
            self.summaries[name] = self.summarize(name)
        return self.summaries[name]

    def summarize(self, name: str) -> Summary:
        module, result = self.modules[name], Summary()
        sources = {bit: (port, i) for port, value in module["ports"].items() if value["direction"] == "input"
                   for i, bit in enumerate(value["bits"])}
        drivers, ends = {}, []
        for cell in module["cells"].values():
            part = self.summary(cell["type"]) if cell["type"] in self.modules else primitive(cell)
            result.cells.update(part.cells)
            result.deepest = max(result.deepest, part.deepest)
            wires = cell["connections"]
            for pin, depths in part.paths.items():
                if pin == CLOCKED:
                    ends.append((wires, depths))
                elif wires.get(pin[0]):
                    drivers[wires[pin[0]][pin[1]]] = (wires, depths)

        def through(wires: Any, depths: Depths) -> Depths:
            total: Depths = {}
            for pin, depth in depths.items():
                merge(total, {CLOCKED: 0} if pin == CLOCKED else arrival(wires[pin[0]][pin[1]]), depth)
            return total

        @cache
        def arrival(bit: int | str) -> Depths:
            return {sources[bit]: 0} if bit in sources else through(*drivers[bit]) if bit in drivers else {}

        ending = result.paths[CLOCKED] = {}
        for end in ends:
            merge(ending, through(*end), 0)
        result.deepest = max(result.deepest, (ending.pop(CLOCKED, 0), plain_name(name)))
        for port, value in module["ports"].items():
            if value["direction"] == "output":
                result.paths |= {(port, i): arrival(bit) for i, bit in enumerate(value["bits"])}
        return result


def plain_name(module: str) -> str:
    return str(re.findall(r"esp_\w+", module)[0])


def row(name: str, summary: Summary) -> str:
    cells = summary.cells
    logic = sum(count for kind, count in cells.items() if kind.startswith("LUT"))
    memory = sum(count * LUTS_IN_MEMORY.get(kind, 0) for kind, count in cells.items())
    registers = sum(count for kind, count in cells.items() if kind.startswith("FD"))
    blocks = cells["RAMB36E2"] + cells["RAMB18E2"] / 2
    return f"{name:18}{logic:9,}{memory:9,}{registers:11,}{blocks:11.1f}{summary.deepest[0]:7} {summary.deepest[1]}"


def main() -> None:
    sys.setrecursionlimit(10_000)
    with open(sys.argv[1], encoding="utf-8") as file:
        netlist = Netlist(json.load(file)["modules"])
    top = netlist.summary("esp_core")
    print(f"{'One instance of':18}{'LUTs':>9}{'LUT RAM':>9}{'Registers':>11}{'Block RAM':>11}{'Depth':>7}")
    for name, summary in sorted(netlist.summaries.items(), key=lambda item: -item[1].cells.total()):
        if summary.cells.total() > 2000:
            print(row(plain_name(name), summary))
    print(f"From an input of the core to a register: {max(top.paths[CLOCKED].values())} LUTs")
    print(f"To an output: {max(max(to.values(), default=0) for pin, to in top.paths.items() if pin != CLOCKED)} LUTs")


if __name__ == "__main__":
    main()
