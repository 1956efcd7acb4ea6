"""The web viewer: its pixels, and the requests that it makes."""

import gzip
import itertools

import numpy as np
import pytest
from playwright.sync_api import expect
from support.arrow import batch_ends, to_matrix
from support.browser import BACKGROUND, Viewer, changed_fraction, chromium, lit_pixels
from support.datasets import rank_random_cloud
from support.example_datasets import FIRST_ID, MARKUP, SURVEY_ORIGIN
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


def wait_until(viewer, condition):
    """Like `eventually`, but lets Playwright handle the browser's events meanwhile."""
    return eventually(lambda: viewer.page.wait_for_timeout(10) or condition())


def test_the_page_is_small_compressed_and_cached(example_server):
    plain = example_server.get("/")
    packed = example_server.get("/", {"Accept-Encoding": "br, GZIP;q=0.5"})
    assert gzip.decompress(packed.body) == plain.body and b"<script" in plain.body
    assert len(packed.body) < 125_000, "that takes over 0.1 s at 10 Mbit/s"
    assert example_server.get("/", {"Accept-Encoding": "gzip;q=0"}).body == plain.body
    assert example_server.get("/", {"If-None-Match": packed.headers["ETag"]}).status == 304


def test_it_draws_the_first_batch_of_the_first_dataset_and_refines(viewer, proxy):
    proxy.pause_after = lambda fetch: batch_ends(fetch.body)[0]
    viewer.visit(proxy.url)
    first = wait_until(viewer, lambda: proxy.fetches)[0].table().to_batches()[0].num_rows
    expect(viewer.page.locator(".status")).to_have_text(f"{first:,} drawn")
    coarse = viewer.picture(settled=False)
    proxy.resume()
    fine = viewer.picture()
    assert first < 2000 and viewer.drawn() == 60_000
    assert lit_pixels(coarse).mean() > 0.1 and changed_fraction(coarse, fine) > 0.02
    assert proxy.ranges() == [(0, 60_000)]
    assert all(url.startswith(proxy.url) for url in viewer.urls)


def test_detail_fetches_only_new_ranks_and_keeps_the_covered_area(viewer, proxy):
    def covered_area():
        # Each point is all red or all blue, so the sum counts a partly covered pixel in part.
        return (viewer.picture() - BACKGROUND)[..., [0, 2]].sum()

    viewer.visit(proxy.url, dataset="plain", count=1000)
    areas = [covered_area()]
    for slider_position in ["250", "110", "300"]:
        viewer.control("Points").fill(slider_position)
        areas.append(covered_area())
    # The slider has 400 positions, on a logarithmic scale from 100 to all 100,002 points.
    ends = [0, 1000, round(100 * 1000.02 ** (250 / 400)), viewer.drawn()]
    assert proxy.ranges() == list(itertools.pairwise(ends))
    assert min(areas) > 0.85 * max(areas)


def test_detail_by_error_follows_the_curve(viewer, example_server):
    curve = example_server.get("/v1/datasets/ball/steps/0").json()["error_curve"]
    viewer.open(example_server.url, max_error=curve[4]["error"])
    assert viewer.drawn() == curve[4]["count"]
    expect(viewer.control("Error curve")).to_be_visible()
    viewer.control("Largest error").press("ArrowRight")
    viewer.settle()
    assert curve[4]["count"] < viewer.drawn() < curve[5]["count"]


@pytest.mark.parametrize("name", ["plain", "ball"])
def test_zooming_fetches_the_visible_box_and_no_row_twice(viewer, proxy, example_server, name):
    viewer.open(proxy.url, dataset=name, count=1000)
    viewer.point_at(0.55, 0.45)
    viewer.page.mouse.wheel(0, -900)
    wait_until(viewer, lambda: any("bbox" in fetch.query for fetch in proxy.fetches))
    viewer.settle()
    assert viewer.drawn() > 1400
    assert sum(fetch.table().num_rows for fetch in proxy.fetches) < 6000
    for key, presses in [("Shift+ArrowLeft", 3), ("Shift+ArrowUp", 3), ("-", 2), ("Home", 1)]:
        for _ in range(presses):
            viewer.canvas.press(key)
        viewer.settle()
    viewer.control("Points").press("End")
    viewer.settle()
    rows = np.concatenate([fetch.table()["_index"].to_numpy() for fetch in proxy.fetches])
    assert viewer.drawn() == len(rows)
    assert sorted(rows) == list(range(example_server.points(name, fields="").table().num_rows))


