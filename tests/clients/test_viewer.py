"""The web viewer: its pixels, and the requests that it makes."""

import gzip
import itertools

import numpy as np
import pytest
from playwright.sync_api import expect
from support.arrow import batch_ends, matrix
from support.browser import BACKGROUND, Viewer, change, chromium, lit
from support.client_datasets import FIRST_ID, MARKUP, SURVEY
from support.datasets import cloud
from support.server import Server
from support.waiting import eventually


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def viewer(browser):
    viewer = Viewer(browser)
    yield viewer
    viewer.page.close()
    assert viewer.errors == []


def until(viewer, condition):
    """As `eventually`, while the browser's events are taken in."""
    return eventually(lambda: viewer.page.wait_for_timeout(10) or condition())


def test_the_page_is_small_compressed_and_cached(served):
    plain, packed = served.get("/"), served.get("/", {"Accept-Encoding": "br, GZIP;q=0.5"})
    assert gzip.decompress(packed.body) == plain.body and b"<script" in plain.body
    assert len(packed.body) < 125_000, "that takes over 0.1 s at 10 Mbit/s"
    assert served.get("/", {"Accept-Encoding": "gzip;q=0"}).body == plain.body
    assert served.get("/", {"If-None-Match": packed.headers["ETag"]}).status == 304


def test_it_draws_the_first_batch_of_the_first_dataset_and_refines(viewer, relay):
    relay.hold = lambda fetch: batch_ends(fetch.body)[0]
    viewer.visit(relay.url)
    first = until(viewer, lambda: relay.fetches)[0].table().to_batches()[0].num_rows
    expect(viewer.page.locator(".status")).to_have_text(f"{first:,} drawn")
    coarse = viewer.picture(settled=False)
    relay.release()
    fine = viewer.picture()
    assert first < 2000 and viewer.drawn() == 60_000
    assert lit(coarse).mean() > 0.1 and change(coarse, fine) > 0.02
    assert relay.ranges() == [(0, 60_000)]
    assert all(url.startswith(relay.url) for url in viewer.urls)


def test_detail_fetches_only_new_ranks_and_keeps_the_covered_area(viewer, relay):
    def area():
        # Each point is all red or all blue, so this counts a pixel at its edge in part.
        return (viewer.picture() - BACKGROUND)[..., [0, 2]].sum()

    viewer.visit(relay.url, dataset="plain", count=1000)
    areas = [area()]
    for place in ["250", "110", "300"]:
        viewer.control("Points").fill(place)
        areas.append(area())
    ends = [0, 1000, round(100 * 1000.02 ** (250 / 400)), viewer.drawn()]
    assert relay.ranges() == list(itertools.pairwise(ends))
    assert min(areas) > 0.85 * max(areas)


def test_detail_by_error_follows_the_curve(viewer, served):
    curve = served.get("/v1/datasets/ball/steps/0").json()["error_curve"]
    viewer.open(served.url, max_error=curve[4]["error"])
    assert viewer.drawn() == curve[4]["count"]
    expect(viewer.control("Error curve")).to_be_visible()
    viewer.control("Largest error").press("ArrowRight")
    viewer.settle()
    assert curve[4]["count"] < viewer.drawn() < curve[5]["count"]


@pytest.mark.parametrize("name", ["plain", "ball"])
def test_zooming_fetches_the_visible_box_and_no_row_twice(viewer, relay, served, name):
    viewer.open(relay.url, dataset=name, count=1000)
    viewer.point_at(0.55, 0.45)
    viewer.page.mouse.wheel(0, -900)
    until(viewer, lambda: any("bbox" in fetch.query for fetch in relay.fetches))
    viewer.settle()
    assert viewer.drawn() > 1400
    assert sum(fetch.table().num_rows for fetch in relay.fetches) < 6000
    for key in ["Shift+ArrowLeft"] * 3, ["Shift+ArrowUp"] * 3, ["-"] * 2, ["Home"]:
        for press in key:
            viewer.canvas.press(press)
        viewer.settle()
    viewer.control("Points").press("End")
    viewer.settle()
    rows = np.concatenate([fetch.table()["_index"].to_numpy() for fetch in relay.fetches])
    assert viewer.drawn() == len(rows)
    assert sorted(rows) == list(range(served.points(name, fields="").table().num_rows))


