// Zora's own terms, as a person would say them.

import { moment, oneLine, plural } from "./format.js";

export const STATUSES = {
  running: { label: "Running", tone: "busy" },
  needs_approval: { label: "Needs approval", tone: "warn" },
  waiting: { label: "Waiting", tone: "warn" },
  queued: { label: "Queued", tone: "plain" },
  done: { label: "Done", tone: "good" },
  failed: { label: "Failed", tone: "bad" },
  cancelled: { label: "Cancelled", tone: "plain" },
};

const WHAT_HAPPENED = {
  auth: "was refused its credential",
  quota: "ran out of quota",
  rate_limit: "hit a rate limit",
  overloaded: "did not answer properly",
  context_length: "could not fit the conversation",
  model_unavailable: "does not have the model",
  bad_request: "rejected the request",
  content_filter: "refused the content",
  bad_reply: "kept giving replies that could not be used",
  loop: "went round in a loop",
  check_failed: "could not pass the check",
  cheaper: "was no longer needed, as a cheaper provider was back",
  manual: "was taken off the job by hand",
  adopted: "began the work",
  cost_tier: "became too dear for the job's limits on cost",
  rerouted: "could not take the job up again",
};
const TELLING_ARGUMENTS = ["command", "pattern", "path", "file_path", "url", "query", "text"];

export function hasEnded(status) {
  return ["done", "failed", "cancelled"].includes(status);
}

export function whatHappened(kind) {
  return WHAT_HAPPENED[kind] ?? "could not go on";
}

export function handoffSentence({ from_provider, to_provider, reason, until, steps_carried }) {
  const outage = until ? ` and is out until ${moment(until)}` : "";
  const steps = steps_carried ? ` with ${plural(steps_carried, "finished step")}` : "";
  return `${from_provider} ${whatHappened(reason)}${outage}; ${to_provider} took over${steps}.`;
}

/** The argument that says most about a call. */
export function gistOf(callArguments) {
  const telling = TELLING_ARGUMENTS.map((name) => callArguments[name]);
  const main = telling.find((value) => typeof value === "string");
  return oneLine(main ?? JSON.stringify(callArguments), 200);
}

/** Every argument of a call, with a lone command left as it would be typed. */
export function argumentsInFull(callArguments) {
  const { command, ...others } = callArguments;
  const isCommand = typeof command === "string" && !Object.keys(others).length;
  return visible(isCommand ? command : (asAnEdit(callArguments) ?? asJson(callArguments)));
}

/** The other arguments, and then the text as the lines of a diff. */
function asAnEdit({ old_text: old = "", new_text: edited, content, ...others }) {
  const fresh = edited ?? content;
  const isEdit = others.path && typeof old === "string" && typeof fresh === "string";
  if (!isEdit || (edited !== undefined && content !== undefined)) return null;
  const marked = (mark, text) => (text ? text.split("\n").map((line) => mark + line) : []);
  const named = Object.entries(others).map(([name, value]) => `${name}: ${JSON.stringify(value)}`);
  return [...named, ...marked("- ", old), ...marked("+ ", fresh)].join("\n");
}

function asJson(value) {
  return JSON.stringify(value, null, 2);
}

/** Spells out the characters that could hide or reorder part of a command. */
export function visible(text) {
  const spelt = (character) => `\\u{${character.codePointAt(0).toString(16)}}`;
  return text.replace(/(?![\t\n])[\p{Cc}\p{Cf}]/gu, spelt);
}
