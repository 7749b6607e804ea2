"""The results as Markdown tables, and as a chart."""

from common import Row
from savina import Figures, best_of

COLUMNS = {"ns a turn": "nanoseconds", "2 workers / 1": "two", "recorded / plain, 1": "overhead1",
           "recorded / plain, 2": "overhead2", "bytes a turn, 2": "bytes2", "replay / plain": "replay",
           "instructions a turn": "plain_instructions", "recorded": "recorded_instructions"}


def figure(value: float) -> str:
    return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2 if value >= 0.1 else 3}f}"


def table(head: list[str], lines: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(line) + " |" for line in [head, ["---"] * len(head), *lines])


def verdict(row: Row) -> list[str]:
    if not row.least and not row.most:
        return ["", ""]
    return [f"≥ {row.least}" if row.least else f"≤ {row.most}", "met" if row.met else "**missed**"]


def targets(rows: list[Row]) -> str:
    return table(["what", "best / best", "median", "range", "target", ""], [
        [row.what + (f" ({row.note})" if row.note else ""), figure(row.best) if row.best else "",
         figure(row.median),
         f"{figure(min(row.samples))} to {figure(max(row.samples))}" if len(row.samples) > 1 else "",
         *verdict(row)] for row in rows])


def details(figures: Figures) -> str:
    return table(["benchmark", "size", *COLUMNS], [
        [name, f"{each['size'][0]:,}", *(figure(best_of(each, key)) if key in each else "" for key in COLUMNS.values())]
        for name, each in figures.items()])


def chart(figures: Figures) -> str:
    """Each runtime's speed on one worker, as a share of Turnback's while that records."""
    compared = {name: each for name, each in figures.items() if "erlang1" in each}
    parts = ['<text x="10" y="20" font-weight="bold">Speed on one worker; longer is better</text>']
    for group, (name, each) in enumerate(compared.items()):
        top = 36 + 58 * group
        parts.append(f'<text x="100" y="{top + 28}" text-anchor="end">{name}</text>')
        for bar, (label, colour, times) in enumerate((("Turnback, recording", "#2563eb", 1.0),
                                                      ("Erlang", "#a3a3a3", best_of(each, "erlang1")),
                                                      ("CAF", "#d4d4d4", best_of(each, "caf1")))):
            width, y = min(400 / times, 440), top + 16 * bar
            text = f"{label}: {times:.1f} times as long" if bar else label
            parts.append(f'<rect x="110" y="{y}" width="{width:.0f}" height="14" fill="{colour}"/>'
                         f'<text x="{116 + width:.0f}" y="{y + 11}">{text}</text>')
    return (f'<svg xmlns="http://www.w3.org/2000/svg" width="700" height="{40 + 58 * len(compared)}" '
            'font-family="sans-serif" font-size="12">\n<rect width="100%" height="100%" fill="white"/>\n' +
            "\n".join(parts) + "\n</svg>\n")
