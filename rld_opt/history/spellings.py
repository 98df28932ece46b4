"""How operators spell months, zones, flags and periods. A new spelling is a new entry here."""

import re

MONTHS = (
    "jan|ene|gen|sty", "feb|fev|lut", "mar|mrt|maa|mrz", "apr|avr|abr|kwi", "may|mai|mei|maj|mag",
    "jun|juin|giu|cze", "jul|juil|lug", "aug|aou|ago|sie", "sep|set|wrz", "oct|okt|ott|out|paz",
    "nov", "dec|dez|dic|des|gru",
)  # fmt: skip
"""How the name of each month begins, without accents."""

HALF_DAYS = {"오전": "a", "오후": "p", "上午": "a", "下午": "p", "午前": "a", "午後": "p"}
"""Words for a.m. and p.m. that stand before the time."""

_LETTERS_BY_HOURS = {
    -10: "hst", -9: "akst hdt", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt",
    -5: "est cdt cot pet hne", -4: "edt ast clt hae", -3.5: "nst", -3: "adt brt art clst uyt",
    -2.5: "ndt", 0: "z utc gmt wet wez", 1: "cet mez west wesz bst ist wat",
    2: "cest mesz eet oez sast cat ist", 3: "eest oesz msk trt idt eat ast", 4: "gst", 5: "pkt",
    5.5: "ist", 5.75: "npt", 6: "bst", 7: "ict wib", 8: "awst sgt hkt myt pht wita cst pst",
    9: "jst kst wit", 9.5: "acst", 10: "aest chst", 10.5: "acdt", 11: "aedt", 12: "nzst",
    13: "nzdt",
}  # fmt: skip
ZONE_HOURS = {
    letters: [hours for hours, others in _LETTERS_BY_HOURS.items() if letters in others.split()]
    for letters in " ".join(_LETTERS_BY_HOURS.values()).split()
}
"""The hours ahead of UTC that a zone's letters may mean. CST is Chicago's, and China's."""

USUAL_HOURS = {"cst": -6, "pst": -8, "bst": 1}
"""What letters of several meanings are taken for, unless the time zone says otherwise."""

CLOCKS = {
    "Europe/Brussels": "cet cest mez mesz",
    "Europe/Helsinki": "eet eest",
    "Europe/Lisbon": "wet",
    "Europe/London": "bst",
    "America/New_York": "et ept edt",
    "America/Chicago": "ct cpt cdt",
    "America/Denver": "mt mpt mdt",
    "America/Los_Angeles": "pt ppt pdt",
    "Australia/Sydney": "aedt",
    "Pacific/Auckland": "nzt nzdt",
}
"""Letters by which a header means a clock that changes in spring and autumn."""

CLOCK_OF = {letters: zone for zone, names in CLOCKS.items() for letters in names.split()}

FLAGS = {
    **dict.fromkeys(["y", "yes", "true", "t", "j", "ja", "oui", "si", "sí", "x", "*", "b"], 1),
    **dict.fromkeys(["n", "no", "false", "f", "nein", "nee", "nej", "non", "a"], 0),
    **dict.fromkeys(["s", "summer", "sommer", "sommerzeit", "dst", "daylight"], 1),
    **dict.fromkeys(["w", "winter", "winterzeit", "std", "standard"], 0),
}
"""Cells that mark the second pass through the hour that autumn repeats, or else summer time."""

# The patterns below are searched for in `words` of a header.
FLAG = re.compile(r"flag|dst|repeat|duplic|fold|summer|sommer|daylight|zomer|verano|bandera|legale")
OFFSET = re.compile(r"offset|versatz|verschiebung|d[eé]calage|desfase|^(?:time ?|zeit)?zone$|^tz$")
HOURS = re.compile(r"hour|\b(?:he|hr|h)\b|heure|stunde|uur|\bh?ora\b|godzina|hodina|[時时시]$")
MINUTES = re.compile(r"min")
DATE_PARTS = {"day": "day|tag|jour|d[ií]a|dag|giorno", "month": "month|monat|mois|m[eê]s|maand"}
_PERIOD_MINUTES = {
    r"settlement ?period|trading ?period|\bsp\b|half.?hour|時刻コード|コマ": 30,
    r"quarter|quart d|cuarto|quarto|viertelstunde|kwartier|\b(?:qh?|ptu|isp)\b": 15,
}

_STARTING = re.compile(r"start|begin|\b(?:from|von|van|fra|d[eé]but|inicio|desde|inizio)\b")
_ENDING = re.compile(
    r"(?:interval|period|hour|time|date)end|\b(?:end|eind|slut+)(?:time|date|zeit|tijd|datum|tid)"
    r"|\b(?:end|ends|ended|ending|he|until|till|ende|bis|eind|einde|fin|fine|final|fim|hasta|slut+"
    r"|koniec|konec|loppu|lopetusaika|päättymisaika)\b|終了|结束|종료"
    r"|^(?:to|tot|til|do)\b|\b(?:to|tot|til|do|até)$"
)


def words(header: str) -> str:
    """A header as words in small letters: "HourEnding" and "hour_ending" are "hour ending"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).casefold().strip()


def period_length(name: str) -> int | None:
    """How many seconds a numbered period lasts by its name, for where no whole day shows it."""
    return next((60 * size for key, size in _PERIOD_MINUTES.items() if re.search(key, name)), None)


def says_ending(header: str) -> bool:
    """Whether a header speaks of the end of an interval, and not of its start as well."""
    # In brackets, FIN is Finland.
    text = words(header.replace("(FIN)", ""))
    bare = re.sub(r"\s*(?:[(\[].*[)\]]|\b(?:utc|gmt)\b)", "", text)
    return any(map(_ENDING.search, (text, bare))) and not says_starting(header)


def says_starting(header: str) -> bool:
    return bool(_STARTING.search(words(header)))
