// The list of guests. The sidecar searches and pages it, so only one page is ever here.

import { call } from "./api.js";
import { ask, button, tell } from "./dialog.js";
import { badge, bdi, byId, h, lines, nothing, render, table } from "./dom.js";
import { editLimits } from "./limits.js";
import { panel, refresh } from "./panel.js";
import { share } from "./share.js";
import { budgetBar, chart, chartDays } from "./usage.js";
import { agentsText, ago, count, fromNow, joined, methodsText, rateText, reachText, sessionsText } from "./words.js";

const pageSize = 20;
const search = byId("search");
let offset = 0;

const statuses = { paused: ["Paused", "warn"], "over-budget": ["Over budget", "bad"], expired: ["Expired"], removed: ["Removed"] };
const kinds = { token: "Static token", user: "Signed in" };

export const guests = panel("guests", load, draw);

search.oninput = () => turnTo(0);

function turnTo(first) {
  offset = first;
  return guests();
}

async function load() {
  const query = { search: search.value.trim(), limit: pageSize, offset, days: chartDays };
  const list = await call("guest.list", query);
  if (query.offset > 0 && !list.guests.length) { // the last page has emptied
    offset = Math.min(offset, Math.max(0, Math.ceil(list.total / pageSize) - 1) * pageSize);
    return load();
  }
  return { ...list, query };
}

function draw({ guests: page, total, query }) {
  search.hidden = !total && !query.search && !search.value;
  render(byId("guests-count"), total > 0 && count(total, "guest"));
  if (!total) return query.search ? nothing(["No guest matches “", bdi(query.search), "”."]) : welcome();
  return [table(["Guest", "Access", "Use", `Last ${chartDays} days`, "Actions"], page.map(row)), total > pageSize && pager(query.offset, page.length, total)];
}

function welcome() {
  if (byId("share").hidden) return nothing("No guests yet. Each entry of the token file is one.");
  return h("div.welcome.stack", {},
    h("h3", {}, "No guests yet"),
    h("p.muted", {}, "Pick an agent and send someone the link. They can chat with that agent, and reach nothing else."),
    button("Share your first agent", null, share, "primary"));
}

function pager(first, shown, total) {
  // A disabled button would lose the focus.
  const turn = (name, to, possible) => h("button", { type: "button", "aria-disabled": String(!possible), onclick: () => possible && turnTo(to) }, name);
  return h("nav.row.end", { "aria-label": "Pages of guests" },
    h("span.hint", {}, `${first + 1}–${first + shown} of ${total.toLocaleString("en")}`),
    turn("Previous", first - pageSize, first > 0),
    turn("Next", first + pageSize, first + shown < total));
}

const nameOf = (guest) => bdi(guest.label || guest.id);

function row(guest) {
  const key = `${guest.kind}-${encodeURIComponent(guest.id)}`;
  const seen = guest.lastSeenAtMs ? `Seen ${ago(guest.lastSeenAtMs)}` : "Never seen";
  const end = guest.endsAtMs && (guest.status === "expired" ? `ended ${ago(guest.endsAtMs)}` : `ends ${fromNow(guest.endsAtMs)}`);
  const name = h("span.name", {},
    h("strong", { id: key, title: guest.id }, nameOf(guest)),
    guest.labelClaimed && badge("Self-named"),
    guest.status in statuses && badge(...statuses[guest.status]));
  return {
    key,
    cells: [
      lines(name, joined(kinds[guest.kind], seen)),
      lines(agentsText(guest.agentIds), joined(reachText(guest), methodsText(guest), sessionsText(guest), rateText(guest.rate), end)),
      budgetBar(guest),
      chart(guest),
      h("div.actions", {}, actions(guest, key)),
    ],
  };
}

function actions(guest, key) {
  const act = (name, action, kind) => button(name, key, async () => report(await action()), kind);
  const stopped = guest.status === "paused" || guest.status === "removed";
  const inFile = guest.kind === "token";
  return [
    !inFile && act("Limits", () => editLimits(guest, nameOf(guest))),
    guest.status !== "expired" && act(stopped ? "Resume" : "Pause", () => call(stopped ? "guest.resume" : "guest.pause", { id: guest.id })),
    !inFile && guest.status !== "removed" && act("Remove", () => remove(guest), "danger"),
  ];
}

function report(answer) {
  if (!answer) return;
  tell([...(answer.warnings ?? []), answer.stopping && "Some of the guest's turns or cron jobs are not stopped yet. scopegate keeps trying."]);
  refresh();
}

function remove(guest) {
  const back = guest.kind === "user" ? "They stay out until you resume them." : "To come back they need a new link.";
  return ask({
    title: ["Remove ", nameOf(guest), "?"],
    body: [
      h("p", {}, `Their access ends at once, and their running turns and cron jobs stop. ${back}`),
      h("p.hint", {}, joined(agentsText(guest.agentIds), `id ${guest.id}`)),
    ],
    action: "Remove",
    danger: true,
    run: () => call("guest.remove", { id: guest.id }),
  });
}