def test_it_draws_fewer_points_while_a_slow_camera_moves(viewer, example_server):
    # By this clock every frame takes 150 ms, and time stands still while `frozen` is set.
    viewer.page.add_init_script("""{
        const fenceSync = WebGL2RenderingContext.prototype.fenceSync;
        const now = performance.now.bind(performance);
        let addedMs = 0;
        WebGL2RenderingContext.prototype.fenceSync = function (...args) {
            addedMs += 150;
            return fenceSync.apply(this, args);
        };
        performance.now = () => (window.frozen ?? now()) + addedMs;
    }""")
    viewer.open(example_server.url)
    viewer.page.evaluate("window.frozen = performance.now()")
    viewer.canvas.press("ArrowLeft")
    wait_until(viewer, lambda: viewer.drawn() < 20_000)
    viewer.page.evaluate("window.frozen += 1000")
    viewer.settle()
    assert viewer.drawn() == 60_000


def test_a_flat_set_pans_and_survey_coordinates_hold_still(viewer, example_server):
    point = to_matrix(example_server.points("plain", to=1).table()["position"])[0]
    x, y = (point - SURVEY_ORIGIN - [2, 1.5]) / 2.5
    # The view is a micrometre high, where float32 has steps of half a metre.
    picture = viewer.open(example_server.url, dataset="plain", camera=f"{x},{y},0,7e-7,0,0")
    centres = [np.argwhere(lit_pixels(picture)).mean(axis=0)]
    assert centres[0] == pytest.approx((np.array(picture.shape[:2]) - 1) / 2, abs=0.6)
    for _ in range(2):
        viewer.canvas.press("ArrowLeft")
        centres.append(np.argwhere(lit_pixels(viewer.picture())).mean(axis=0))
    assert np.diff(centres, axis=0) == pytest.approx(np.array([[0, 40], [0, 40]]), abs=0.2)


def test_scrubbing_prefetches_cancels_and_keeps_the_last_picture(viewer, proxy):
    first = viewer.open(proxy.url, dataset="street", step=2)
    wait_until(viewer, lambda: {fetch.step for fetch in proxy.fetches} == {1, 2, 3})
    proxy.pause_after = lambda fetch: 0 if fetch.step == 7 else None
    viewer.control("Step").fill("7")
    stale = wait_until(viewer, lambda: [fetch for fetch in proxy.fetches if fetch.step == 7])[0]
    assert changed_fraction(first, viewer.picture(settled=False)) == 0
    viewer.control("Step").fill("3")
    assert changed_fraction(first, viewer.picture()) > 0.05
    wait_until(viewer, lambda: stale.cancelled)
    assert proxy.ranges(3) == [(0, 4000)]


def test_playing_shows_only_whole_steps_and_fetches_each_once(viewer, proxy):
    viewer.open(proxy.url, dataset="street")
    viewer.page.evaluate("""() => {
        const status = document.querySelector(".status");
        window.seen = new Set();
        new MutationObserver(() => seen.add(status.textContent))
            .observe(status, { subtree: true, childList: true, characterData: true });
    }""")
    proxy.pause_after = lambda fetch: batch_ends(fetch.body)[0] if fetch.step in (4, 5) else None
    viewer.control("Play").click()
    expect(viewer.control("Step")).to_have_value("4")
    viewer.page.wait_for_timeout(700)
    expect(viewer.control("Time")).to_contain_text("step 3")
    proxy.resume()
    wait_until(viewer, lambda: int(viewer.control("Step").input_value()) > 8)
    wait_until(viewer, lambda: int(viewer.control("Step").input_value()) < 8)
    assert viewer.page.evaluate("[...seen]") == ["4,000 drawn"]
    assert [proxy.ranges(step) for step in range(11)] == [[(0, 4000)]] * 11


