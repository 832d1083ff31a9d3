"""Draw the manual's diagrams as SVG: `python docs/images/draw.py`.

Each has a background of its own, which follows the reader's light or dark theme. The bits and the
window come from the library.
"""

from html import escape
from pathlib import Path

import numpy as np

from sgemmcube import analysis, split

STYLE = """
svg { --paper: #ffffff; --ink: #1f2328; --plain: #eef1f4; --line: #6e7781;
  --high: #b9d9fb; --low: #fdd9a8; --good: #bfe8c4; --bad: #f9c6c6; }
@media (prefers-color-scheme: dark) { svg { --paper: #171b21; --ink: #e9eef4; --plain: #2b313a;
  --line: #98a2ad; --high: #1c4f86; --low: #7d4a0c; --good: #1e5c31; --bad: #7c2828; } }
text { font: 15px sans-serif; fill: var(--ink); text-anchor: middle; }
.start { text-anchor: start; } .end { text-anchor: end; } .bold { font-weight: bold; }
.small { font-size: 13px; } .bit { font-family: monospace; }
rect, path { stroke: var(--line); } path { fill: none; stroke-width: 1.5; }
.arrow { marker-end: url(#tip); } #tip path { fill: var(--line); stroke: none; }
.paper { fill: var(--paper); stroke: none; } .plain { fill: var(--plain); }
.high { fill: var(--high); } .low { fill: var(--low); }
.good { fill: var(--good); } .bad { fill: var(--bad); }
"""
WIDTH = 720


class Picture:
    """A list of SVG elements. Positions are in pixels, from the top left corner."""

    def __init__(self, title: str, height: int) -> None:
        self.elements = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
            f'viewBox="0 0 {WIDTH} {height}" role="img">',
            f"<title>{title}</title><style>{STYLE}</style>",
            '<marker id="tip" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="6" markerHeight="6"'
            ' orient="auto"><path d="M0 0L8 4L0 8z"/></marker>',
            f'<rect class="paper" width="{WIDTH}" height="{height}" rx="8"/>',
        ]

    def text(self, x: float, y: float, words: str, style: str = "") -> None:
        """Write lines of text, centred on y."""
        lines = words.split("\n")
        for number, line in enumerate(lines):
            baseline = y + 5 + 18 * number - 9 * (len(lines) - 1)
            self.elements.append(
                f'<text x="{x:g}" y="{baseline:g}" class="{style}">{escape(line)}</text>'
            )

    def box(
        self, x: float, y: float, size: tuple[float, float], fill: str, words: str, style: str = ""
    ) -> None:
        """Draw a rectangle of (width, height), with text in its middle."""
        width, height = size
        self.elements.append(
            f'<rect x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}" class="{fill}"/>'
        )
        if words:
            self.text(x + width / 2, y + height / 2, words, style)

    def line(self, *points: tuple[float, float], style: str = "arrow") -> None:
        """Join points, with an arrow's tip at the last."""
        path = "L".join(f"{x:g} {y:g}" for x, y in points)
        self.elements.append(f'<path d="M{path}" class="{style}"/>')

    def __str__(self) -> str:
        return "\n".join([*self.elements, "</svg>\n"])


def two_words() -> Picture:
    picture = Picture("The bits of pi, as a high and a low FP16 word", 215)
    x = np.float32(np.pi)
    high, low = (float(word) for word in split(x))
    rows = [
        ("x, in FP32", float(x), 24, "plain", f"x = {x}"),
        ("high", high, 11, "high", f"x rounded to 11 bits = {high}"),
        ("low / s", low / 2**12, 11, "low", f"x - high, rounded to 11 bits = {low / 2**12:.9f}"),
    ]
    for number, (name, value, bits, fill, note) in enumerate(rows):
        y = 20 + 62 * number
        fraction, exponent = np.frexp(value)
        left = 110 + 24.5 * (2 - exponent)
        picture.text(98, y + 14, name, "end bold")
        for place, bit in enumerate(f"{int(fraction * 2**bits):b}"):
            picture.box(left + 24.5 * place, y, (24.5, 28), fill, bit, "bit")
        picture.text(left + 24.5 * bits / 2, y + 42, note, "small")
    return picture


