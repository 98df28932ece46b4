"""Units as headers and cells spell them."""

import re

_MONEY = (
    "euro euros eur usd gbp chf dkk nok sek isk pln czk huf ron bgn rsd uah rub try ils aud nzd "
    "cad mxn brl ars clp cop inr jpy krw cny sgd php myr thb zar kr zł kč ft lei tl rs"
)
CURRENCY = rf"(?:US|AU|CA|NZ|[ACRS])?\$|[€£¥₹₩₺₽円元원]|(?i:{'|'.join(_MONEY.split())}|kr\.|rs\.)"
"""A pattern for the signs, codes and words of money."""

_PREFIXES = {"": "", "k": "k", "kilo": "k", "m": "M", "mega": "M", "g": "G", "giga": "G"}
_UNIT = re.compile(
    r"(?:(?<![A-Z])([kMG])W(h?)(?![A-Za-z]))"  # At the end of a word, as in "LoadkWh".
    r"|(?i:(?<![a-z])([kmg]|kilo|mega|giga)w(?:att)?[ .·-]?(h|hour|)s?(?![a-z]))"
    r"|(?i:(?<=[(\[_])()w(h?)(?=[)\]]|$)|(?<![a-z])()w(h)(?![a-z]))"
)


def holds_units(name: str) -> bool:
    """Whether a column of that name gives the unit of each row."""
    return name.strip().casefold() in (
        "unit",
        "units",
        "uom",
        "einheit",
        "unité",
        "enhet",
        "unidad",
    )


def unit_in(heading: str) -> str | None:
    """The last unit of power or energy that a heading names, such as "kWh" for "load_kwh"."""
    if not (matches := list(_UNIT.finditer(heading))):
        return None
    prefix, hours = (part for part in matches[-1].groups() if part is not None)
    return f"{_PREFIXES[prefix.lower()]}W{'h' if hours else ''}"
