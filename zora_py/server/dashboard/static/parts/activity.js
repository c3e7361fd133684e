// What has happened in a job, built up one entry of its journal at a time.

import { fill, h } from "../lib/dom.js";
import { moment, plural } from "../lib/format.js";
import { markdown } from "../lib/markdown.js";
import { handoffSentence, whatHappened } from "../lib/wording.js";
import { fold, providerName } from "./basics.js";
import { bundleView } from "./bundle.js";
import { checkCard } from "./changes.js";
import { toolCall, withOutput, withResult } from "./tool-call.js";

const NEAR_THE_END = 60;

export class Activity {
  #log = h("div.log");
  #draft = h("div.draft");
  #draftText = "";
  #calls = new Map();
  #ownCommand = null;
  #adopted = null; // the lines of an adopted session, until it is over
  #bundleSlots = [];
  #status = null;
  #isDrawDue = false;
  #followsTheEnd = true;

  node = h(
    "div.activity.card",
    { tabindex: 0, onscroll: () => this.#noteScroll() },
    this.#log,
    this.#draft,
  );

  add(entry) {
    if (entry.type === "text_delta") this.#draftText += entry.content.text;
    else if (entry.seq && entry.type !== "steering") this.#draftText = "";
    if (entry.type === "session" && entry.content.adopted) this.#adopted ??= [];
    if (this.#adopted) this.#lookBack(entry);
    else this.#append(this.#lineFor(entry));
    this.#drawSoon();
  }

  get lacksBundles() {
    return this.#bundleSlots.some((slot) => !slot.hasChildNodes());
  }

  showBundles(bundles) {
    this.#bundleSlots.forEach((slot, place) => {
      if (bundles[place] && !slot.hasChildNodes()) slot.append(bundleView(bundles[place]));
    });
    this.#drawSoon();
  }

  #append(line) {
    if (line) this.#log.append(line);
  }

  /** The user has just been through an adopted session, so it is folded away. */
  #lookBack(entry) {
    if (entry.type === "steering") {
      this.#adopted.push(callout("busy", "You wrote", entry.content.text));
    } else if (entry.type === "error" || entry.type === "status") {
      this.#append(fold(`Adopted ${plural(this.#calls.size, "step")}`, ...this.#adopted));
      this.#adopted = null;
      this.#append(this.#lineFor(entry));
    } else {
      this.#adopted.push(this.#lineFor(entry));
    }
  }

  #lineFor({ type, content, provider, timestamp }) {
    switch (type) {
      case "status":
        return this.#statusLine(content, provider, timestamp);
      case "text":
        return markdown(content.text);
      case "thinking":
        return content.text.trim() && fold("Reasoning", markdown(content.text));
      case "partial_text":
        return fold("Cut off while writing", markdown(content.text));
      case "tool_call":
        this.#calls.set(content.id, toolCall(content));
        return this.#calls.get(content.id);
      case "tool_result": {
        const call = this.#calls.get(content.id);
        if (call) withResult(call, content.output, content.is_error);
        return null;
      }
      case "tool_output": {
        const running = this.#calls.get(content.id) ?? this.#ownCommand;
        if (running) withOutput(running, content.text);
        return null;
      }
      case "rules":
        return rulesLine(content);
      case "warning":
        return callout("warn", "Warning", content.text);
      case "error":
        return callout(
          "bad.failure",
          `${provider} ${whatHappened(content.kind)}.`,
          content.message,
        );
      case "handoff":
        return this.#handoffLine(content);
      case "move":
        return !content.is_return && h("p.aside", `You ordered a move to ${content.provider}.`);
      case "steering":
        return callout("busy", "The model was told", content.text);
      case "approval":
        return decisionLine(content);
      case "degraded":
        return h("p.aside", `Changed ${content.parameter} for ${provider}: ${content.detail}`);
      case "correction":
        return callout("warn", `${provider} was corrected`, content.problem);
      case "worktree":
        return h("p.aside", "Working on the branch ", h("code", content.branch));
      case "node":
        return content.reason
          ? callout("warn", `Moving to ${content.node ?? "another node"}`, `${content.reason}.`)
          : h("p.aside", `On node ${content.node}.`);
      case "command_start":
        this.#ownCommand = h("p.aside", `Running the ${content.purpose}: `, h("code", content.command));
        return this.#ownCommand;
      case "setup":
      case "check":
        this.#dropTrailing(".tail");
        this.#ownCommand?.remove();
        if (type === "check" && content.passed) this.#dropTrailing(".markdown"); // the answer
        return checkCard(content, type === "check" ? "Check" : "Setup");
      case "cut":
        return h("p.aside", `Shortened the history to fit ${provider}.`);
      case "pause":
        return content.reason && h("p.aside", content.reason);
      case "repair":
        return callout("warn", "The answer did not fit the schema", content.problem);
      case "done":
        this.#dropTrailing(".markdown"); // the page shows it as the answer
        return null;
      default:
        return null;
    }
  }

  #statusLine({ status, reason, resume_at: resumeAt }, provider, timestamp) {
    const isResuming = this.#status === "needs_approval";
    this.#status = status;
    const marker = (...text) => h("p.marker", h("span", ...text), h("time", moment(timestamp)));
    switch (status) {
      case "running":
        return !isResuming && marker(providerName(provider), " started work");
      case "queued":
        return reason && marker(`Queued: ${reason}`);
      case "waiting":
        return callout(
          "warn",
          resumeAt ? `Waiting until ${moment(resumeAt)}` : "Waiting for a provider",
          reason,
        );
      case "done":
        return marker("Finished");
      case "failed":
        return marker("Failed");
      case "cancelled":
        return marker("Cancelled");
      default:
        return null;
    }
  }

  #handoffLine(handoff) {
    this.#dropTrailing(".failure"); // the handoff says the same, and more
    const slot = h("div");
    this.#bundleSlots.push(slot);
    return callout("warn.handoff", handoffSentence(handoff), handoff.message, slot);
  }

  #dropTrailing(selector) {
    while (this.#log.lastElementChild?.matches(selector)) this.#log.lastElementChild.remove();
  }

  #noteScroll() {
    const { scrollHeight, scrollTop, clientHeight } = this.node;
    this.#followsTheEnd = scrollHeight - scrollTop - clientHeight < NEAR_THE_END;
  }

  /** Tokens can come far faster than frames. */
  #drawSoon() {
    if (this.#isDrawDue) return;
    this.#isDrawDue = true;
    requestAnimationFrame(() => {
      this.#isDrawDue = false;
      fill(this.#draft, this.#draftText && markdown(this.#draftText));
      if (this.#followsTheEnd) this.node.scrollTop = this.node.scrollHeight;
    });
  }
}

function callout(classes, title, text, ...more) {
  return h(`div.callout.${classes}`, h("strong", title), text && h("p", text), ...more);
}

function rulesLine({ files, skills }) {
  const names = [...files.map((file) => file.path), ...skills.map(({ name }) => `skill ${name}`)];
  return fold("Rules and skills", h("pre", { tabindex: 0 }, names.join("\n")));
}

function decisionLine({ decision, reason }) {
  if (decision === "pending") return null;
  const verdict = decision === "approved" ? "Approved" : "Denied";
  return h("p.aside", reason ? `${verdict}: ${reason}` : `${verdict}.`);
}
