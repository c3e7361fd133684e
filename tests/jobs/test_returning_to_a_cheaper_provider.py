import json

import pytest

from support.sandbox import attempts, eventually, provider, shell, steps, steps_known, stuck
from zora_py.testing import Call, Raw, Refuse, Say

LIMITED = Refuse("rate_limit", retry_after=30)


def while_time_passes(zora, script, seconds):
    def slowly(request):
        zora.clock.jump(seconds=seconds)
        return script(request)

    return slowly


def tiers(cheap, dear):
    return provider("cheap", cheap, cost_tier="included"), provider(
        "dear", dear, cost_tier="premium"
    )


@pytest.mark.parametrize("returns", [True, False])
def test_a_job_goes_back_between_turns_once_the_cheaper_provider_is_back(zora, vendor, returns):
    cheap = vendor(lambda request: steps(6)(request) if len(cheap.requests) > 1 else LIMITED)
    dear = vendor(while_time_passes(zora, steps(6), 20))
    zora.start(*tiers(cheap, dear), failover={"return_to_cheaper": returns})

    job = zora.run()

    assert zora.steps_taken() == [1, 2, 3, 4, 5, 6]
    reasons = [handoff.reason for handoff in zora.events(job, "handoff")]
    assert (reasons[1:], len(dear.requests)) == ((["cheaper"], 2) if returns else ([], 7))


def test_every_call_of_the_turn_runs_before_the_job_goes_back(zora, vendor):
    both = Say(calls=[Call("shell", {"command": f"echo {n} >> steps.txt"}) for n in (1, 2)])
    cheap, dear = vendor(LIMITED, Say("Done.")), vendor(while_time_passes(zora, lambda _: both, 60))
    zora.start(*tiers(cheap, dear))

    assert (zora.run().provider, zora.steps_taken()) == ("cheap", [1, 2])


@pytest.mark.heavy
def test_a_provider_that_keeps_failing_is_tried_ever_more_rarely(zora, vendor):
    tried_at = []
    cheap = vendor(lambda r: tried_at.append(steps_known(r)) or Refuse("rate_limit", retry_after=2))
    zora.start(*tiers(cheap, vendor(while_time_passes(zora, steps(20), 25))))

    assert zora.run().result == "All done."
    assert tried_at == [0, 1, 4, 9, 19]


def test_a_job_is_not_moved_to_try_a_provider_before_its_reset(zora, vendor):
    cheap = vendor(Refuse("quota", retry_after=5 * 3600))
    zora.start(*tiers(cheap, vendor(while_time_passes(zora, steps(3), 3000))))

    assert attempts(zora.run()) == [("cheap", "quota"), ("dear", None)]


def test_a_job_stays_where_the_user_wanted_it(zora, vendor):
    zora.start(*tiers(cheap := vendor(stuck()), vendor(steps(3))))
    assert attempts(zora.run(provider="dear")) == [("dear", None)]

    job = zora.submit()
    eventually(lambda: cheap.requests)
    zora.client.handoff(job.id, "dear")

    assert attempts(zora.finish(job)) == [("cheap", None), ("dear", None)]


@pytest.mark.parametrize("status", [413, 429])
def test_a_request_over_a_whole_minutes_allowance_is_cut_and_starves_nobody(zora, vendor, status):
    message = "Request too large for model on tokens per minute (TPM): Limit 6000, Requested 11000."
    refusal = Raw(
        json.dumps({"error": {"message": message, "code": "rate_limit_exceeded"}}), status
    )

    def script(request):
        if len(request.content) > 20_000:
            return refusal
        return Say("Done.") if request.results else shell("seq 5000")

    zora.start(provider("a", vendor(script)))

    assert attempts(zora.run()) == [("a", "context_length"), ("a", None)]