def test_pathlines_of_the_first_ranks(viewer, proxy):
    def white_pixels():
        return (viewer.picture().min(axis=2) > 150).sum()

    viewer.open(proxy.url, dataset="street", step=6, map="viridis")
    assert white_pixels() == 0
    viewer.control("Pathlines").check()
    wait_until(viewer, lambda: white_pixels() > 500)
    assert [fetch.query["to"] for fetch in proxy.fetches if fetch.step is None] == ["200"]


def test_colours_and_styles_change_the_picture_without_fetching(viewer, proxy):
    pictures = [viewer.open(proxy.url, count=3000)]
    expect(viewer.control("Legend")).to_contain_text("heat")
    changes = [viewer.control("Log").check]
    changes += [lambda: viewer.control("Map").select_option("turbo")]
    for key in ["|flow|", "flow[1]", "rgb:flow"]:
        changes.append(lambda key=key: viewer.control("Field").select_option(key))
    changes += [viewer.control(style).check for style in ["spheres", "arrows", "density"]]
    for apply_change in changes:
        apply_change()
        pictures.append(viewer.picture())
    assert min(changed_fraction(a, b) for a, b in itertools.combinations(pictures, 2)) > 0.02
    assert min(lit_pixels(picture).mean() for picture in pictures) > 0.05
    assert len(proxy.fetches) == 1


def test_rgb_is_shown_as_it_is_and_a_range_can_be_hidden(viewer, example_server):
    def mean_colour_of_halves():
        picture = viewer.picture()
        return [half[lit_pixels(half)].mean(axis=0) for half in np.array_split(picture, 2, axis=1)]

    viewer.open(example_server.url, dataset="plain", count=3000)
    west, east = mean_colour_of_halves()
    expect(viewer.control("arrows")).to_have_count(0)
    assert west[2] > 200 > 30 > west[0] and east[0] > 200 > 30 > east[2]
    viewer.control("Field").select_option("position[0]")
    viewer.control("Histogram").hover(position={"x": 153, "y": 40})
    viewer.page.mouse.down()
    viewer.page.mouse.move(400, 200)
    viewer.page.mouse.up()
    columns = lit_pixels(viewer.picture()).mean(axis=0)
    middle = len(columns) // 2
    assert columns[middle + 15 :].max() == 0 and columns[20 : middle - 15].mean() > 0.4
    viewer.control("Show this range again").click()
    assert lit_pixels(viewer.picture())[:, middle + 15 :].mean() > 0.4


def test_a_click_shows_the_values_of_a_point_in_front(viewer, example_server):
    viewer.open(example_server.url, count=3000, camera="0,0,0,4,0,0")
    viewer.canvas.click()
    values = viewer.picked()
    row = (
        example_server.points("ball", **{"from": values["_rank"], "limit": 1})
        .table()
        .to_pylist()[0]
    )
    assert values["id"] == str(row["id"]) == str(FIRST_ID + int(values["_index"]))
    assert np.float32(values["flow"].split(",")).tolist() == row["flow"]
    assert row["position"] == pytest.approx([0, -0.85, 0], abs=0.15)

    # The panel of values must not cover the point, or it would take half of a double click.
    stage = viewer.canvas.bounding_box()
    for share in (0.4, 0.6):
        viewer.control("Close").click()
        viewer.canvas.click(position={"x": share * stage["width"], "y": stage["height"] / 2})
        panel = viewer.control("Picked point").bounding_box()
        assert not 0 < stage["x"] + share * stage["width"] - panel["x"] < panel["width"]


def test_plots_of_a_sample_of_a_sample_stand_for_the_first_source(viewer, bluerank):
    rank_random_cloud(bluerank, "first", 3000, "--importance=field:v", "--count=700")
    bluerank.rank("again", "dataset:first", "--importance=field:v")
    with Server(bluerank) as server:
        viewer.open(server.url, dataset="again", count=600, colour="position[0]", range="0,1")
        table = server.points("again", to=600, fields="_weight").table()
        x, weights = to_matrix(table["position"])[:, 0], table["_weight"].to_numpy()
        expected = np.histogram(x, 50, (0, 1), weights=weights)[0]
        assert viewer.histogram() == pytest.approx(expected, abs=0.6)
        viewer.page.goto("about:blank")


