"""The operator's page, in a real browser, against real daemons."""

import asyncio
import contextlib
import json
import re
import shutil

import pytest
from playwright.async_api import async_playwright, expect
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from support.processes import bare, eventually, running, start, wheeled

pytestmark = pytest.mark.realtime

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_browser = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")
HOSTILE = '<img src=x onerror="document.title=1">\x1b[2J'

expect.set_options(timeout=60_000)


@contextlib.asynccontextmanager
async def viewer(*arguments):
    process = await start("marie9", "view", "--no-browser", *arguments)
    try:
        yield (await process.stderr.readline()).decode().removeprefix("the page is at ").strip()
    finally:
        process.terminate()
        await process.wait()


@contextlib.asynccontextmanager
async def page_of(*arguments):
    async with viewer(*arguments) as address, async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=CHROMIUM)
        page, troubles = await browser.new_page(), []
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("request", lambda r: r.url.startswith(address) or troubles.append(r.url))
        await page.goto(address)
        yield page
        assert troubles == []
        await browser.close()


def button(page, name):
    return page.get_by_role("button", name=name).first


@needs_browser
async def test_an_operator_sends_stops_and_sees_a_robot_through_a_restart(tmp_path):
    async with (
        running(wheeled(tmp_path)) as robot,
        running(bare(tmp_path / "spare", robot.key)) as spare,
        page_of("--key", robot.key) as page,
    ):
        card, body = button(page, robot.name), page.locator(".robot")
        await expect(button(page, spare.name)).to_contain_text("idle")
        await card.click()
        await expect(body).to_have_attribute("transform", re.compile(r"translate\(100 -100\)"))

        await button(page, "hall").click()
        await expect(page.locator("#tree .repair").nth(1)).to_be_visible()
        await expect(page.locator("#tree")).to_contain_text('drive_path hallrepairmeets "at hall"')
        await expect(body).to_have_attribute("transform", re.compile(r"translate\(1[2-9]\d"))
        await expect(page.locator(".way")).to_have_attribute("d", re.compile("L700 -400$"))

        await page.keyboard.press("Escape")
        await expect(page.locator("#answer")).to_contain_text(f"{spare.name}: stopped")
        await eventually(lambda: not any(robot.rig.chassis.targets_m_s))
        assert (await robot.client.status()).state == "stopped"

        await robot.kill()
        await expect(card).to_contain_text("quiet")
        await button(page, "Stop all").click()
        await expect(page.locator("#answer")).to_contain_text(f"{robot.name} WAS NOT STOPPED")
        await robot.boot()
        await expect(card).to_contain_text("stopped")
        await button(page, "Cancel").click()
        await expect(page.locator("#tree")).to_contain_text("hall cancelled")

        await page.get_by_label("Set the pose").check()
        await button(page, "desk").press("Enter")
        await page.get_by_label("heading").fill("90")
        await page.get_by_label("heading").press("Enter")
        await expect(page.locator("#health")).to_contain_text("2.00, 1.00 m, 90°")


@needs_browser
async def test_a_plan_file_is_sent_shown_as_text_and_played_back(tmp_path):
    waits = [{"name": f"w{n}", "do": "wait", "with": {"duration_s": 0.5}} for n in range(2)]
    plan = json.dumps({"name": HOSTILE, "sequence": waits})
    async with running(bare(tmp_path)) as robot:
        async with page_of(*robot.flags) as page:
            await expect(button(page, robot.name)).to_contain_text("idle")
            await page.set_input_files("#file", robot.plan("finall: [x]"))
            await expect(page.locator("#answer")).to_contain_text("plan.yaml:1: ")
            (tmp_path / "plan.yaml").write_text(plan, encoding="utf-16")
            await page.set_input_files("#file", tmp_path / "plan.yaml")
            shown = HOSTILE.replace("\x1b", r"\x1b")
            await expect(page.locator("#log")).to_contain_text(f"{shown} succeeded")
            await expect(page.locator("#timeline .bar")).to_have_text(["w0", "w1"])
            assert (await page.locator("img").count(), await page.title()) == (0, "marie9")
        for log in (robot.log, (await robot.cli("tail", "--no-follow")).out):
            assert (shown in log, "\x1b" in log) == (True, False)
        assert (await robot.cli("export", "--output", tmp_path / "run.mcap")).code == 0

    async with page_of(tmp_path / "run.mcap") as page:
        await expect(page.locator("#tree")).to_contain_text(f"{shown} running")
        await expect(page.locator("#stop")).to_be_hidden()
        await page.locator("#scrubber").press("End")
        await expect(page.locator("#tree")).to_contain_text(f"{shown} succeeded")
        await page.locator("#scrubber").press("Home")
        await expect(page.locator("#tree")).to_contain_text(f"{shown} running")


async def test_strangers_are_refused(tmp_path):
    async def status(path, host, *headers):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(
            "\r\n".join([f"GET {path} HTTP/1.1", f"Host: {host}", *headers, "", ""]).encode()
        )
        line = await reader.readline()
        writer.close()
        return int(line.split()[1])

    async with running(bare(tmp_path)) as robot, viewer(*robot.flags) as address:
        host, port, path = re.fullmatch(r"http://(127\.0\.0\.1:(\d+))(/.*)", address).groups()
        assert await status(path, host) == 200
        assert await status("/", host) == await status("/guess/main.js", host) == 403
        assert await status(path, f"example.org:{port}") == 403
        assert await status(path, host, "Origin: http://example.org") == 403
        assert await status(f"{path}../server.py", host) == 404
        for origin in (None, "http://example.org", "http://127.0.0.1:1"):
            with pytest.raises(InvalidStatus, match="403"):
                await connect(f"ws://{host}{path}socket", origin=origin, proxy=None)
