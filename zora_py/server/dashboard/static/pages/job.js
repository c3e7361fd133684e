// One job: its outcome and changes, its timeline, its activity as it streams, and its controls.

import { events, get, getText, list } from "../lib/api.js";
import { coalesced } from "../lib/async.js";
import { countdown, elapsed } from "../lib/clocks.js";
import { h, sync } from "../lib/dom.js";
import { cost, duration, moment, number, oneLine, secondsBetween } from "../lib/format.js";
import { whileVisible } from "../lib/live.js";
import { markdown } from "../lib/markdown.js";
import { spansOf } from "../lib/spans.js";
import { hasEnded } from "../lib/wording.js";
import { Activity } from "../parts/activity.js";
import { approvalCard } from "../parts/approval-card.js";
import { facts, fold, section, statusBadge } from "../parts/basics.js";
import { changesCard, checkCard } from "../parts/changes.js";
import { jobActions, steeringForm } from "../parts/job-controls.js";
import { route } from "../parts/job-row.js";
import { timeline } from "../parts/timeline.js";

const TITLE_LENGTH = 140;

export function jobPage({ id, signal }) {
  const entries = [];
  const activity = new Activity();
  const title = h("h1", "Job");
  const summary = h("div");
  const actions = h("div");
  const notices = h("div.stack");
  const approvals = h("div.stack");
  const lanes = h("div.card.scrolls", { tabindex: 0 });
  const lanesSection = section("Timeline", lanes);
  const steering = steeringForm(() => id);
  const answer = h("div.stack");
  const details = h("div.card.padded");
  const check = h("div.stack");
  const changed = h("div.stack");
  let job = null;
  let stateShown = "";

  const showChanges = coalesced(async () => {
    const fetching = [get(`jobs/${id}/changes`), getText(`jobs/${id}/diff`)];
    const [changes, patch] = await Promise.all(fetching).catch(() => []);
    if (!changes) return;
    const hasAny = changes.files.length || changes.commits.length || changes.left_out.length;
    const shown = { id, hasEnded: hasEnded(job.status), branch: job.branch, changes, patch };
    sync(changed, hasAny ? [shown] : [], (each) => changesCard(each, showChanges));
  });

  /** Git is asked again only when there is news. */
  function showChangesIfNew() {
    const writes = entries.filter(({ content }) => (content.files_changed ?? content.paths)?.length);
    const state = `${job.status} ${hasEnded(job.status) ? job.updated_at : writes.length}`;
    if (state !== stateShown) showChanges();
    stateShown = state;
  }

  const showJournal = coalesced(async () => {
    await new Promise(requestAnimationFrame);
    const spans = spansOf(entries);
    lanesSection.hidden = !spans.length;
    sync(lanes, [spans], timeline);
    showChangesIfNew();
    if (activity.lacksBundles)
      activity.showBundles(await list(`jobs/${id}/handoffs`).catch(() => []));
  });

  // The stream ends with the job or the daemon. Each `load` takes it up from where it stopped.
  const follow = coalesced(async () => {
    const path = `jobs/${id}/events?after=${entries.length}`;
    for await (const entry of events(path, AbortSignal.any([signal, whileVisible()]))) {
      activity.add(entry);
      if (entry.seq) {
        entries.push(entry);
        showJournal();
      }
    }
  });

  async function load() {
    const [latest, providers, pending] = await Promise.all([
      get(`jobs/${id}`),
      list("providers"),
      list("approvals"),
    ]);
    job = latest;
    id = job.id; // the address may hold a prefix, or "last"
    const others = providers.filter(({ name, available }) => available && name !== job.provider);
    const { status, error, reason, resume_at: resumeAt } = job;

    title.textContent = oneLine(job.task, TITLE_LENGTH);
    steering.hidden = hasEnded(status);
    sync(summary, [job], headline);
    sync(actions, [{ id, status, targets: others.map(({ name }) => name) }], jobActions);
    const isHeldUp = error || (reason && status !== "needs_approval"); // which has a card
    sync(notices, isHeldUp ? [{ status, error, reason, resumeAt }] : [], holdUp);
    sync(
      approvals,
      pending.filter((approval) => approval.job_id === id),
      approvalCard,
    );
    sync(answer, job.result === null ? [] : [job], answerSection);
    sync(
      details,
      [{ id, task: job.task, cwd: job.cwd, options: job.options, attachments: job.attachments }],
      particulars,
    );
    sync(check, job.check ? [job.check] : [], (run) => checkCard(run));
    showChangesIfNew();
    follow();
  }

  const node = h(
    "div.page",
    h("header.job-header", h("div", title, summary), actions),
    notices,
    approvals,
    answer,
    check,
    changed,
    lanesSection,
    h("div.split", section("Activity", activity.node, steering), section("Details", details)),
  );
  return { node, load };
}

function headline(job) {
  const { usage, created_at: start } = job;
  return h(
    "p.about.muted",
    statusBadge(job.status),
    job.node && h("span", `on ${job.node}`),
    route(job),
    h("span", moment(start)),
    hasEnded(job.status)
      ? h("span", duration(secondsBetween(start, job.updated_at)))
      : elapsed(start),
    h("span", `${number(usage.input_tokens)} tokens in, ${number(usage.output_tokens)} out`),
    h("span", usage.cost_usd === null ? "cost unknown" : cost(usage.cost_usd)),
  );
}

function holdUp({ status, error, reason, resumeAt }) {
  if (error) return h("div.callout.bad", h("strong", "The job failed"), h("p", error));
  if (status !== "waiting") return h("div.callout.plain", h("p", reason));
  const when = resumeAt ? countdown(resumeAt) : "when a provider is back";
  return h("div.callout.warn", h("strong", "The job resumes by itself ", when), h("p", reason));
}

function answerSection({ result, options }) {
  const content = options.schema ? h("pre", result) : markdown(result);
  return section("Answer", h("div.card.padded.answer", content));
}

function particulars({ id, task, cwd, options, attachments }) {
  const { continue_from: earlier, max_cost: maxCost } = options;
  return facts({
    Job: h("code", id),
    Directory: h("code", cwd),
    Task: task !== oneLine(task, TITLE_LENGTH) && fold("In full", h("pre", { tabindex: 0 }, task)),
    Attachments: attachments.join(", "),
    Follows: earlier && h("a", { href: `#/jobs/${earlier}` }, earlier),
    After: options.after && h("a", { href: `#/jobs/${options.after}` }, options.after),
    Check: options.check && h("code", options.check),
    Setup: options.setup && h("code", options.setup),
    Model: options.model,
    "Submitted by": options.submitted_by,
    Routine: options.routine,
    "Preferred provider": options.provider,
    "Dearest tier": options.max_cost_tier,
    "Cost limit": maxCost !== null && cost(maxCost),
  });
}
