// Devices that wait for approval.

import { call, listAgents } from "./api.js";
import { ask, button, checkbox, field, isAsking, select, tell } from "./dialog.js";
import { badge, bdi, h, lines } from "./dom.js";
import { findings } from "./health.js";
import { panel, refresh } from "./panel.js";
import { agentsText, ago, joined, scopesText } from "./words.js";

const roles = {
  collaborator: "Reaches only the agents that you tick.",
  operator: "With all agents, gets every scope that it asked for.",
  node: "A node can only be approved as it is.",
};

export const requests = panel("requests", async () => (await call("device.pair.list")).pending, draw);

function draw(pending) {
  document.title = `${pending.length ? `(${pending.length}) ` : ""}scopegate console`;
  return pending.length > 0 && [h("h2", { tabindex: -1 }, "Requests"), h("ul.requests", {}, pending.map(row))];
}

// The sidecar puts the agents in front of a device's name, for clients that show nothing else.
function ownName({ displayName = "", requestedAgentIds: agents }) {
  const prefix = agents?.length ? `[agents: ${agents.join(", ")}]` : "";
  return displayName.startsWith(prefix) ? displayName.slice(prefix.length).trim() : displayName;
}

const nameOf = (request) => bdi(request.label || ownName(request) || `Device ${request.deviceId.slice(0, 8)}`);

const claim = (request) => (request.labelClaimed || (!request.label && ownName(request) !== "")) && badge("Self-named");

const origin = (request) => bdi(joined(request.platform, request.remoteIp, `device ${request.deviceId.slice(0, 8)}`, ago(request.ts)));

const isNode = ({ role, roles }) => role === "node" && !roles?.includes("operator");

function wish(request) {
  if (isNode(request)) return "Asks to join as a node";
  return `Asks for ${agentsText(request.requestedAgentIds).replace("All agents", "all agents")} (${scopesText(request.scopes ?? []) || "the scopes it had"})`;
}

function row(request) {
  const id = `request-${encodeURIComponent(request.requestId)}`;
  const reject = () => call("device.pair.reject", { requestId: request.requestId }).then(refresh);
  return h("li", { "data-key": id },
    h("div", {}, lines(h("span.name", {}, h("strong", { id }, nameOf(request)), claim(request)), [bdi(wish(request)), " · ", origin(request)])),
    h("div.actions", {}, button("Reject", id, reject), button("Approve", id, () => approve(request), "primary")));
}

async function approve(request) {
  const asked = request.requestedAgentIds ?? [];
  const node = isNode(request);
  const agents = node ? [] : await listAgents();
  if (isAsking()) return; // pressed again while the agents were loading
  // An invite may name an agent that the gateway does not have yet.
  const ids = new Set([...agents.map((agent) => agent.id), ...asked.filter((id) => id !== "*")]);
  const boxes = new Map([...ids].map((id) => [id, checkbox(asked.includes(id))]));
  // A stock client asks the gateway for everything, so the dialog starts from the narrow choice.
  const role = node
    ? select([["node", "Node"]])
    : select([["collaborator", "Collaborator"], ["operator", "Operator"]], request.source === "scopegate" ? request.role : "collaborator");
  const roleHint = h("span");
  const all = checkbox();
  const allField = field("All agents", all, "Also those that you add later.");
  const everything = () => role.value === "operator" && all.checked;

  role.onchange = all.onchange = () => {
    roleHint.textContent = roles[role.value];
    allField.hidden = role.value !== "operator";
    boxes.forEach((box) => (box.disabled = everything()));
  };
  role.onchange();

  function scopes() {
    if (node) return [];
    if (everything()) return asked.length ? ["agents:*"] : [];
    const ticked = [...boxes].filter(([, box]) => box.checked).map(([id]) => `agents:${id}`);
    // With no agent named, the RPC would grant all that were asked for.
    if (!ticked.length) throw new Error("Tick at least one agent.");
    return ticked;
  }

  const answer = await ask({
    title: ["Approve ", nameOf(request), "?"],
    body: [
      h("div", {}, lines(bdi(wish(request)), origin(request), claim(request) && "The guest chose this name. Nobody has checked it.")),
      field("Role", role, roleHint),
      !node && h("fieldset", {}, h("legend", {}, "Agents"), [...boxes].map(([id, box]) => field(id, box)), allField),
    ],
    action: "Approve",
    run: () => call("device.pair.approve", { requestId: request.requestId, ...(!node && { role: role.value }), scopes: scopes() }),
  });
  if (!answer) return;
  tell([answer.warning, ...(answer.warnings ?? [])]);
  refresh();
  findings(); // the approval may have shared an agent
}
