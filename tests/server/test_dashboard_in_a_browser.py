import re
import threading

import pytest
from playwright.sync_api import expect

from support.changes import write
from support.chromium import chromium
from support.repositories import repository
from support.sandbox import OPEN_SHELL, eventually, provider, shell, steps
from support.saved_sessions import recorded, save
from zora_py.core.provider import QuotaWindow
from zora_py.core.timing import after
from zora_py.testing import Refuse, Say

pytestmark = pytest.mark.heavy
expect.set_options(timeout=20_000)

FLAGGING = OPEN_SHELL | {"actions": {"always_flag": ["shell_exec_destructive"]}}
HOSTILE = '<img src=x onerror="alert(1)"><script>alert(1)</script>'


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("chromium")) as browser:
        yield browser


@pytest.fixture
def page(browser):
    """Fails the test if a script throws, or if the content security policy has to step in."""
    troubles = []
    with browser.new_context() as context:
        page = context.new_page()
        page.on("pageerror", troubles.append)
        page.on("console", lambda said: "Policy" in said.text and troubles.append(said.text))
        yield page
    assert troubles == []


def visit(page, zora, place=""):
    page.goto(zora.client.open_dashboard().url)
    expect(page.get_by_role("heading", name="Overview")).to_be_visible()
    page.goto(page.url + place)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_a_task_is_previewed_submitted_by_keyboard_and_seen_to_hand_off(page, zora, vendor):
    zora.start(
        provider("first", vendor(steps(3, until=2, then=Refuse("quota", 3600)))),
        provider("second", vendor(steps(3), protocol="anthropic")),
    )
    visit(page, zora)

    page.keyboard.press("n")
    expect(page.get_by_label("Task")).to_be_focused()
    page.keyboard.type("Take three steps.")
    page.keyboard.press("Tab")
    page.keyboard.type(str(zora.work))
    expect(page.locator(".placing", has_text="Goes first")).to_contain_text("rank 1")
    page.keyboard.press("Control+Enter")

    expect(page.locator(".answer")).to_have_text("All done.")
    expect(page.locator(".lane-name")).to_have_text(["first", "second"])
    expect(page.locator(".timeline .reason")).to_have_text("ran out of quota")
    expect(page.locator(".handoff")).to_contain_text("second took over with 2 finished steps.")
    expect(page.locator(".changes summary code")).to_have_text("steps.txt")
    page.get_by_text("What was handed over").click()
    page.locator(".handoff .call").last.click()
    expect(page.locator(".handoff .result").last).to_have_text("finished step 2")
    assert zora.steps_taken() == [1, 2, 3]

    page.get_by_role("link", name="Providers").click()
    first = page.get_by_role("article", name="first")
    expect(first).to_contain_text(re.compile(r"Out of quota.*Back in (1h|59m)"))
    press(page, "Reset")
    expect(first).to_contain_text("Ready")


def test_an_adopted_session_is_folded_away_and_its_limit_is_not(page, zora, vendor):
    zora.start(provider("api", vendor(Say("Tested."))))
    session = save(zora.env["HOME"], "claude", zora.work, recorded("claude", zora.work))
    job = zora.run("Use pytest.", session=session)

    visit(page, zora, f"jobs/{job.id}")

    activity = page.locator(".activity")
    expect(activity.locator(".callout.busy:visible")).to_have_text("The model was toldUse pytest.")
    expect(activity.locator(".call:visible")).to_have_count(0)
    expect(activity.locator(".handoff")).to_contain_text("ran out of quota")
    activity.get_by_text(re.compile(r"Adopted \d+ steps")).click()
    expect(activity.locator(".callout.busy:visible").first).to_contain_text("Now write a test")


@pytest.mark.parametrize(("choice", "has_run"), [("Approve", True), ("Deny", False)])
def test_a_flagged_call_appears_and_is_decided(page, zora, vendor, choice, has_run):
    model = vendor(shell("touch ran && rm -f nothing"), Say("Done."))
    zora.start(provider("a", model), policy=FLAGGING)
    visit(page, zora)

    job = zora.submit()
    expect(page.locator(".approval pre")).to_have_text("touch ran && rm -f nothing")
    page.get_by_label("Reason").fill("Not today.")
    press(page, choice)

    expect(page.locator(".job-row")).to_contain_text("Done")
    assert (zora.work / "ran").exists() == has_run
    assert zora.events(job, "approval")[-1].reason == "Not today."


