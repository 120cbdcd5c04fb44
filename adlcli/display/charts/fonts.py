"""Fonts for names in other scripts. matplotlib's own font has no Chinese, Japanese or Korean."""

from functools import cache

from matplotlib import font_manager

OWN_FAMILY = "DejaVu Sans"
# The families that Linux, macOS and Windows commonly have for those scripts.
FALLBACK_FAMILIES = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Source Han Sans SC",
    "WenQuanYi Zen Hei",
    "Droid Sans Fallback",
    "PingFang SC",
    "Hiragino Sans GB",
    "Apple SD Gothic Neo",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
)


def installed_families() -> tuple[str, ...]:
    """List the families to draw with, in the order in which they are asked for a character."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return (OWN_FAMILY, *(family for family in FALLBACK_FAMILIES if family in installed))


@cache
def _characters_of(family: str) -> frozenset[int]:
    path = font_manager.findfont(font_manager.FontProperties(family=[family]))
    return frozenset(font_manager.get_font(path).get_charmap())


def _has_glyph(character: str) -> bool:
    return character.isascii() or any(ord(character) in _characters_of(family) for family in installed_families())


def drawable(text: str) -> str:
    """Spell out the characters that no font here has, as a row of boxes would make two names look alike."""
    return "".join(character if _has_glyph(character) else ascii(character)[1:-1] for character in text)
