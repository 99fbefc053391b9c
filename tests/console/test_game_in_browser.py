"""An operator and three players at once, in Chromium. gaming.py has the market's figures."""

from playwright.sync_api import expect

from tests.console.browsing import fits, panel, series
from tests.console.gaming import open_game, playing

PHONE = {"viewport": {"width": 375, "height": 740}, "has_touch": True}


def click(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def test_three_players_and_their_operator_play_a_round(visit, tmp_path):
    with playing(open_game(tmp_path)) as game:
        operator, pages = visit(game.site, "operator", "game"), {}
        for name, options in (("TEAK", {}), ("PINE", PHONE), ("ELM", {})):
            click(operator.get_by_role("listitem", name=name), "Make a link")
            link = operator.get_by_label(f"Join link for {name}").input_value()
            pages[name] = visit(game.site, "public", link.partition("#/")[2], **options)
        teak, pine, elm = (panel(page, f"{name}-1") for name, page in pages.items())

        pine.get_by_label("MW of pair 1").fill("250")
        click(pine, "Submit offer")
        expect(pine).to_contain_text("5.2.7.1")
        pine.get_by_label("MW of pair 1").fill("200")
        pine.get_by_label("Price of pair 1").fill("70")
        click(pine, "Submit offer")
        expect(pine).to_contain_text("Accepted. It applies from 2 Mar, period 1 ")
        drawn = series(pine)
        assert (drawn["Offer"]["y"], drawn["Cost"]["y"]) == ([70, 70], [50, 50])
        expect(elm).to_contain_text("no costs on record")
        teak.get_by_label("Price of pair 1").fill("999")  # typed, and never submitted

        operator.get_by_role("button", name="Step").dblclick()
        # TEAK sells 50 MWh at $70 - $20, and PINE 25 MWh at $70 - $50.
        expect(pages["TEAK"].locator(".figures")).to_contain_text("Profit so far$2,500")
        expect(pages["PINE"].locator(".figures")).to_contain_text("Profit so far$500")
        expect(teak.get_by_label("Price of pair 1")).to_have_value("999")
        expect(teak).to_contain_text("applies from 2 Mar, period 4 ")
        assert game.useps() == [70]

        expect(panel(pages["ELM"], "Leaderboard")).to_be_hidden()
        operator.get_by_label("Show every player the leaderboard").check()
        expect(panel(pages["ELM"], "Leaderboard")).to_contain_text("1TEAK$2,500")
        assert fits(pages["PINE"])

        click(operator.get_by_role("listitem", name="PINE"), "Remove player")
        click(operator, "Remove the player")
        expect(pages["PINE"].get_by_role("heading", name="Sign in")).to_be_visible()
        operator.set_viewport_size(PHONE["viewport"])
        assert fits(operator)
        for page in (operator, *pages.values()):
            page.close()
