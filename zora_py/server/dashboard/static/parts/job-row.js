// One job in a list.

import { ago, countdown } from "../lib/clocks.js";
import { h } from "../lib/dom.js";
import { cost, oneLine } from "../lib/format.js";
import { hasEnded } from "../lib/wording.js";
import { providerName, statusBadge } from "./basics.js";

export function jobRow(job) {
  const why = job.error ?? job.reason;
  const hasSpent = job.usage.cost_usd !== 0;
  return h(
    "a.job-row",
    { href: `#/jobs/${job.id}` },
    statusBadge(job.status),
    h("span.task", oneLine(job.task, 200)),
    h("span.when.muted", ago(hasEnded(job.status) ? job.updated_at : job.created_at)),
    h(
      "span.about.muted",
      h("span", { title: job.cwd }, job.cwd.split("/").at(-1) || "/"),
      job.node && h("span", `on ${job.node}`),
      route(job),
      hasSpent &&
        h("span", job.usage.cost_usd === null ? "cost unknown" : cost(job.usage.cost_usd)),
      job.options.routine && h("span", `routine ${job.options.routine}`),
      job.resume_at && h("span", "resumes ", countdown(job.resume_at)),
    ),
    why && h("span.why", why),
  );
}

/** The providers that a job has been with, in turn. */
export function route(job) {
  const names = job.attempts.map((attempt) => attempt.provider);
  const moves = names.filter((name, place) => name !== names[place - 1]);
  const steps = moves.map((name, place) => [place > 0 && " → ", providerName(name)]);
  return moves.length > 0 && h("span", steps);
}
