"""A small table of readings, its stations and its edges, as users would save them."""

from pathlib import Path

READINGS = """\
date,007,Zürich,=A1,North
2024-01-01,1.5,2.25,-3,4
2024-01-02,1.75,,-2.5,4.5
2024-01-03,2,2.5,-2,5.25
"""
STATIONS = """\
name,latitude,longitude
North,48.5,8.25
007,46.125,7.5
=A1,45.5,9
Zürich,47.375,8.5
"""
EDGES = """\
source,target,weight
North,Zürich,0.5
Zürich,007,1
007,=A1,2.5
"""


def save(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return Path(name)


def _semicolons(text):
    return text.replace(",", ";").replace(".", ",")


def _header(change):
    return lambda text: change(text.partition("\n")[0]) + "".join(text.partition("\n")[1:])


# Each is a change to the text, and an encoding. None of them changes the content.
STYLES = {
    "BOM": (str, "utf-8-sig"),
    "UTF-16": (str, "utf-16"),
    "UTF-16 without a BOM": (str, "utf-16-be"),
    "Windows-1252": (str, "cp1252"),
    "semicolons": (lambda text: text.replace(",", ";"), "utf-8"),
    "tabs": (lambda text: text.replace(",", "\t"), "utf-16"),
    "decimal commas": (_semicolons, "cp1252"),
    "CRLF": (lambda text: text.replace("\n", "\r\n"), "utf-8"),
    "blank rows": (lambda text: "\n" + text.replace("\n", "\n\n,,\n"), "utf-8"),
    "title": (lambda text: "Network 4, winter\n\n" + text, "utf-8"),
    "title and decimal commas": (lambda text: "Netz 4, Winter\n" + _semicolons(text), "utf-8"),
    "upper case": (_header(str.upper), "utf-8"),
    "spaces": (lambda text: text.replace(",", " , "), "utf-8"),
    "trailing commas": (lambda text: text.replace("\n", ",\n"), "utf-8"),
}
