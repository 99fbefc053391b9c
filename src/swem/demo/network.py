"""A made-up grid of 50 nodes. The district names are real; every line and rating is invented."""

from math import dist

from openswem.engine.case import Line

# Name: (km east, km north, weight in the system's load).
HUBS = {
    "Tuas": (2, 8, 3),
    "Jurong Island": (10, 3, 5),
    "Jurong": (12, 10, 4),
    "Ayer Rajah": (19, 7, 3),
    "Labrador": (22, 3, 2),
    "Kallang": (29, 8, 3),
    "Paya Lebar": (32, 12, 3),
    "Tampines": (37, 13, 3),
    "Seletar": (29, 19, 1),
    "Sembawang": (22, 24, 2),
    "Kranji": (16, 21, 2),
    "Bukit Timah": (20, 12, 2),
}
DISTRICTS = {
    "Tuas South": (1, 3, 2),
    "Pioneer": (6, 9, 3),
    "Boon Lay": (10, 12, 2),
    "Banyan": (8, 1, 3),
    "Sakra": (12, 2, 3),
    "Bukom": (18, 0, 1),
    "Tengah": (13, 15, 1),
    "Clementi": (17, 9, 2),
    "Bukit Batok": (15, 13, 2),
    "Choa Chu Kang": (15, 17, 2),
    "Bukit Panjang": (18, 16, 1),
    "Woodlands": (19, 23, 4),
    "Mandai": (21, 20, 1),
    "Yishun": (25, 22, 2),
    "Ang Mo Kio": (26, 15, 3),
    "Bishan": (26, 13, 1),
    "Toa Payoh": (26, 11, 2),
    "Novena": (25, 9, 2),
    "Orchard": (24, 8, 3),
    "Queenstown": (21, 6, 2),
    "Bukit Merah": (23, 5, 2),
    "Sentosa": (24, 1, 1),
    "Tanjong Pagar": (26, 4, 3),
    "Marina": (28, 5, 4),
    "Rochor": (27, 7, 2),
    "Geylang": (31, 9, 2),
    "Marine Parade": (33, 7, 1),
    "Bedok": (36, 10, 3),
    "Changi": (43, 14, 3),
    "Loyang": (41, 16, 2),
    "Pasir Ris": (38, 16, 3),
    "Punggol": (33, 19, 1),
    "Sengkang": (32, 17, 2),
    "Hougang": (31, 15, 2),
    "Serangoon": (29, 14, 2),
    "Lim Chu Kang": (11, 21, 1),
    "Tanglin": (23, 8, 1),
    "Simpang": (27, 24, 1),
}
PLACES = HUBS | DISTRICTS
# The hubs form a ring, in the order above, and these cross it.
CHORDS = (
    ("Tuas", "Jurong"),
    ("Jurong Island", "Ayer Rajah"),
    ("Jurong Island", "Labrador"),
    ("Ayer Rajah", "Bukit Timah"),
    ("Bukit Timah", "Kallang"),
    ("Seletar", "Paya Lebar"),
)
BOTTLENECK = ("Labrador", "Kallang")  # congested in the daytime
# Districts with a second feeder. The rest hang on their nearest hub alone.
TWICE_FED = ("Orchard", "Marina", "Ang Mo Kio", "Woodlands", "Changi", "Pioneer", "Bedok")


def lines() -> tuple[Line, ...]:
    hubs = list(HUBS)
    backbone = [*zip(hubs, hubs[1:] + hubs[:1], strict=True), *CHORDS]
    feeders = [
        (hub, district)
        for district in DISTRICTS
        for hub in _nearest_hubs(district)[: 2 if district in TWICE_FED else 1]
    ]
    return (
        *(_line(*ends, 0.00025, 1_100 if ends == BOTTLENECK else 2_400) for ends in backbone),
        *(_line(*ends, 0.0015, 500) for ends in feeders),
    )


def participation_factors() -> dict[str, float]:
    total = sum(weight for _, _, weight in PLACES.values())
    return {name: weight / total for name, (_, _, weight) in PLACES.items()}


def _km(start: str, end: str) -> float:
    return dist(PLACES[start][:2], PLACES[end][:2])


def _nearest_hubs(district: str) -> list[str]:
    return sorted(HUBS, key=lambda hub: _km(hub, district))


def _line(start: str, end: str, reactance_pu_per_km: float, rating_mw: float) -> Line:
    reactance_pu = round(reactance_pu_per_km * _km(start, end), 6)
    return Line(
        id=f"{start} - {end}",
        from_node=start,
        to_node=end,
        reactance_pu=reactance_pu,
        resistance_pu=round(reactance_pu / 8, 7),
        rating_mw=float(rating_mw),
    )