def test_it_draws_fewer_points_while_a_slow_camera_moves(viewer, served):
    # With this clock, every frame takes far too long.
    viewer.page.add_init_script("""{
        const draw = WebGL2RenderingContext.prototype.fenceSync, now = performance.now.bind(performance);
        let lost = 0;
        WebGL2RenderingContext.prototype.fenceSync = function (...all) { lost += 150; return draw.apply(this, all) };
        performance.now = () => (window.frozen ?? now()) + lost;
    }""")  # noqa: E501
    viewer.open(served.url)
    viewer.page.evaluate("window.frozen = performance.now()")
    viewer.canvas.press("ArrowLeft")
    until(viewer, lambda: viewer.drawn() < 20_000)
    viewer.page.evaluate("window.frozen += 1000")
    viewer.settle()
    assert viewer.drawn() == 60_000


def test_a_flat_set_pans_and_survey_coordinates_hold_still(viewer, served):
    point = matrix(served.points("plain", to=1).table()["position"])[0]
    x, y = (point - SURVEY - [2, 1.5]) / 2.5
    # The view is a micrometre high, where float32 has steps of half a metre.
    picture = viewer.open(served.url, dataset="plain", camera=f"{x},{y},0,7e-7,0,0")
    centres = [np.argwhere(lit(picture)).mean(axis=0)]
    assert centres[0] == pytest.approx((np.array(picture.shape[:2]) - 1) / 2, abs=0.6)
    for _ in range(2):
        viewer.canvas.press("ArrowLeft")
        centres.append(np.argwhere(lit(viewer.picture())).mean(axis=0))
    assert np.diff(centres, axis=0) == pytest.approx(np.array([[0, 40], [0, 40]]), abs=0.2)


def test_scrubbing_prefetches_cancels_and_keeps_the_last_picture(viewer, relay):
    first = viewer.open(relay.url, dataset="street", step=2)
    until(viewer, lambda: {fetch.step for fetch in relay.fetches} == {1, 2, 3})
    relay.hold = lambda fetch: 0 if fetch.step == 7 else None
    viewer.control("Step").fill("7")
    stale = until(viewer, lambda: [fetch for fetch in relay.fetches if fetch.step == 7])[0]
    assert change(first, viewer.picture(settled=False)) == 0
    viewer.control("Step").fill("3")
    assert change(first, viewer.picture()) > 0.05
    until(viewer, lambda: stale.cancelled)
    assert relay.ranges(3) == [(0, 4000)]


def test_playing_shows_only_whole_steps_and_fetches_each_once(viewer, relay):
    viewer.open(relay.url, dataset="street")
    viewer.page.evaluate("""() => {
        const status = document.querySelector(".status");
        window.seen = new Set();
        new MutationObserver(() => seen.add(status.textContent))
            .observe(status, { subtree: true, childList: true, characterData: true });
    }""")
    relay.hold = lambda fetch: batch_ends(fetch.body)[0] if fetch.step in (4, 5) else None
    viewer.control("Play").click()
    expect(viewer.control("Step")).to_have_value("4")
    viewer.page.wait_for_timeout(700)
    expect(viewer.control("Time")).to_contain_text("step 3")
    relay.release()
    until(viewer, lambda: int(viewer.control("Step").input_value()) > 8)
    until(viewer, lambda: int(viewer.control("Step").input_value()) < 8)
    assert viewer.page.evaluate("[...seen]") == ["4,000 drawn"]
    assert [relay.ranges(step) for step in range(11)] == [[(0, 4000)]] * 11


def test_pathlines_of_the_first_ranks(viewer, relay):
    def white():
        return (viewer.picture().min(axis=2) > 150).sum()

    viewer.open(relay.url, dataset="street", step=6, map="viridis")
    assert white() == 0
    viewer.control("Pathlines").check()
    until(viewer, lambda: white() > 500)
    assert [f.query["to"] for f in relay.fetches if f.step is None] == ["200"]


def test_colours_and_styles_change_the_picture_without_fetching(viewer, relay):
    pictures = [viewer.open(relay.url, count=3000)]
    expect(viewer.control("Legend")).to_contain_text("heat")
    changes = [viewer.control("Log").check]
    changes += [lambda: viewer.control("Map").select_option("turbo")]
    for key in ["|flow|", "flow[1]", "rgb:flow"]:
        changes.append(lambda key=key: viewer.control("Field").select_option(key))
    changes += [viewer.control(style).check for style in ["spheres", "arrows", "density"]]
    for make in changes:
        make()
        pictures.append(viewer.picture())
    assert min(change(a, b) for a, b in itertools.combinations(pictures, 2)) > 0.02
    assert min(lit(picture).mean() for picture in pictures) > 0.05
    assert len(relay.fetches) == 1