def test_plots_are_weighted_and_names_stay_text(viewer, example_server):
    viewer.open(example_server.url, dataset="quirks", count=600, colour="position[0]", range="0,1")
    table = example_server.points("quirks", to=600, fields="_weight").table()
    x = to_matrix(table["position"])[:, 0]
    weights = table["_weight"].to_numpy()
    expected = pytest.approx(np.histogram(x, 50, (0, 1), weights=weights)[0], abs=0.6)
    assert viewer.histogram() == expected
    alphas = """() => {
        const context = document.querySelector(".plot canvas").getContext("2d");
        const rgba = [...context.getImageData(0, 0, 112, 112).data];
        return rgba.filter((_, index) => index % 4 === 3);
    }"""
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


def test_the_address_brings_the_view_back(viewer, example_server):
    viewer.open(
        example_server.url, count=2000, step=99, size="huge", camera="1,2", map="constructor"
    )
    viewer.control("spheres").check()
    viewer.control("Field").select_option("flow[0]")
    viewer.page.get_by_role("button", name="Hide a range").click()
    viewer.canvas.press("ArrowLeft")
    before = viewer.picture()
    wait_until(viewer, lambda: "camera" in viewer.view() and "hide" in viewer.view())
    viewer.page.reload()
    assert changed_fraction(before, viewer.picture()) < 0.002


def test_a_narrow_screen_and_the_keyboard_reach_everything(viewer, example_server):
    viewer.page.set_viewport_size({"width": 340, "height": 640})
    assert lit_pixels(viewer.open(example_server.url, dataset="street")).mean() > 0.1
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


def test_a_broken_stream_is_resumed_and_a_failure_can_be_retried(viewer, proxy):
    proxy.cut_after = lambda fetch: 0 if len(proxy.fetches) > 1 else batch_ends(fetch.body)[1] + 9
    proxy.sends_length = False
    viewer.visit(proxy.url, count=9000)
    expect(viewer.page.get_by_role("alert")).to_contain_text("Check that the server runs")
    drawn_before = viewer.drawn()
    proxy.cut_after = lambda fetch: None
    viewer.page.get_by_role("button", name="Try again").click()
    viewer.settle()
    assert drawn_before > 0
    assert viewer.drawn() == 9000
    assert set(proxy.ranges()[1:]) == {(drawn_before, 9000)}


def test_from_a_token_and_an_empty_store_to_a_dropped_file(viewer, bluerank):
    page = viewer.page
    with Server(bluerank, "--token=s3cret") as server:
        viewer.visit(server.url)
        for token, notice in [("wrong", "did not work"), ("s3cret", "Drop a file on this page")]:
            viewer.control("Token").fill(token)
            viewer.control("Token").press("Enter")
            expect(page.locator(".notice")).to_contain_text(notice)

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

        wait_until(viewer, lambda: viewer.view() == {"dataset": "mine"})
        page.reload()
        assert lit_pixels(viewer.picture()).any()
        assert not any("s3cret" in url for url in [page.url, *viewer.urls])
        viewer.visit(server.url, dataset="gone")
        expect(page.locator(".notice")).to_contain_text("Choose another")


def test_a_token_that_may_not_write_leaves_the_one_that_reads(viewer, bluerank):
    rank_random_cloud(bluerank, "a", 100)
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


def test_a_dataset_that_cannot_be_opened_does_not_hide_the_next(viewer, example_server):
    viewer.page.route("**/datasets/ball", lambda route: route.abort())
    viewer.visit(example_server.url)
    expect(viewer.page.get_by_role("alert")).to_be_visible()
    viewer.control("Dataset").select_option("quirks")
    expect(viewer.page.get_by_role("alert")).to_have_count(0)


def test_a_dataset_that_is_replaced_is_shown_anew(viewer, bluerank):
    rank_random_cloud(bluerank, "a", 2000)
    with Server(bluerank) as server:
        viewer.open(server.url, count=100)
        rank_random_cloud(bluerank, "a", 1500, "--replace", seed=1)
        viewer.control("Points").press("End")
        expect(viewer.page.locator(".status")).to_have_text("1,500 drawn")
        expect(viewer.page.get_by_role("alert")).to_have_count(0)
