import pytest

from swem.reports.technologies import baseload_first, technology_colour

STACK = [
    *("Nuclear", "WTE", "Lignite", "Coal", "IMPORT", "COGEN", "CCGT", "Gas", "ST", "Fuel cell"),
    *("OCGT", "Oil ST", "Oil CT", "Hydro", "Wind", "Offshore wind", "Solar PV", "Solar RTPV"),
    *("CSP", "Pumped hydro", "BATTERY", "Charging"),
]


def test_technologies_stack_from_baseload_up_and_no_two_share_a_colour():
    assert baseload_first(sorted(STACK)) == STACK
    assert len({technology_colour(name) for name in STACK}) == len(STACK)


@pytest.mark.parametrize(
    "names", [("CCGT", "Gas CC", "combined-cycle"), ("Wind", "WIND", "onwind"), ("Solar", "PV")]
)
def test_the_usual_names_of_a_technology_share_its_colour(names):
    assert len({technology_colour(name) for name in names}) == 1


def test_the_colours_are_the_conventional_ones():
    def channels(name):
        return bytes.fromhex(technology_colour(name)[1:])

    assert max(channels("Coal")) < 80  # black
    red, green, blue = channels("Solar")
    assert min(red, green) > 2 * blue  # yellow
    for name in "Wind", "Hydro", "Wind farm east":
        red, green, blue = channels(name)
        assert blue > green > red


def test_a_longer_name_keeps_its_place_and_has_a_shade_of_its_own():
    names = ["Old coal", "New CCGT", "Gas CT (old)", "Rooftop solar 2030"]
    assert baseload_first(reversed(names)) == names
    assert technology_colour("New CCGT") != technology_colour("CCGT")
