"""Draws the output of `compare.py --json`, on standard input, as an SVG bar chart on standard output."""

import json
import sys

SERIES = {"secgw": ("ipsec-secgw", "#9aa0a6"), "intrinsics": ("esp, C# engine", "#7fb2e5"), "vaes": ("esp", "#1a63b8")}
WIDTH, LEFT, RIGHT, TOP, BAR, GAP = 760, 230, 110, 40, 13, 12


def label(case: str) -> str:
    direction, size, tunnels = case.split(":")[:3]
    return f"{direction}, {int(size):,} bytes" + (f", {int(tunnels):,} tunnels" if tunnels != "1" else "")


def main() -> None:
    rows = [json.loads(line) for line in sys.stdin if line.startswith("{")]
    scale = (WIDTH - LEFT - RIGHT) / max(row[name]["mpps"] for row in rows for name in SERIES)
    step = len(SERIES) * BAR + GAP
    print(f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{TOP + len(rows) * step}"'
          ' font-family="sans-serif" font-size="12" fill="#202124">\n<rect width="100%" height="100%" fill="white"/>')
    print(f'<text x="{LEFT - 8}" y="22" text-anchor="end" font-weight="bold">Mpps on one core</text>')
    for place, (title, colour) in enumerate(SERIES.values()):
        x = LEFT + place * 130
        print(f'<rect x="{x}" y="12" width="12" height="12" fill="{colour}"/><text x="{x + 17}" y="22">{title}</text>')
    for place, row in enumerate(rows):
        top = TOP + place * step
        print(f'<text x="{LEFT - 8}" y="{top + 23}" text-anchor="end">{label(row["case"])}</text>')
        for line, (name, (_, colour)) in enumerate(SERIES.items()):
            y, length = top + line * BAR, row[name]["mpps"] * scale
            figure = f"{row[name]['mpps']:.1f}" + ("" if name == "secgw" else f" ({row[name]['ratio']:.2f}×)")
            print(f'<rect x="{LEFT}" y="{y}" width="{length:.0f}" height="{BAR - 1}" fill="{colour}"/>'
                  f'<text x="{LEFT + length + 5:.0f}" y="{y + 10}" font-size="11">{figure}</text>')
    print("</svg>")


if __name__ == "__main__":
    main()