def test_an_answer_streams_and_the_job_is_steered_cancelled_retried_and_moved(page, zora, vendor):
    watching = threading.Event()

    def endless(_request):
        watching.wait(20)
        return Say("Still **writing**", gate=threading.Event())

    backup = vendor(Say("From the backup."))
    zora.start(provider("a", vendor(endless)), provider("b", backup))
    job = zora.submit("The task.")
    visit(page, zora, f"jobs/{job.id}")
    expect(page.locator(".activity")).to_contain_text("a started work")
    watching.set()
    expect(page.locator(".draft strong")).to_have_text("writing")

    page.get_by_label("Instruction").fill("Be brief.")
    press(page, "Steer")
    expect(page.locator(".activity")).to_contain_text("Be brief.")
    press(page, "Cancel")
    press(page, "Retry")
    zora.await_status(job, "running")
    press(page, "Move to")

    expect(page.locator(".answer")).to_have_text("From the backup.")
    assert backup.requests[-1].user_texts == ("The task.\n\nBe brief.",)


def test_text_from_tasks_models_and_tools_stays_text(page, zora, vendor):
    links = "[click](javascript:alert(1)) ![beacon](http://127.0.0.1:1/x)"
    model = vendor(shell(f"echo '{HOSTILE}'"), Say(f"{HOSTILE}\n\n{links}"))
    zora.start(provider("a", model))
    zora.run(HOSTILE)

    visit(page, zora, "jobs/last")

    for place in ("h1", ".result", ".answer"):
        expect(page.locator(place)).to_contain_text(HOSTILE)
    expect(page.locator("main :is(img, script)")).to_have_count(0)
    expect(page.locator(".answer a")).to_have_text(["beacon"])


def test_an_answer_is_shown_as_markdown(page, zora, vendor):
    answer = (
        "# Title\nsnake_case_name, 2 * 3 * 4, *so* `a*b*c`\n\n3. three\n   - inner\n4. four\n\n"
        "> quoted\n\n| A | B |\n|---|--:|\n| x \\| y | 2 |\n\n```py\n# no heading\n"
    )
    zora.start(provider("a", vendor(Say(answer))))
    zora.run()

    visit(page, zora, "jobs/last")

    for selector, texts in {
        "h3": ["Title"],
        "em": ["so"],
        "p > code": ["a*b*c"],
        "ol[start='3'] > li > p": ["three", "four"],
        "ol ul li": ["inner"],
        "blockquote": ["quoted"],
        "td": ["x | y", "2"],
        "pre": ["# no heading"],
    }.items():
        expect(page.locator(f".answer {selector}")).to_have_text(texts)


def test_jobs_are_paged_and_searched(page, zora, vendor):
    zora.start(provider("a", vendor()))
    for number in range(27):
        zora.run(f"Task {number}.")
    visit(page, zora, "jobs")

    press(page, "Older")
    expect(page.locator(".task")).to_have_text(["Task 1.", "Task 0."])
    page.keyboard.press("/")
    page.keyboard.type("task 26")
    expect(page.locator(".task")).to_have_text(["Task 26."])
    page.get_by_label("Status").select_option("failed")
    expect(page.get_by_text("No job matches")).to_be_visible()


def test_a_routine_is_run_and_charted_and_every_page_fits_a_phone(page, zora, vendor):
    zora.start(provider("a", vendor(Say("x" * 300))))
    zora.cli("routines", "add", "daily", "0 8 * * *", "Report " + "y" * 300)
    page.set_viewport_size({"width": 360, "height": 700})
    visit(page, zora, "routines")

    press(page, "Run now")
    expect(page.locator(".answer")).to_be_visible()

    for name in ("Overview", "Jobs", "Providers", "New task", "Routines", "Usage"):
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.get_by_role("link", name=name, exact=True).click()
        expect(page.locator("h1")).to_have_text(name)
    expect(page.locator(".slice")).to_have_attribute("title", re.compile("a: 15$"))


def test_signing_in_leaves_no_pass_in_the_address_and_no_secret_in_the_browser(page, zora, vendor):
    zora.start(provider("a", vendor()))
    link = zora.client.open_dashboard().url

    page.goto(f"{link}0")
    expect(page.locator("h1")).to_have_text("Sign in from your terminal")
    page.goto(link)
    expect(page.locator("h1")).to_have_text("Overview")
    page.reload()

    expect(page.locator("h1")).to_have_text("Overview")
    assert page.url.endswith("/#/")
    assert page.context.cookies() == []
    assert zora.home.token.read_text().strip() not in str(page.context.storage_state())