def test_rgb_is_shown_as_it_is_and_a_range_can_be_hidden(viewer, served):
    def sides():
        picture = viewer.picture()
        return [half[lit(half)].mean(axis=0) for half in np.array_split(picture, 2, axis=1)]

    viewer.open(served.url, dataset="plain", count=3000)
    west, east = sides()
    expect(viewer.control("arrows")).to_have_count(0)
    assert west[2] > 200 > 30 > west[0] and east[0] > 200 > 30 > east[2]
    viewer.control("Field").select_option("position[0]")
    viewer.control("Histogram").hover(position={"x": 153, "y": 40})
    viewer.page.mouse.down()
    viewer.page.mouse.move(400, 200)
    viewer.page.mouse.up()
    columns = lit(viewer.picture()).mean(axis=0)
    middle = len(columns) // 2
    assert columns[middle + 15 :].max() == 0 and columns[20 : middle - 15].mean() > 0.4
    viewer.control("Show this range again").click()
    assert lit(viewer.picture())[:, middle + 15 :].mean() > 0.4


def test_a_click_shows_the_values_of_a_point_in_front(viewer, served):
    viewer.open(served.url, count=3000, camera="0,0,0,4,0,0")
    viewer.canvas.click()
    values = viewer.picked()
    row = served.points("ball", **{"from": values["_rank"], "limit": 1}).table().to_pylist()[0]
    assert values["id"] == str(row["id"]) == str(FIRST_ID + int(values["_index"]))
    assert np.float32(values["flow"].split(",")).tolist() == row["flow"]
    assert row["position"] == pytest.approx([0, -0.85, 0], abs=0.15)

    # The values leave the point free for the second half of a double click.
    stage = viewer.canvas.bounding_box()
    for share in (0.4, 0.6):
        viewer.control("Close").click()
        viewer.canvas.click(position={"x": share * stage["width"], "y": stage["height"] / 2})
        panel = viewer.control("Picked point").bounding_box()
        assert not 0 < stage["x"] + share * stage["width"] - panel["x"] < panel["width"]


def test_plots_are_weighted_and_names_stay_text(viewer, served):
    viewer.open(served.url, dataset="quirks", count=600, colour="position[0]", range="0,1")
    table = served.points("quirks", to=600, fields="_weight").table()
    x, weights = matrix(table["position"])[:, 0], table["_weight"].to_numpy()
    assert viewer.histogram() == pytest.approx(
        np.histogram(x, 50, (0, 1), weights=weights)[0], abs=0.6
    )
    alphas = "[...document.querySelector('.plot canvas').getContext('2d').getImageData(0, 0, 112, 112).data].filter((_, i) => i % 4 == 3)"  # noqa: E501
    shades = np.reshape(viewer.page.evaluate(alphas), (112, 112))
    # x runs upwards, and the rows of low x stand for more points.
    assert shades[75:][shades[75:] > 0].mean() > shades[:37][shades[:37] > 0].mean() + 30

    viewer.control("Field").select_option(MARKUP)
    expect(viewer.control("Legend").locator("p")).to_have_count(2)
    assert viewer.control("Legend").text_content().count(MARKUP) == 2
    viewer.canvas.press("Enter")
    values = viewer.picked()
    assert values[MARKUP] in (MARKUP, "östlich") and values["when"].startswith("2023-11-14T22:13")
    index = int(values["_index"])
    assert values["__proto__"] == (str(FIRST_ID + index) if index % 3 else "missing")
    assert viewer.page.locator("img").count() == 0


def test_the_address_brings_the_view_back(viewer, served):
    viewer.open(served.url, count=2000, step=99, size="huge", camera="1,2", map="constructor")
    viewer.control("spheres").check()
    viewer.control("Field").select_option("flow[0]")
    viewer.page.get_by_role("button", name="Hide a range").click()
    viewer.canvas.press("ArrowLeft")
    before = viewer.picture()
    until(viewer, lambda: "camera" in viewer.view() and "hide" in viewer.view())
    viewer.page.reload()
    assert change(before, viewer.picture()) < 0.002


