"""The colours of the page and of the plots, as CSS and Matplotlib both read them."""

import colorsys

POSITIVE, NEGATIVE, NEUTRAL = "#2b6cb0", "#dd6b20", "#a0aec0"
#: For five ranges of an amount, from the lowest: steps along the scale "viridis".
ASCENDING = ("#440154", "#3b528b", "#21918c", "#5ec962", "#dcc818")

# Far apart in hue or in lightness, dark enough for a small dot on white, and none of them grey.
_DISTINCT = (
    *("#2b6cb0", "#e8871e", "#2f9e57", "#d1344b", "#8458c4", "#14a6b8"),
    *("#e062b0", "#8c5a2b", "#a8a818", "#1d3a6e", "#76b7f0", "#0b6b58"),
)
# Steps of this share of the colour wheel keep any run of hues evenly spread.
_GOLDEN_STEP = 0.381966


def factor_colours(count: int) -> list[str]:
    """A colour for each of so many factors or classes. The first ones do not depend on the count."""
    further = (
        colorsys.hls_to_rgb(i * _GOLDEN_STEP % 1, (0.38, 0.52, 0.64)[i % 3], 0.62) for i in range(len(_DISTINCT), count)
    )
    return [*_DISTINCT[:count], *("#" + bytes(round(255 * part) for part in rgb).hex() for rgb in further)]


def shade(value: float) -> str:
    """From `NEGATIVE` at -1 through white to `POSITIVE` at 1."""
    full = bytes.fromhex((POSITIVE if value > 0 else NEGATIVE)[1:])
    return "#" + bytes(round(255 + min(abs(value), 1.0) * (part - 255)) for part in full).hex()
