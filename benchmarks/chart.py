"""Draw the table of peers in docs/performance.md: python benchmarks/chart.py."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parents[1] / "docs"
# The work, the peer's package, and the ratio.
ROW = re.compile(
    r"^\| ([^|]+) \| ([a-z]+)[^|]* \| [\d,.]+ \| [\d,.]+ \| ([\d,.]+)x \|", re.MULTILINE
)


def draw(page):
    rows = sorted((float(r.replace(",", "")), work, peer) for work, peer, r in ROW.findall(page))
    figure, ax = plt.subplots(figsize=(9, 0.26 * len(rows) + 0.8), layout="constrained")
    for place, (ratio, _, peer) in enumerate(rows):
        ax.plot([1, ratio], [place, place], "o-", color="C0", markevery=[1])
        text = f"{ratio:.{int(ratio < 10)}f}x {peer}"
        ax.annotate(text, (max(ratio, 1), place), (7, 0), textcoords="offset points", va="center")
    ax.axvline(1, color="0.4", linewidth=1)
    ax.set(xscale="log", xlim=(0.5, 8 * rows[-1][0]), ylim=(-0.7, len(rows) - 0.3))
    ax.set_xlabel("The peer's time over ours")
    ax.set_xticks([1, 10, 100], ["1", "10", "100"])
    ax.set_yticks(range(len(rows)), [work for _, work, _ in rows])
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    plt.rcParams["font.size"] = 9
    page = (DOCS / "performance.md").read_text(encoding="utf-8")
    draw(page).savefig(DOCS / "performance.png", dpi=100)
