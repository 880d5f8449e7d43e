"""Volts and amperes, wherever a file spells them: in a heading, a cell or a remark."""

import re
from collections.abc import Iterable
from functools import lru_cache

VOLTAGE, CURRENT = "voltage", "current"
PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "µ": 1e-6, "n": 1e-9, "p": 1e-12}
PREFIXES |= {"f": 1e-15, "kilo": 1e3, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
NAMES = {
    VOLTAGE: re.compile(r"(?i:voltage|volts?|potential)|^[VvUu](?![a-z]{4}|(?i:nit))|(?<=\w)V\d*$"),
    CURRENT: re.compile(
        r"(?i:current|curr\b|amps?\b)|^[Ii](?![a-z]{4}|(?i:tem|ter|dx|ndex))|(?<=\w)I\d*$"
    ),
}

_POWER = r"(?:[x\u00d7*] ?)?(?:1(?:\.0*)?e|10 ?\^? ?(?=[-+])|10\^)(?P<power>[-+]?\d{1,2}) ?"
_UNIT = (
    rf"(?:{_POWER})?(?P<prefix>{'|'.join(PREFIXES)})"
    r"(?:(?<=[a-z]{4})[ -]|(?<=[munpμ]) (?=[av]\b))?"
    r"(?:(?P<volts>volts?|v)|amp[eè]res?|amps?|a)(?: ?dc|rms)?"
)
_WHOLE = re.compile(_UNIT, re.IGNORECASE)
_WORD = re.compile(rf"(?<![^\s_,:;/=.-])(?<!\d )(?<!\d\.){_UNIT}(?![^\s_,:;.-])", re.IGNORECASE)
_BRACKETS = re.compile(r"\s*[\[({<]\s*([^\])}>]*?)\s*[\])}>]")
_GLUED = re.compile(r"((?i:[IVU](?:ds?)?|current|voltage))([munpμ][AV])")
_FOREIGN = re.compile(
    r"[kmunpμ]?(s|sec|seconds?|ohms?|ω|w|f|hz|m|c)|k|°.|deg ?c|%|db.?|a\.? ?u\.|arb.*|counts?"
    r"|milli|micro|nano|pico|[^\s\d]{1,2}[av]|(.*[^a-z])?[kmunpμ]?[av] ?(/|per |[ *·]?[cmuμ]?m\b).*"
    r"|[\d.]+ ?[kmunpμ]?a",
    re.IGNORECASE,
)
"""A unit, but not one that is known to be a voltage's or a current's."""
_UNCLEAR = re.compile(
    r"(?:(?<![a-z])x|[\u00d7*/]) ?1(?:0|e)[-+^\d]*|(?<![\w.])(?:1e|10\^)[-+]?\d+|[?\ufffd][AV]\b"
    r"|(?<![a-z])[kmunpμ]?[AV] ?/ ?[cmuμ]?m.*",
    re.IGNORECASE,
)
"""A factor that may have been applied or be still to apply, a garbled µ, or a density."""
_DECLARED = re.compile(r"(?i:\bunits?\b)|\bin [munpμ][AV]\b|(^|[\[(])[munpμ][AV] *($|[\])])")
_SETTING = re.compile(r"limit|compl|range|start|stop|step|max|min|level|bias|resol", re.IGNORECASE)


@lru_cache(maxsize=256)
def measure(unit: str) -> tuple[str, float]:
    """What a unit measures, and its size in volts or amperes."""
    if (match := _WHOLE.fullmatch(unit)) is None:
        return "", 1.0
    size = PREFIXES[match["prefix"].lower()] * 10.0 ** int(match["power"] or 0)
    return VOLTAGE if match["volts"] else CURRENT, size


def kind_of_name(name: str) -> str:
    """`VOLTAGE` or `CURRENT`, if the name is one of theirs alone; otherwise empty."""
    kinds = [kind for kind, pattern in NAMES.items() if pattern.search(name)]
    return kinds[0] if len(kinds) == 1 else ""


def name_and_unit(heading: str) -> tuple[str, str]:
    """A heading without its unit, and the unit, which `measure` may not know.

    Brackets that hold no unit are a note, and stay in the name.
    """
    heading = re.sub(r"\s*\(\d+\)$", "", heading.replace("\u2212", "-"))
    name, units = heading, list[str]()
    for brackets in _BRACKETS.finditer(heading):
        inside = brackets[1]
        if not measure(inside)[0] and _FOREIGN.fullmatch(inside):
            found = [inside]
        else:  # in "(channel A)" the letter is a name
            found = [w[0] for w in _WORD.finditer(inside) if not w.start() or len(w[0]) > 1]
        if found:
            name, units = name.replace(brackets[0], "", 1), units + found
    if not any(measure(unit)[1] != 1 for unit in units):
        loose_name, loose = _loose_unit(name)
        if loose and (not units or (measure(loose)[1] != 1 and loose[0].islower())):
            name, units = loose_name, [*units, loose]
    return name, one_unit([*units, *_UNCLEAR.findall(name)])


def one_unit(units: Iterable[str]) -> str:
    """The unit on which all agree. If they do not, a list of them, which is no known unit."""
    distinct = {measure(unit) if measure(unit)[0] else unit: unit for unit in units if unit}
    return " and ".join(distinct.values())


def declared_unit(remarks: Iterable[str], kind: str) -> str:
    """The unit that lines such as "Current in mA" or "Units: V, mA" give to a kind of column."""
    return one_unit(
        word[0]
        for remark in remarks
        if _DECLARED.search(remark) and not _SETTING.search(remark)
        for word in _WORD.finditer(re.sub(r"[][()]", " ", remark))
        if word["prefix"].islower() and measure(word[0])[0] == kind
    )


def _loose_unit(heading: str) -> tuple[str, str]:
    """As `name_and_unit`, for a unit outside brackets: "I-mA", "U in V" or "mA" alone."""
    if glued := _GLUED.fullmatch(heading):
        return glued[1], glued[2]
    words = sorted(_WORD.finditer(heading), key=lambda word: measure(word[0])[1] == 1)
    for word in words:
        before = re.sub(r"(\s+in)?[\s_,:;/=.-]*$", "", heading[: word.start()])
        name = (before + heading[word.end() :]).strip(" _")
        prefixed = word["prefix"].islower()
        # "V" alone is a name, and so are the "A" of "V_A" and the "PV" of "PV voltage".
        placed = prefixed or (before and (len(word[0]) > 1 or word.end() == len(heading)))
        if placed and kind_of_name(name) in ("", measure(word[0])[0]):
            return name or heading, word[0]
    return heading, ""
