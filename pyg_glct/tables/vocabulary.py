"""The words by which headings are recognised, in the common languages."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pyg_glct.readings.spelling import Names, plain


def _words(text: str) -> frozenset[str]:
    return frozenset(plain(text).split())


LATITUDE = _words(
    "latitude lat latitud latitudine lati breite breitengrad geobreite breedtegraad breddegrad "
    "szerokość šířka enlem lintang leveysaste широта 纬度 緯度 위도 φ"
)
LONGITUDE = _words(
    "longitude lon long lng longitud longitudine longi longtitude länge laenge längengrad "
    "laengengrad geolaenge geolänge lengtegraad lengdegrad længdegrad długość délka boylam bujur "
    "pituusaste долгота 经度 経度 經度 경도 λ"
)
EASTING = _words("x easting east utmx xutm coordx rechtswert ostwert este")
NORTHING = _words("y northing north utmy yutm coordy hochwert nordwert norte")
STATION = _words(
    "station stn stid staid sensor site node gauge detector device meter turbine location estacion "
    "estação stazione stacja stacji messstelle standort capteur станция 站点 监测点 监测点编码 "
    "测站 地点 측정소"
)
NAME = STATION | _words(
    "name id code uid key label nombre nom nome naam nazwa código kod 名称 编号"
)
VALUE = _words("value val reading measurement result valor valeur valore wert messwert waarde")
# Columns of numbers that are neither readings nor times.
COUNTER = _words("record rec recno no nr n° num row rownames index idx id unnamed0 x1 lp 序号")
ROW_NUMBER = COUNTER - {"id"} | {""}  # an id may name a station, and pandas leaves no heading
QUALITY = _words("flag quality qualität qualité qc qn qa qf q status valid validity code")
DESCRIPTION = QUALITY - {"q"} | _words("id elevation elev altitude alt unit fips poc file")
WEEKDAY = _words("weekday dow dayofweek")
SUMMARY = _words(
    "total subtotal grandtotal sum mean average avg median min minimum max maximum std "
    "stdev count annual summe gesamt mittel mittelwert moyenne somme promedio media suma totale "
    "totaal gemiddelde итого всего 合计 合計 平均"
)
SOURCE = _words("source from src origin start von desde origen node1 id1 name1 u i")
TARGET = _words("target to dst dest destination end nach hasta destino node2 id2 name2 v j")
WEIGHT = _words("weight w similarity affinity strength gewicht poids peso 权重")
DISTANCE = _words(
    "distance dist cost length km miles meters metres duration traveltime "
    "entfernung distanz abstand distancia distanza afstand 距离"
)
TIME_PARTS = {
    "year": _words("year yr yyyy yy jahr año anio année anno jaar rok år год 年 年份"),
    "month": _words("month mon mo mm monat mes mois mese maand miesiąc месяц 月 月份"),
    "day": _words("day dd dy da mday mdate tag día jour giorno dag dzień день 日"),
    "dayofyear": _words("doy dayofyear yday jday julianday julian"),
    "week": _words("week wk woche kw semana semaine settimana"),
    "quarter": _words("quarter qtr quartal trimestre"),
    "hour": _words(
        "hour hr hh hhmm he hourending stunde hora heure ora uur godzina час 时 小时 時"
    ),
    "minute": _words("minute min mm mn mi minuto minuut 分"),
    "second": _words("second sec ss sekunde segundo 秒"),
}
TIME = _words(
    "time t date datetime timestamp tmstamp ts step timestep epoch period datum zeit "
    "uhrzeit zeitstempel datumtijd begindatumtijd fecha data tiempo temps tijd czas yyyymmdd дата "
    "время 日期 时间 時間 日時 年月日 날짜 일시"
)
AXES = {"haversine": (LATITUDE, LONGITUDE), "euclidean": (EASTING, NORTHING)}  # by the metric
NO_TIMES = SUMMARY | LATITUDE | LONGITUDE | (EASTING | NORTHING) - {"east", "north"}
ANY_TIME = TIME.union(*TIME_PARTS.values())
FOREIGN_WORDS = LATITUDE | LONGITUDE | NAME | ANY_TIME
CAMEL_HUMP = re.compile(r"(?<=[a-z\d])(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])")
# What people add to a word, as in 'obsvalue', 'Stationsnummer', 'dateutc' or 'Latitudes'.
ADDITIONS = (
    r"^(?:obs|observed|observation|measured|gps|utc|local|decimal)(?=...)",
    r"(?<=...)(?:id|name|code|no|nr|num|number|nummer|utc|gmt|local|deg|dd)$|[ck]oord[a-z]*$",
    r"(?<=...)s$|(?<=.....)e[ns]$",
)


@lru_cache(maxsize=2**16)
def tokens(heading: str) -> tuple[str, ...]:
    """'siteLatitude (°N)' has 'site' and 'latitude'."""
    bare = re.sub(r"\(.*\)|\[.*\]|（.*）", " ", heading[:200])
    return tuple(re.findall(r"[^\W_]+", plain(CAMEL_HUMP.sub(" ", bare))))


@lru_cache(maxsize=2**16)
def _stems(word: str) -> frozenset[str]:
    found = {word}
    for addition in ADDITIONS:
        found |= {re.sub(addition, "", stem) or stem for stem in found}
    return frozenset(found)


def is_word(heading: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(_stems("".join(tokens(heading))))


def has_word(heading: str, words: frozenset[str]) -> bool:
    return is_word(heading, words) or any(words & _stems(token) for token in tokens(heading))


def are_stations(labels: list[str], known: Sequence[Names] = ()) -> np.ndarray:
    """A label such as 'Total' or 'MAX' sums up the others, unless a station is known by it."""
    is_known = [any(names.find(label) is not None for names in known) for label in labels]
    return np.array([label != "" and not is_word(label, SUMMARY) for label in labels]) | is_known
