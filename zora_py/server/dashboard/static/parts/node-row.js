// One node of a fleet.

import { ago } from "../lib/clocks.js";
import { h } from "../lib/dom.js";
import { STATUSES } from "../lib/wording.js";
import { badge, facts } from "./basics.js";

const BADGES = { up: ["Up", "good"], stopped: ["Stopped", "plain"], down: ["Down", "bad"] };

/** Only what is shown, so that a row is not made again at each heartbeat. */
export function asShown(node) {
  return { ...node, last_seen: node.status === "up" ? null : node.last_seen };
}

export function nodeRow(node) {
  const { name, status, last_seen: lastSeen } = node;
  const jobs = Object.entries(node.jobs).map(
    ([each, count]) => `${count} ${STATUSES[each].label.toLowerCase()}`,
  );
  const isOut = (provider) => status === "up" && !node.available.includes(provider);
  return h(
    "article.node",
    { "aria-label": name },
    h("div.spread", h("strong", name), badge(...BADGES[status])),
    facts({
      "Last seen": lastSeen && ago(lastSeen),
      Jobs: jobs.join(", ") || "None",
      Providers: node.providers.map((each) => (isOut(each) ? `${each} (out)` : each)).join(", "),
      Shares: node.shared_dirs.length > 0 && h("code", node.shared_dirs.join(", ")),
    }),
  );
}