def test_a_narrow_screen_and_the_keyboard_reach_everything(viewer, served):
    viewer.page.set_viewport_size({"width": 340, "height": 640})
    assert lit(viewer.open(served.url, dataset="street")).mean() > 0.1
    assert viewer.page.evaluate("document.documentElement.scrollWidth") == 340
    reached = set()
    for _ in range(24):
        viewer.page.keyboard.press("Tab")
        name = "(e => e.ariaLabel ?? (e.labels?.[0] ?? e).textContent)(document.activeElement)"
        reached.add(viewer.page.evaluate(name)[:11].strip())
    wanted = {
        "Dataset",
        "Add data",
        "The points.",
        "Play",
        "Step",
        "Points",
        "Field",
        "Hide a rang",
    }
    assert wanted <= reached


def test_a_broken_stream_is_resumed_and_a_failure_can_be_retried(viewer, relay):
    relay.cut = lambda fetch: 0 if len(relay.fetches) > 1 else batch_ends(fetch.body)[1] + 9
    relay.tells_length = False
    viewer.visit(relay.url, count=9000)
    expect(viewer.page.get_by_role("alert")).to_contain_text("Check that the server runs")
    held, relay.cut = viewer.drawn(), lambda fetch: None
    viewer.page.get_by_role("button", name="Try again").click()
    viewer.settle()
    assert held > 0 and viewer.drawn() == 9000 and set(relay.ranges()[1:]) == {(held, 9000)}


def test_from_a_token_and_an_empty_store_to_a_dropped_file(viewer, bluerank):
    page = viewer.page
    with Server(bluerank, "--token=s3cret") as server:
        viewer.visit(server.url)
        for token, answer in [("wrong", "did not work"), ("s3cret", "Drop a file on this page")]:
            viewer.control("Token").fill(token)
            viewer.control("Token").press("Enter")
            expect(page.locator(".notice")).to_contain_text(answer)

        rows = np.random.default_rng(0).random((500, 2))
        viewer.drop("my <b>.csv", "east,north\n" + "".join(f"{x},{y}\n" for x, y in rows))
        page.get_by_text("More settings").click()
        viewer.control("Position").fill("east,south")
        page.get_by_role("button", name="Rank").click()
        expect(page.get_by_role("alert")).to_contain_text("south")
        viewer.control("Position").fill("east, north")
        viewer.control("Name").fill("mine")
        viewer.control("Keep").select_option("count")
        viewer.control("Amount").fill("200")
        page.get_by_role("button", name="Rank").click()
        expect(page.locator(".status")).to_have_text("200 drawn")
        assert sum("/uploads/" in url for url in viewer.urls) == 1

        until(viewer, lambda: viewer.view() == {"dataset": "mine"})
        page.reload()
        assert lit(viewer.picture()).any()
        assert not any("s3cret" in url for url in [page.url, *viewer.urls])
        viewer.visit(server.url, dataset="gone")
        expect(page.locator(".notice")).to_contain_text("Choose another")


def test_a_token_that_may_not_write_leaves_the_one_that_reads(viewer, bluerank):
    cloud(bluerank, "a", 100)
    with Server(bluerank, "--token=write", "--read-token=read") as server:
        viewer.visit(server.url)
        viewer.control("Token").fill("read")
        viewer.control("Token").press("Enter")
        viewer.settle()
        viewer.drop("b.csv", "x,y\n0,1\n")
        viewer.page.get_by_role("button", name="Rank").click()
        viewer.control("Token").fill("wrong")
        viewer.page.get_by_role("button", name="Rank").click()
        expect(viewer.page.get_by_role("alert")).to_contain_text("not the server's")
        viewer.page.reload()
        expect(viewer.page.locator(".status")).to_have_text("100 drawn")


def test_a_dataset_that_cannot_be_opened_does_not_hide_the_next(viewer, served):
    viewer.page.route("**/datasets/ball", lambda route: route.abort())
    viewer.visit(served.url)
    expect(viewer.page.get_by_role("alert")).to_be_visible()
    viewer.control("Dataset").select_option("quirks")
    expect(viewer.page.get_by_role("alert")).to_have_count(0)


def test_a_dataset_that_is_replaced_is_shown_anew(viewer, bluerank):
    cloud(bluerank, "a", 2000)
    with Server(bluerank) as server:
        viewer.open(server.url, count=100)
        cloud(bluerank, "a", 1500, "--replace", seed=1)
        viewer.control("Points").press("End")
        expect(viewer.page.locator(".status")).to_have_text("1,500 drawn")
        expect(viewer.page.get_by_role("alert")).to_have_count(0)
