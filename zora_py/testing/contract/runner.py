"""Running the checks, alone or under pytest."""

from collections.abc import Callable
from contextlib import AsyncExitStack
from pathlib import Path

import anyio

from zora_py.core.errors import suggest
from zora_py.testing.contract import history_checks, setup_checks, stream_checks
from zora_py.testing.contract.bench import Bench, NotApplicable, expect
from zora_py.testing.contract.subject import Subject

CHECKS = {
    check.__name__: check
    for check in (*setup_checks.CHECKS, *stream_checks.CHECKS, *history_checks.CHECKS)
}
_TIME_LIMIT = 100.0


async def run_check(subject: Subject, name: str, directory: Path) -> None:
    """Raises `AssertionError` for a broken promise, and `NotApplicable` with a reason."""
    if name in subject.skip:
        raise NotApplicable(subject.skip[name])
    with subject.backend(directory) as backend:
        async with AsyncExitStack() as cleanup:
            with anyio.move_on_after(_TIME_LIMIT) as limit:
                await CHECKS[name](Bench(subject, backend, directory, cleanup))
        expect(not limit.cancelled_caught, "the provider does not hang")
        expect(not backend.illegal, f"the vendor refuses no request, but: {backend.illegal}")


def contract_tests(*subjects: Subject | str) -> Callable[..., None]:
    """A pytest test of every check on each subject: `test_acme = contract_tests("acme")`."""
    import pytest

    chosen = [Subject(each) if isinstance(each, str) else each for each in subjects]
    for name in (name for subject in chosen for name in subject.skip if name not in CHECKS):
        raise ValueError(f'There is no check "{name}" to skip. {suggest(name, CHECKS)}')

    @pytest.mark.parametrize("check", CHECKS)
    @pytest.mark.parametrize("subject", chosen, ids=lambda subject: subject.type)
    def test_contract(subject: Subject, check: str, tmp_path: Path) -> None:
        try:
            anyio.run(run_check, subject, check, tmp_path)
        except NotApplicable as reason:
            pytest.skip(str(reason))

    return test_contract
