// Links that can still be used.

import { call } from "./api.js";
import { ask, button } from "./dialog.js";
import { badge, bdi, h, lines, nothing, table } from "./dom.js";
import { panel, refresh, shortList } from "./panel.js";
import { agentsText, ago, budgetText, fromNow, joined, rateText, reachText } from "./words.js";

export const invites = panel("invites", async () => (await call("invite.list")).invites.filter((invite) => invite.status === "active"), draw);

const newest = shortList(10, "invites", invites);

function draw(open) {
  if (!open.length) return nothing("No link is waiting to be used.");
  return newest(open, (shown) => table(["For", "Access", "Used", "Expires", "Actions"], shown.map(row)));
}

function row(invite) {
  const key = `invite-${invite.id}`;
  const name = h("span.name", {}, h("strong", { id: key }, bdi(invite.label || "Anyone with the link")), invite.requireApproval && badge("Needs approval"));
  return {
    key,
    cells: [
      lines(name, `Made ${ago(invite.createdAtMs)}`),
      lines(agentsText(invite.agentIds), joined(reachText(invite), budgetText(invite.budget), rateText(invite.rate))),
      `${invite.usedCount} of ${invite.maxUses}`,
      fromNow(invite.expiresAtMs),
      h("div.actions", {}, button("Revoke", key, () => revoke(invite), "danger")),
    ],
  };
}

async function revoke(invite) {
  await ask({
    title: invite.label ? ["Revoke the link for ", bdi(invite.label), "?"] : "Revoke this link?",
    body: h("p", {}, "Nobody else can join with it. Guests who have joined already keep their access."),
    action: "Revoke",
    danger: true,
    run: () => call("invite.revoke", { id: invite.id }).then(refresh),
  });
}
