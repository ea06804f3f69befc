"""A planner's morning, in a browser, against real services."""

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from orderloom.files.saving import save
from tests.browser import open_browser
from tests.parts import eventually
from tests.plants import at, day, joinery, order
from tests.support import problem_of

pytestmark = pytest.mark.xdist_group("console")

FILL = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input', {bubbles: true}))"


class Planner:
    def __init__(self, browser):
        self.browser = browser

    def sees(self, words, place="main"):
        script = "return document.readyState == 'complete' && document.querySelector(arguments[0])?.innerText"
        return eventually(lambda: words in (self.browser.execute_script(script, place) or ""))

    def opens(self, page):
        self.browser.find_element(By.CSS_SELECTOR, "#pages").find_element(By.PARTIAL_LINK_TEXT, page).click()
        self.sees(page, "h1")

    def field(self, name, place="main"):
        return self.browser.find_element(By.CSS_SELECTOR, f"{place} [name$='{name}']")

    def fills(self, place="main", **values):
        for name, value in values.items():
            field = self.field(name, place)
            if "date" in field.get_attribute("type"):  # How these are typed depends on the machine's locale.
                self.browser.execute_script(FILL, field, value)
            else:
                field.send_keys(value)

    def presses(self, label, place="main"):
        button = self.browser.find_element(By.CSS_SELECTOR, place).find_element(
            By.XPATH, f".//button[.='{label}']"
        )
        button.send_keys(Keys.ENTER)


@pytest.fixture(scope="module")
def planner(site):
    with open_browser() as browser:
        browser.get(f"{site.url}/start")
        planner = Planner(browser)
        planner.fills(token=site.token() + Keys.ENTER)
        planner.sees("Upload your factory")
        yield planner
        assert [each for each in browser.get_log("browser") if each["source"] != "network"] == []


def test_a_planners_morning(site, planner, tmp_path):
    browser, first = planner.browser, {"id": "A", "product": "stool", "quantity": 4, "requested_date": day(0)}
    save(problem_of(factory_plan=joinery() | {"orders": [first]}), workbook := tmp_path / "joinery.xlsx")
    browser.get(f"{site.url}/start")
    planner.fills(plant="joinery", files=str(workbook))
    planner.presses("Upload")
    planner.sees("order lines\t1\ton time")
    browser.find_element(By.PARTIAL_LINK_TEXT, "joinery").click()
    planner.sees("No promise is at risk")

    planner.opens("Quote")
    planner.fills("#question", date=day(0), product="stool", quantity="7")
    planner.sees("6 of 7 stool", "#answer")
    planner.fills("#question", quantity=Keys.BACKSPACE + "6")
    planner.sees("Yes, it can be had by Mon 4 Jan", "body:not(.stale) #answer")
    planner.fills(order="B")
    planner.presses("Confirm")
    planner.sees("B is confirmed for Mon 4 Jan")

    planner.opens("Today")
    browser.execute_script("window.wasNotReloaded = true")
    today = browser.current_window_handle
    browser.switch_to.new_window("window")
    browser.get(f"{site.url}/plants/joinery/schedule")
    planner.fills("#breakdown", start=at(0, 12), end=at(0, 8))
    planner.presses("Report", "#breakdown")
    planner.sees("set_downtime", "#breakdown .faults")
    planner.fills("#breakdown", end=at(0, 15))
    planner.presses("Report", "#breakdown")
    planner.sees("Applied: bench is out from Mon 4 Jan 12:00 to Mon 4 Jan 15:00")
    browser.switch_to.window(today)
    planner.sees("B\tstool\t6\tMon 4 Jan\tMon 4 Jan\tTue 5 Jan\t1", "#risks")
    assert browser.execute_script("return window.wasNotReloaded")

    planner.opens("What if")
    planner.fills("#shift", start=at(0, 18), end=at(0, 22))
    planner.presses("Try it", "#shift")
    planner.sees("1 → 0", "#effect")
    plant = site.plant(name="joinery")
    assert [each.is_at_risk for each in plant.book.promises] == [False, True]
    planner.presses("Apply")
    planner.sees("No promise is at risk")
    assert [each.is_at_risk for each in plant.book.promises] == [False, False]


def test_a_page_follows_the_plant_without_losing_what_is_typed(site, planner):
    plant = site.plant(joinery())
    planner.browser.get(f"{plant.url}orders")
    planner.fills(search="sto")
    plant.send(place_order=order("A", 1, 0))
    planner.sees("A\tstool", "#orders")
    ActionChains(planner.browser).send_keys("ve").perform()
    planner.sees("No line matches")
    assert planner.browser.current_url == f"{plant.url}orders?search=stove&due="


def test_a_dragged_operation_moves_only_when_the_trial_is_applied(site, planner):
    plant, browser = site.plant(joinery()), planner.browser
    plant.send(place_order=order("A", 10, 0))
    plant.send(release_work_order={"id": "WO-1"})
    browser.get(f"{plant.url}schedule")
    bar, row = (browser.find_element(By.CSS_SELECTOR, f".gantt tbody {part}") for part in ("a rect", "svg"))
    ActionChains(browser).drag_and_drop_by_offset(bar, row.size["width"] // 3 - 10, 0).perform()
    planner.sees("Step join of WO-1 is pinned at Tue 5 Jan")
    assert not plant.book.pinned_operations
    planner.presses("Apply")
    planner.sees("Applied")
    assert [row.start for row in plant.book.factory_plan.operations if row.work_order == "WO-1"] == [at(1, 8)]
