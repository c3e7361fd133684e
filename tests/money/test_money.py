import pytest

from support.sandbox import A_DOLLAR_A_TURN, attempts, provider, steps
from zora_py import RequestError, Usage
from zora_py.config.providers.catalog import provider_config
from zora_py.money.prices import priced
from zora_py.testing import Raw


def test_cost_comes_from_the_config_or_the_price_list_and_is_otherwise_unknown(zora, vendor):
    zora.env["ANTHROPIC_API_KEY"] = "made-up-key"
    unreported = Raw(
        'data: {"choices": [{"delta": {"content": "Hi"}, "finish_reason": "stop"}]}\n\n'
    )
    zora.start(
        provider("priced", vendor(), **A_DOLLAR_A_TURN),
        provider(
            "listed", vendor(protocol="anthropic"), type="anthropic", model="claude-haiku-4-5"
        ),
        provider("plan", vendor(), cost_tier="included"),
        provider("mystery", vendor()),
        provider("silent", vendor(unreported), **A_DOLLAR_A_TURN),
    )
    names = ("priced", "listed", "plan", "mystery", "silent")

    costs = [zora.run(provider=name).attempts[0].usage.cost_usd for name in names]

    assert costs == [1, pytest.approx((10 * 1 + 5 * 5) / 1e6), 0, None, None]
    rows = {line.split()[1]: line for line in zora.cli("usage").stdout.splitlines()}
    assert rows["priced"].endswith("$1.00")
    assert rows["mystery"].endswith(" unknown")
    assert list(rows.values())[-1].endswith("$1.00 + unknown")


def test_a_job_stops_short_of_its_cap_and_a_free_provider_finishes_it(zora, vendor):
    dear = vendor(steps(5))
    zora.start(
        provider("paid", vendor(steps(5)), **A_DOLLAR_A_TURN),
        provider("dear", dear, **A_DOLLAR_A_TURN),
        provider("mystery", dear),
        provider("free", vendor(steps(5)), cost_tier="free"),
    )

    job = zora.run(max_cost=2.5)

    assert attempts(job) == [("paid", "quota"), ("dear", "quota"), ("free", None)]
    assert job.usage.cost_usd == 2
    assert zora.steps_taken() == [1, 2, 3, 4, 5]
    assert dear.requests == []
    assert zora.provider("paid").available


def test_with_nothing_free_the_job_fails_at_the_configs_cap(zora, vendor):
    zora.start(
        provider("paid", vendor(steps(9)), **A_DOLLAR_A_TURN), agent={"max_cost_per_job": 3.5}
    )

    job = zora.run()

    assert (job.status, job.usage.cost_usd) == ("failed", 3)
    assert "max_cost" in job.error


def test_a_cap_is_not_pretended_where_the_price_is_unknown(zora, vendor):
    zora.start(provider("mystery", vendor()), provider("capped", vendor(), max_cost_per_day=5))

    assert "Give it `prices`" in zora.provider("capped").reason
    with pytest.raises(RequestError, match="its price is unknown"):
        zora.submit(max_cost=1)


@pytest.mark.heavy
def test_a_provider_steps_aside_before_a_turn_would_pass_its_cap(zora, vendor):
    zora.start(
        provider("capped", vendor(steps(5)), **A_DOLLAR_A_TURN, max_cost_per_day=2.5),
        provider("backup", vendor(steps(5))),
    )

    assert zora.run().provider == "backup"
    assert "Raise that cap" in zora.cli("doctor").stdout
    zora.stop()
    zora.start()
    assert zora.run().provider == "backup"
    assert zora.provider("capped").cost_today_usd == 2


@pytest.mark.parametrize(("cap", "days"), [("max_cost_per_day", 1), ("max_cost_per_month", 31)])
def test_a_provider_at_its_cap_is_routed_around_until_the_period_ends(zora, vendor, cap, days):
    zora.start(
        provider("capped", vendor(steps(3)), **A_DOLLAR_A_TURN, **{cap: 2}),
        provider("backup", vendor(steps(3))),
    )

    job = zora.run()
    assert attempts(job) == [("capped", "quota"), ("backup", None)]
    assert cap in zora.client.handoffs(job.id)[0].message

    zora.stop()
    zora.start()
    report = zora.provider("capped")
    assert (report.available, report.quota.is_exhausted, report.cost_today_usd) == (False, True, 2)
    zora.clock.jump(days=days, hours=1)
    assert zora.provider("capped").available


@pytest.mark.parametrize(
    ("vendor_type", "model", "premium"),
    [
        ("vertex-gemini", "gemini-3.8-flash", 1.1),
        ("vertex-gemini", "gemini-2.5-flash", 1),
        ("vertex-openai", "google/gemini-3.8-flash", 1.1),
        ("vertex-anthropic", "claude-sonnet-5-5", 1.1),
    ],
)
async def test_vertex_charges_more_for_newer_models_in_a_region(vendor_type, model, premium):
    async def cost(location):
        entry = {"name": "a", "type": vendor_type, "model": model, "location": location}
        return (await priced(Usage(1000, 1000), provider_config(entry))).cost_usd

    assert await cost("europe-west4") == pytest.approx(await cost("global") * premium)
