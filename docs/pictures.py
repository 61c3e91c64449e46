"""Remake the manual's pictures from the pages' own code: python docs/pictures.py [page.md ...].

Each picture in `pictures/` is the last figure drawn above its place on the page.
"""

import doctest
import io
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).parent
PICTURE = re.compile(r"!\[[^\]]*\]\((pictures/[\w-]+\.png)\)")
# Sharp on a page, and a few tens of kilobytes each.
DPI, COLORS = 110, 256


def remake(page):
    namespace, parts = {}, PICTURE.split(page.read_text(encoding="utf-8"))
    for text, name in zip(parts[::2], parts[1::2], strict=False):
        for example in doctest.DocTestParser().get_examples(text):
            if example.exc_msg is None:
                exec(example.source, namespace)
        save(plt.gcf(), DOCS / name)
        plt.close("all")


def save(figure, path):
    full = io.BytesIO()
    figure.savefig(full, dpi=DPI)
    image = Image.open(full).convert("RGB").quantize(COLORS, Image.Quantize.MAXCOVERAGE)
    image.save(path, optimize=True)


if __name__ == "__main__":
    plt.switch_backend("agg")
    for page in map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(DOCS.glob("*.md")):
        remake(page)
