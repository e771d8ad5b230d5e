// What scopegate share does, in three dialogs: the form, the plan and the link.

import { call, listAgents } from "./api.js";
import { ask, checkbox, field, input, isAsking, pair, select } from "./dialog.js";
import { bullets, h } from "./dom.js";
import { findings } from "./health.js";
import { budgetHint } from "./limits.js";
import { showLink } from "./link.js";
import { refresh } from "./panel.js";
import { budgetText, joined, rateText, sessionsText } from "./words.js";

const hourMs = 3_600_000, dayMs = 24 * hourMs;
const spans = [[hourMs, "1 hour"], [dayMs, "1 day"], [7 * dayMs, "1 week"], [14 * dayMs, "2 weeks"], [30 * dayMs, "30 days"], [90 * dayMs, "90 days"]];

export async function share() {
  const form = shareForm(await listAgents());
  if (isAsking()) return; // pressed again while the agents were loading
  let plan, invite;
  while (!invite) { // "Back" leads to the form as it was left
    plan = await ask({ title: "Share an agent", body: form.fields, action: "Continue", working: "Checking…", run: () => call("share.plan", form.params()) });
    if (!plan) return;
    invite = await ask({
      title: `Share ${plan.agentId}?`,
      body: describe(plan, form.params().invite.scopes === undefined),
      cancel: "Back",
      action: "Share",
      working: "Sharing…",
      run: () => call("share.apply", { ...form.params(), hash: plan.hash }),
    });
  }
  refresh();
  findings();
  await showLink(invite, plan);
}

function shareForm(agents) {
  const agent = select(agents.map(({ id, name }) => [id, name && name.toLowerCase() !== id ? `${id} (${name})` : id]));
  const label = input({ placeholder: "Optional", dir: "auto" });
  const budget = input({ placeholder: "No limit" });
  const rate = input({ placeholder: "60/hour" });
  const access = select([[0, "Until I remove them"], ...spans]);
  const life = select(spans, dayMs);
  const uses = input({ type: "number", min: 1, value: 1, required: true });
  const copy = input({ placeholder: "An id for the copy", autocapitalize: "none" });
  const tools = input({ placeholder: "None", autocapitalize: "none" });
  const sessions = input({ placeholder: "None", autocapitalize: "none" });
  const approval = checkbox(), edit = checkbox(), viewer = checkbox();
  const text = (box) => box.value.trim() || undefined;
  const list = (box) => text(box)?.split(/[\s,]+/).filter(Boolean);

  return {
    fields: [
      field("Agent", agent),
      field("Guest's name", label, "Without one, the guest is asked for it."),
      pair(field("Budget", budget, budgetHint), field("Rate", rate, "Messages, such as 10/minute, or none.")),
      field("Ask me before anyone joins", approval),
      h("details", {}, h("summary", {}, "More options"), h("div.stack", {},
        field("Share a copy", copy, "Leaves the agent alone. The copy lacks your notes, memory and sessions."),
        pair(field("People who can join", uses), field("Link works for", life)),
        pair(field("Access lasts", access), field("Extra tools", tools, "Besides the safe ones, with commas.")),
        field("Shared sessions", sessions, "Keys of sessions that the guest gets besides its own, with commas."),
        field("Let the guest edit", edit, "The agent's files, cron jobs and the model."),
        field("Read only", viewer, "The guest cannot chat."))),
    ],
    params: () => ({
      agentId: agent.value,
      as: text(copy),
      edit: edit.checked,
      invite: {
        label: text(label),
        budget: text(budget),
        rate: text(rate),
        accessMs: Number(access.value) || undefined,
        expiresInMs: Number(life.value),
        maxUses: uses.valueAsNumber,
        requireApproval: approval.checked,
        allowTools: list(tools),
        sessionKeys: list(sessions),
        scopes: viewer.checked ? ["operator.read"] : undefined,
      },
    }),
  };
}

function describe({ agentId, copyOf, unsafeTools, recitable, changes, notes, terms }, chats) {
  const part = (heading, content) => h("div.part", {}, h("h3", {}, heading), content);
  const reach = [
    unsafeTools.length > 0 && `use these unsafe tools: ${unsafeTools.join(", ")}`,
    recitable.length > 0 && `have the model recite ${recitable.join(" and ")}`,
  ].filter(Boolean);
  const gets = chats
    ? ["Sessions of its own", terms.chatOnly ? "chat only" : "files and cron jobs", budgetText(terms.budget) || "no budget", rateText(terms.rate)]
    : ["Reading only"];
  // The sidecar's notes are written for the command.
  const inForm = (note) => note.replace(": --as NEWAGENT", ", under More options");
  return [
    reach.length > 0 && h("div.notice.warn", {}, part(`Today a guest of ${copyOf ?? agentId} could`, bullets(reach))),
    changes.length ? part("The change to the gateway's config", h("pre.changes", {}, changes.map((change) => h("span", {}, change)))) : h("p", {}, "The gateway's config needs no change."),
    notes.length > 0 && part("Good to know", bullets(notes.map(inForm))),
    part("The guest gets", h("p", {}, joined(...gets, sessionsText(terms)))),
  ];
}
