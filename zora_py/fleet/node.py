"""A daemon as a node: the parts that stand in for its local ones, and the work that keeps it in."""

from collections.abc import Awaitable, Callable, Iterator, Mapping
from datetime import datetime

import anyio
from anyio.abc import TaskGroup

from zora_py.core.nodes import Node, Profile
from zora_py.core.reports import NodeReport
from zora_py.core.text import plural
from zora_py.core.version import VERSION
from zora_py.fleet import profiles
from zora_py.fleet.admission import FleetAdmission
from zora_py.fleet.dispatcher import FleetDispatcher
from zora_py.fleet.news import Topic
from zora_py.fleet.questions import Questions
from zora_py.fleet.reviews import FleetReviews
from zora_py.fleet.state import FleetState
from zora_py.fleet.takeover import Takeover
from zora_py.fleet.watching import Watching
from zora_py.jobs.admission import LocalAdmission
from zora_py.jobs.dispatcher import LocalDispatcher
from zora_py.jobs.factory import RunnerFactory
from zora_py.jobs.review import Reviews
from zora_py.store.postgres.placements import PlacementStore
from zora_py.store.postgres.questions import QuestionStore


class FleetNode:
    """`pass_key` signs this node's dashboard passes."""

    def __init__(
        self,
        state: FleetState,
        *,
        runners: RunnerFactory,
        dispatcher: LocalDispatcher,
        admission: LocalAdmission,
        reviews: Reviews,
        pass_key: str,
        tasks: TaskGroup,
    ) -> None:
        members, news, queries = state.members, state.news, runners.queries
        placements, redactor = PlacementStore(state.database), runners.redactor
        questions = Questions(QuestionStore(state.database), members, news, redactor, tasks)
        self.name = members.name
        self.admission = FleetAdmission(admission, queries, members, questions, redactor)
        self.reviews = FleetReviews(reviews, queries, members, questions, redactor)
        self.dispatcher = FleetDispatcher(
            local=dispatcher,
            runners=runners,
            placements=placements,
            workflows=state.workflows,
            members=members,
            news=news,
            shared_dirs=state.shared_dirs,
        )
        self._takeover = Takeover(
            local=dispatcher,
            runners=runners,
            inbox=state.store.inbox,
            placements=placements,
            workflows=state.workflows,
            members=members,
        )
        self._watching = Watching(runners.feed, placements, news, redactor)
        self._state = state
        self._members = members
        self._placements = placements
        self._questions = questions
        self._runners = runners
        self._local_admission = admission
        self._pass_key = pass_key
        self._tasks = tasks
        self._jobs_by_node: Mapping[str, Mapping[str, int]] = {}
        self._unserved: Mapping[str, int] = {}
        self._offers: object = None

    async def start(self) -> None:
        await self._members.refresh()
        await self._beat()
        self._state.news.tell(Topic.NODES)
        self._tasks.start_soon(self._keep_beating)
        await self.dispatcher.start_workflows()
        for topic, catch_up in (
            (Topic.NODES, self._look_after_the_others),
            (Topic.ORDERS, self._takeover.deliver_orders),
            (Topic.JOBS, self._watching.catch_up),
            (Topic.QUESTIONS, self._questions.take_them_up),
        ):
            self._tasks.start_soon(self._state.news.follow, topic, catch_up)

    def begin_to_stop(self) -> None:
        self._state.begin_to_stop()

    def share_tokens(self, refresh: Callable[[], Awaitable[None]]) -> None:
        self._tasks.start_soon(self._state.news.follow, Topic.TOKENS, refresh)

    def tell_of_a_token(self) -> None:
        self._state.news.tell(Topic.TOKENS)

    def pass_keys(self) -> list[str]:
        others = (node.profile.pass_key for node in self._members.others)
        return [self._pass_key, *filter(None, others)]

    async def reports(self) -> list[NodeReport]:
        await self._members.refresh()
        jobs = await self._placements.counts()
        return [profiles.report_of(node, jobs[name]) for name, node in self._members.nodes.items()]

    def problems(self) -> Iterator[str]:
        members = self._members
        if members.problem:
            yield f"{members.problem} Jobs stand still until it is back."
        if self._state.is_open_to_eavesdroppers:
            yield "The fleet's database is not verified. Add ?sslmode=verify-full to its URL."
        if own := members.nodes.get(self.name):
            yield from profiles.disagreements(own, members.others)
        yield from profiles.absences(members.others, self._jobs_by_node)
        for folder, count in self._unserved.items():
            yield f"No node that is up shares {folder}, which has {plural(count, 'job')} queued."
        yield from self._state.placement.problems()

    def nodes_seen_since(self, moment: datetime) -> list[str]:
        """The others that can be left to prune their own jobs."""
        return [node.name for node in self._members.others if node.is_up or node.last_seen > moment]

    async def prune(self, before: datetime) -> None:
        await self._state.nodes.forget(unseen_since=before)
        await self._state.workflows.prune()

    async def _keep_beating(self) -> None:
        while True:
            await anyio.sleep(min(self._members.lease / 6, 1))
            await self._beat()

    async def _beat(self) -> None:
        await self._members.beat(self._profile(), self.dispatcher.give_up_what_was_taken)
        self.dispatcher.extend_deadlines()
        self.dispatcher.take_one_if_there_is_room()

    async def _look_after_the_others(self) -> None:
        await self._members.refresh()
        others = self._members.others
        if (offers := list(map(_what_it_offers, others))) != self._offers:
            self._offers = offers
            self._runners.wakeups.wake_all()
        await self._takeover.move_jobs_off_dead_nodes()
        is_anyone_away = not all(node.is_up for node in others)
        self._jobs_by_node = await self._placements.counts() if is_anyone_away else {}
        queued = await self._placements.queued_in()
        self._unserved = {d: count for d, count in queued.items() if not self._members.up_with(d)}

    def _profile(self) -> Profile:
        runners, registry, config = self._runners, self._runners.registry, self._runners.config()
        policy = runners.machine.policy.current()
        return Profile(
            version=VERSION,
            workspace=str(self._local_admission.workspace),
            max_parallel_jobs=config.agent.max_parallel_jobs,
            busy_jobs=self.dispatcher.busy_jobs,
            shared_dirs=self._state.shared_dirs,
            offers=runners.redactor.scrub(tuple(profiles.offers_of(registry, self.name))),
            settings=profiles.settings_to_agree_on(config, policy, registry),
            pass_key=self._pass_key,
        )


def _what_it_offers(node: Node) -> object:
    return node.name, node.is_up, [(each.setup, not each.problem) for each in node.profile.offers]
