// What doctor finds, and what scopegate has refused.

import { call } from "./api.js";
import { badge, bdi, bullets, h, lines, nothing } from "./dom.js";
import { panel, shortList } from "./panel.js";
import { ago, count, joined, sentence } from "./words.js";

export const findings = panel("findings", () => call("console.findings"), drawFindings);
export const refusals = panel("refusals", () => call("console.refusals"), drawRefusals);

function drawFindings({ checks }) {
  const having = (status) => checks.filter((check) => check.status === status);
  const passed = having("ok");
  return h("ul.entries", {},
    having("fail").map((check) => finding(check, badge("Problem", "bad"))),
    having("note").map((check) => finding(check, badge("Note", "warn"))),
    passed.length > 0 && h("li", { "data-key": "passed" },
      h("details", {}, h("summary", {}, `${count(passed.length, "check")} passed`), bullets(passed.map(({ check }) => check)))));
}

// A check is named for what should be true, so one that has a problem is told by that, and by its agent.
function finding({ check, problem, fix = [], fixable }, mark) {
  const [agent] = check.match(/^agent \S+/) ?? [];
  return h("li", {},
    h("div", {}, mark, " ", sentence(problem ? [agent, problem].filter(Boolean).join(": ") : check)),
    fix.length > 0 && h("p.hint", {}, `Fix: ${fix.join("\n")}`),
    fixable && h("p.hint", {}, h("code", {}, "scopegate doctor --fix"), " does this for you."));
}

const newest = shortList(6, "refusals", refusals);

function drawRefusals({ refusals: all }) {
  if (!all.length) return nothing("Nothing has been refused since scopegate started.");
  return newest(all, (shown) => h("ul.entries", {}, shown.map(refusal)));
}

function refusal({ atMs, count: times, caller, label, address, method, agent, reason, missingScope }) {
  return h("li", {}, lines(
    h("span.name", {}, h("strong", { title: caller }, bdi(label || caller)), badge(reason), times > 1 && h("span.hint", {}, count(times, "time"))),
    [bdi(joined(method, agent && `agent ${agent}`, missingScope && `needs ${missingScope}`, address)), (method || address) && " · ", ago(atMs)]));
}