def test_a_jobs_page_rides_through_a_restart_of_the_daemon(page, zora, vendor):
    model = vendor(shell("echo once"), Say("Never", gate=threading.Event()), Say("Afterwards."))
    zora.start(provider("a", model))
    job = zora.submit()
    visit(page, zora, f"jobs/{job.id}")
    expect(page.locator(".call")).to_have_count(1)
    eventually(lambda: len(model.requests) == 2)

    zora.stop()
    expect(page.locator("#offline")).to_be_visible()
    zora.start()

    expect(page.locator(".answer")).to_have_text("Afterwards.")
    expect(page.locator("#offline")).to_be_hidden()
    expect(page.locator(".call")).to_have_count(1)


def test_a_subscriptions_windows_are_on_its_card(page, zora):
    zora.install("claude", "")
    zora.start({"name": "claude", "type": "claude-cli"})
    window = QuotaWindow("five_hour", 0.42, after(zora.clock(), 7200))
    zora.engine.registry.providers["claude"].subscription.note_windows([window])

    visit(page, zora, "providers")

    card = page.get_by_role("article", name="claude")
    expect(card).to_contain_text("five hour")
    expect(card).to_contain_text("42% used, resets in")


def test_a_provider_is_added_and_tested_from_its_form(page, zora, vendor):
    zora.start(provider("first", vendor()))
    fake = vendor(api_key="made-up-form-key")
    visit(page, zora, "providers")
    form = page.get_by_role("form", name="Add a provider")

    form.get_by_label("Type").select_option("openai-compatible")
    form.get_by_label("Signs in with").select_option("api_key")
    answers = {"Name": "lab", "API key": fake.api_key, "base URL": fake.url, "model's id": "m"}
    for label, answer in answers.items():
        form.get_by_label(label).and_(page.locator("input")).fill(answer)
    press(page, "Add and test")

    expect(page.locator(".toast")).to_have_text("lab passed the test.")
    expect(page.get_by_role("article", name="lab")).to_contain_text("Valid")
    expect(form.locator("[name=api_key]")).to_have_value("")
    assert fake.api_key in zora.home.env_file.read_text()


@pytest.mark.parametrize("worktree", [False, True])
def test_a_checked_jobs_diff_is_read_on_a_phone_and_undone(page, zora, vendor, worktree):
    repository(zora.work, {"code": "old\n"})
    first = vendor(write("code", f"{HOSTILE}{'x' * 200}\n"), Refuse("quota"))
    zora.start(provider("a-long-provider-name", first), provider("second", vendor()))
    page.set_viewport_size({"width": 360, "height": 700})
    visit(page, zora, "new")
    page.get_by_label("Task").fill("Change it.")
    page.get_by_label("Directory").fill(str(zora.work))
    page.get_by_label("Check").fill("test -s code")
    page.get_by_label("Work in a git worktree").set_checked(worktree)
    press(page, "Run task")

    expect(page.locator(".check").first).to_contain_text("Check passed test -s code")
    expect(page.locator(".diff .removed")).to_contain_text("-old")
    expect(page.locator(".diff .added")).to_contain_text(HOSTILE)
    for box in (page.locator("html"), page.locator(".timeline").locator("..")):
        assert box.evaluate("box => box.scrollWidth <= box.clientWidth")
    if worktree:
        press(page, "Apply to my tree")
    expect(page.get_by_role("button", name="Undo")).to_be_visible()
    assert HOSTILE in (zora.work / "code").read_text()
    press(page, "Undo")
    expect(page.get_by_role("button", name="Apply" if worktree else "Redo")).to_be_visible()
    assert (zora.work / "code").read_text() == "old\n"


def test_a_fleets_nodes_are_shown_with_the_one_that_a_job_is_on(page, fleet, vendor):
    a, b = fleet.start("ab", provider("main", vendor()))
    job = b.run()
    b.stop()

    visit(page, a)

    expect(page.get_by_role("article", name="a", exact=True)).to_contain_text("Up")
    expect(page.get_by_role("article", name="b", exact=True)).to_contain_text("Stopped")
    page.goto(f"{page.url}jobs/{job.id}")
    expect(page.get_by_text("On node b.")).to_be_visible()
