"""The page, as a person uses it."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from browser import Page
from harness import BIN, ENVIRONMENT, Gateway, encode, scene, until
from PIL import Image
from selenium.webdriver import ActionChains
from selenium.webdriver.common.keys import Keys

PHOTOGRAPH, CUBE, VOLUME, DEPTH = range(1, 5)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    page = Page(tmp_path_factory.mktemp("downloads"))
    yield page
    page.driver.quit()


@pytest.fixture
def page(browser, gateway, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    browser.visit(gateway.url)
    yield browser
    assert browser.script_errors() == []


def test_sample_is_denoised_on_one_side_by_keyboard(page):
    page.driver.switch_to.active_element.send_keys(Keys.TAB * 4, Keys.ENTER)
    page.settle()
    assert "white noise" in page["#outcome"].text
    page.driver.switch_to.active_element.send_keys("1")
    page.settle()
    assert page["#zoom"].text == "100%"
    smooth = page.roughness(0.55, 0.7)
    page.press("#divider", Keys.END)
    assert page.roughness(0.55, 0.7) > 3 * smooth
    page.press("#divider", Keys.HOME)
    page.press("#slide-strength", Keys.HOME)
    assert page.roughness(0.55, 0.7) > 2 * smooth
    assert page["#snippet"].text.endswith("--strength 0.25")
    page.click("#modes [value=removed]")
    assert page["#right-tag"].text == "Removed"


def test_sliders_go_by_the_data(page):
    firsts = []
    for factor in 1, 100:
        np.save(f"{factor}.npy", factor * scene(60, 80).astype("float32"))
        page.pick(Path(f"{factor}.npy").absolute())
        page.click("#operations [value=nlm]")
        firsts.append(float(page["#set-sigma_range"].get_attribute("value")))
    assert firsts == pytest.approx([5 * 8, 500 * 8], rel=0.2)
    page.enter("sigma_range", "-1")
    assert "sigma_range" in page["#warnings"].text.lower()


def test_download_and_the_copied_lines_agree(page):
    name = "-it's <img src=x onerror=alert(1)>; a,b.png"
    Image.fromarray(scene(40, 50)).save(name)
    Image.fromarray(scene(80, 100, 3)).save("guide;1.png")
    page.pick(Path(name).absolute())
    assert page["#file-name"].text == name
    page.click("#operations [value=bilateral]")
    page.pick(Path("guide;1.png").absolute(), "#pick-guide")
    page.enter("sigma_space", "1, 2")
    # The browser changes such a name.
    page["#download"].click()
    (saved,) = until(lambda: list(page.downloads.glob("*bilateral.png")))
    assert Image.open(saved).size == (100, 80)
    environment = ENVIRONMENT | {"PATH": f"{BIN}:{os.defpath}", "no_proxy": "*"}
    for language in "CLI", "curl":
        page.click(f"#languages [value={language}]")
        subprocess.run(page["#snippet"].text, shell=True, check=True, env=environment)
        output = Path(name.replace(".png", "-bilateral.png"))
        assert output.read_bytes() == saved.read_bytes()
        output.unlink()
    page.click("#languages [value=Python]")
    call = "result = hdfilter.bilateral(image, guide=guide, sigma_space=[1, 2], sigma_range="
    assert page["#snippet"].text.startswith(call)
    assert page["#snippet"].text.endswith("upsample=True)")


def test_cube_has_bands_and_spectra(page):
    page.sample(CUBE)
    colours, first = page.pixels(), page["#plot .after"].get_attribute("d")
    page.click("#bands [value=grey]")
    grey = page.pixels()
    page.press("#band", Keys.END)
    assert len({colours, grey, page.pixels()}) == 3
    ActionChains(page.driver).move_to_element_with_offset(
        page["#canvas"], -99, 99
    ).click().perform()
    page.settle()
    assert page["#plot .after"].get_attribute("d") != first
    script = "return [...document.querySelectorAll('#plot :is(.before, .after)')]"
    before, after = page.driver.execute_script(script + ".map((line) => line.getTotalLength())")
    assert after < before


def test_volume_has_slices_and_is_saved_whole(page):
    page.sample(VOLUME)
    middle = page.pixels()
    page.press("#slice", Keys.PAGE_UP)
    assert page.pixels() != middle
    assert "this slice" in page["#outcome"].text
    assert b"sizes: 160 160 40" in page.download().read_bytes()


def test_large_picture_is_filtered_where_it_is_seen(page):
    Path("large.bmp").write_bytes(encode(np.tile(scene(240, 240, 3), (9, 9, 1)), "bmp"))
    page.pick(Path("large.bmp").absolute())
    assert page["#zoom"].text == "100%"
    assert "the visible part" in page["#outcome"].text
    smooth = page.roughness(0.8, 1)
    ActionChains(page.driver).move_to_element_with_offset(
        page["#canvas"], 300, 0
    ).click_and_hold().move_by_offset(-500, 0).release().perform()
    page.settle()
    assert page.roughness(0.8, 1) == pytest.approx(smooth, rel=0.3)
    assert page.roughness(0, 0.2) > 1.5 * smooth


def test_file_that_needs_a_word_gets_its_field(page):
    np.savez("two.npz", first=scene(30, 30), **{"<b>second</b>": scene(30, 30)})
    page.pick(Path("two.npz").absolute())
    assert page["#problem"].text.startswith("two.npz: ")
    assert "<b>second</b>" in page["#problem"].text
    page.enter("variable", "first")
    assert not page["#problem"].is_displayed()
    assert "Filtered" in page["#outcome"].text


def test_narrow_screen_has_it_all_without_scrolling_sideways(page, gateway):
    page.visit(gateway.url, 340, 700)
    page.sample(DEPTH)
    assert "It filled" in page["#outcome"].text
    assert page.driver.execute_script("return document.documentElement.scrollWidth") <= 340


def test_page_asks_for_the_token_and_outlives_its_upload(page):
    Path("token").write_text("s3cret")
    with Gateway("--token-file", Path("token").absolute(), "--keep-seconds", 2) as gateway:
        page.visit(gateway.url)
        page[f"#samples button:nth-child({PHOTOGRAPH})"].click()
        until(page["#token"].is_displayed)
        page.press("#token", "s3cret", Keys.ENTER)
        token = {"Authorization": "Bearer s3cret"}
        until(lambda: b"\nhdfilter_http_kept_bytes 0" in gateway.call("/metrics", None, token).body)
        page.click("#operations [value=bilateral]")
        assert "exact filter" in page["#outcome"].text
