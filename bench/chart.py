"""SVG bar charts. As a program, it draws the output of `compare.py --json`, from standard input to standard output."""

import json
import sys

GREY, LIGHT_BLUE, BLUE = "#9aa0a6", "#7fb2e5", "#1a63b8"
SERIES = {"secgw": ("ipsec-secgw", GREY), "intrinsics": ("esp, C# engine", LIGHT_BLUE), "vaes": ("esp", BLUE)}
WIDTH, LEFT, RIGHT, TOP, BAR, GAP = 760, 230, 110, 40, 13, 12

# Its value, and the words at its end.
Bar = tuple[float, str]


def draw(heading: str, colours: dict[str, str], rows: dict[str, list[Bar]]) -> str:
    """Each row has a bar for each entry of `colours`."""
    scale = (WIDTH - LEFT - RIGHT) / (max(value for bars in rows.values() for value, _ in bars) or 1)
    step = len(colours) * BAR + GAP
    lines = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{TOP + len(rows) * step}"'
             ' font-family="sans-serif" font-size="12" fill="#202124">',
             '<rect width="100%" height="100%" fill="white"/>',
             f'<text x="{LEFT - 8}" y="22" text-anchor="end" font-weight="bold">{heading}</text>']
    for place, (title, colour) in enumerate(colours.items()):
        x = LEFT + place * 130
        lines.append(f'<rect x="{x}" y="12" width="12" height="12" fill="{colour}"/>'
                     f'<text x="{x + 17}" y="22">{title}</text>')
    for place, (title, bars) in enumerate(rows.items()):
        top = TOP + place * step
        lines.append(f'<text x="{LEFT - 8}" y="{top + len(bars) * BAR // 2 + 4}" text-anchor="end">{title}</text>')
        for line, ((value, words), colour) in enumerate(zip(bars, colours.values())):
            y, length = top + line * BAR, value * scale
            lines.append(f'<rect x="{LEFT}" y="{y}" width="{length:.0f}" height="{BAR - 1}" fill="{colour}"/>'
                         f'<text x="{LEFT + length + 5:.0f}" y="{y + 10}" font-size="11">{words}</text>')
    return "\n".join([*lines, "</svg>\n"])


def label(case: str) -> str:
    direction, size, tunnels = case.split(":")[:3]
    return f"{direction}, {int(size):,} bytes" + (f", {int(tunnels):,} tunnels" if tunnels != "1" else "")


def main() -> None:
    def bar(name: str, result: dict[str, float]) -> Bar:
        return result["mpps"], f"{result['mpps']:.1f}" + ("" if name == "secgw" else f" ({result['ratio']:.2f}×)")

    rows = [json.loads(line) for line in sys.stdin if line.startswith("{")]
    sys.stdout.write(draw("Mpps on one core", dict(SERIES.values()),
                          {label(row["case"]): [bar(name, row[name]) for name in SERIES] for row in rows}))


if __name__ == "__main__":
    main()
