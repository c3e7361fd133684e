// The morning's glance: what finished, what is waiting and why, who is out, and what it cost.

import { get, list } from "../lib/api.js";
import { h, sync } from "../lib/dom.js";
import { dayKey, secondsBetween, sum, totalCost } from "../lib/format.js";
import { hasEnded, STATUSES } from "../lib/wording.js";
import { approvalCard } from "../parts/approval-card.js";
import { emptyState, page, section, stat } from "../parts/basics.js";
import { jobRow } from "../parts/job-row.js";
import { asShown, nodeRow } from "../parts/node-row.js";
import { providerSummary } from "../parts/provider-card.js";

const JOBS_COUNTED = 200;
const JOBS_SHOWN = 8;
const DAY = 86_400;

export function overviewPage() {
  const stats = h("div.stats");
  const warnings = h("div.stack");
  const approvals = h("div.stack");
  const underWay = h("div.card.rows");
  const finished = h("div.card.rows");
  const chain = h("div.card.rows");
  const machines = h("div.card.rows");
  const fleet = section("Nodes", machines);
  const idle = emptyState(
    "Nothing is running",
    h("a", { href: "#/new" }, "Start a task"),
    ", or use ",
    h("code", "zora run"),
    ".",
  );
  const nothingYet = emptyState(
    "Nothing has finished yet",
    "Answers collect here, with what each one cost.",
  );

  async function load() {
    const [health, providers, pending, usage, recent, nodes] = await Promise.all([
      get("health"),
      list("providers"),
      list("approvals"),
      list("usage", { days: 2 }),
      get("jobs", { limit: JOBS_COUNTED }),
      list("nodes"),
    ]);
    // Asked for by status, since a job that has waited long may not be among the newest.
    const statuses = Object.keys(STATUSES).filter(
      (status) => !hasEnded(status) && health.jobs[status],
    );
    const live = await Promise.all(
      statuses.map((status) => list("jobs", { status, limit: JOBS_SHOWN })),
    );
    const ended = recent.items.filter((job) => hasEnded(job.status));
    ended.sort((a, b) => secondsBetween(a.updated_at, b.updated_at));

    const figures = [
      finishedStat(ended, recent),
      waitingStat(health.jobs),
      outStat(providers),
      spentStat(usage),
    ];
    sync(stats, figures, stat);
    sync(warnings, health.warnings, (warning) => h("div.callout.warn", h("p", warning)));
    sync(approvals, pending, approvalCard);
    sync(underWay, live.flat(), jobRow, idle);
    sync(finished, ended.slice(0, JOBS_SHOWN), jobRow, nothingYet);
    sync(chain, providers, providerSummary);
    sync(machines, nodes.map(asShown), nodeRow);
    fleet.hidden = !nodes.length;
  }

  const node = page(
    "Overview",
    null,
    stats,
    warnings,
    approvals,
    h(
      "div.split",
      h("div.stack.loose", section("Under way", underWay), section("Finished", finished)),
      h("div.stack.loose", section("Providers", chain), fleet),
    ),
  );
  return { node, load };
}

function finishedStat(ended, recent) {
  const isLate = (job) => secondsBetween(job.updated_at) < DAY;
  const count = (status) => ended.filter((job) => job.status === status && isLate(job)).length;
  const mayBeMore = recent.next && isLate(recent.items.at(-1));
  const failed = count("failed");
  return {
    label: "Done in 24 hours",
    value: `${count("done")}${mayBeMore ? "+" : ""}`,
    detail: failed ? `${failed} failed` : "None failed",
    tone: failed ? "bad" : "plain",
    href: failed ? "#/jobs?status=failed" : "#/jobs?status=done",
  };
}

function waitingStat(counts) {
  const causes = { needs_approval: "for you", waiting: "for a provider", queued: "in the queue" };
  const present = Object.keys(causes).filter((status) => counts[status]);
  return {
    label: "Waiting",
    value: sum(present, (status) => counts[status]),
    detail:
      present.map((status) => `${counts[status]} ${causes[status]}`).join(", ") ||
      "Nothing is held up",
    tone: present.length ? "warn" : "plain",
    href: `#/jobs?status=${present[0] ?? ""}`,
  };
}

function outStat(providers) {
  const enabled = providers.filter((provider) => provider.enabled);
  const out = enabled.filter((provider) => !provider.available).map((provider) => provider.name);
  return {
    label: "Providers ready",
    value: `${enabled.length - out.length} of ${enabled.length}`,
    detail: out.length ? `Out: ${out.join(", ")}` : "None is out",
    tone: out.length ? "bad" : "plain",
    href: "#/providers",
  };
}

function spentStat(usage) {
  const spent = (daysAgo) => totalCost(usage.filter((row) => row.day === dayKey(daysAgo)));
  return {
    label: "Spent today",
    value: spent(0),
    detail: `Yesterday: ${spent(1)}`,
    href: "#/usage",
  };
}