def buffers() -> Picture:
    picture = Picture("A product's way through one core of the Ascend 910A", 300)
    for x, words in [(65, "main memory"), (235, "L1"), (385, "L0"), (655, "L0C")]:
        picture.text(x, 24, words, "bold")
    picture.box(15, 50, (100, 75), "plain", "the words\nof A")
    picture.box(15, 150, (100, 95), "plain", "the words\nof B")
    for block in range(6):
        picture.box(160 + 25 * block, 62, (25, 50), "high" if block == 0 else "plain", "")
    picture.text(235, 126, "a group of blocks stays", "small")
    picture.box(160, 150, (150, 42), "high", "this block, in use")
    picture.box(160, 203, (150, 42), "low", "the next, loading")
    picture.text(235, 270, "the double buffer:\nthe two swap at each block", "small")
    picture.box(350, 62, (70, 50), "high", "L0A")
    picture.box(350, 146, (70, 50), "high", "L0B")
    picture.box(462, 88, (105, 82), "good", "Cube\n16 x 16 x 16\nin a step")
    picture.box(605, 88, (100, 82), "plain", "FP32\naccumulators")
    picture.box(605, 215, (100, 50), "plain", "sums of C")
    picture.text(645, 192, "drain", "end small")
    for start, end in [
        ((115, 87), (160, 87)),
        ((115, 224), (160, 224)),
        ((310, 87), (350, 87)),
        ((310, 171), (350, 171)),
        ((420, 87), (462, 112)),
        ((420, 171), (462, 146)),
        ((567, 129), (605, 129)),
        ((655, 170), (655, 215)),
    ]:
        picture.line(start, end)
    return picture


def modes() -> Picture:
    picture = Picture("The order in which each mode adds the products of three blocks", 270)
    terms = {"HH": "high", "LH/s": "low", "HL/s": "low"}
    notes = {
        "termwise": "each product has its own sum;\nthe three meet at the end",
        "elementwise": "one sum takes every term,\nsmall ones after large",
        "reordered": "each block is added up first,\nsmall terms before large",
    }
    for panel, (mode, note) in enumerate(notes.items()):
        left = 14 + 238 * panel
        picture.text(left + 105, 20, mode, "bold")
        picture.text(left + 105, 243, note, "small")
        order = ["LH/s", "HL/s", "HH"] if mode == "reordered" else list(terms)
        for block in range(3):
            x = left + 70 * block
            picture.text(x + 24, 48, f"block {block + 1}", "small")
            for row, term in enumerate(order):
                y = 62 + 44 * row
                picture.box(x, y, (48, 26), terms[term], term, "small")
                if mode == "termwise":
                    picture.line((x + 48, y + 13), (x + (70 if block < 2 else 62), y + 13))
                elif row < 2 or mode == "reordered":
                    picture.line((x + 24, y + 26), (x + 24, y + (44 if row < 2 else 54)))
            if mode == "elementwise" and block < 2:
                picture.line((x + 48, 163), (x + 56, 163), (x + 56, 75), (x + 70, 75))
        if mode == "termwise":
            picture.line((left + 202, 75), (left + 202, 192))
        elif mode == "elementwise":
            picture.line((left + 188, 163), (left + 202, 163), (left + 202, 192))
        else:
            picture.line((left + 24, 204), (left + 190, 204))
        picture.box(left + 190, 192, (24, 24), "good", "C", "bold")
    return picture


def window() -> Picture:
    picture = Picture("The bits that the two words keep, by the magnitude of a number", 250)
    least, step, bottom = -28, 13.5, 195
    lowest, highest = analysis.advise([1]).window

    def x_of(exponent: float) -> float:
        return 56 + step * (exponent - least)

    for exponent in range(least, highest + 1):
        height, fill = (
            5.5 * analysis.retained_bits(exponent),
            "low" if exponent < lowest else "good",
        )
        picture.box(x_of(exponent), bottom - height, (step, height), fill, "")
    picture.box(x_of(highest + 1), bottom - height, (5 * step, height), "bad", "inf")
    for bits in (0, 11, 22):
        picture.text(48, bottom - 5.5 * bits, str(bits), "end small")
    picture.text(48, 48, "bits", "end small")
    superscript = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    for exponent in (-25, lowest, 0, highest + 1):
        picture.line((x_of(exponent), bottom), (x_of(exponent), bottom + 6), style="")
        picture.text(x_of(exponent), bottom + 17, f"2{str(exponent).translate(superscript)}")
    picture.text(WIDTH / 2, bottom + 40, "the magnitude of an entry", "small")
    picture.text(x_of(-21), 40, "bits are lost")
    picture.text(x_of(0.5), 40, "the window:\nat least 22 bits", "bold")
    picture.text(x_of(17.3), 40, "overflow")
    return picture


PICTURES = {"two-words": two_words, "buffers": buffers, "modes": modes, "window": window}

if __name__ == "__main__":
    for name, draw in PICTURES.items():
        Path(__file__).with_name(f"{name}.svg").write_text(str(draw()), "utf-8")
