// The owner's console. It calls the RPCs that the commands call, and holds no rule of its own.

import { call, session, signIn, signOut, watch } from "./api.js";
import { reporting } from "./dialog.js";
import { byId } from "./dom.js";
import { guests } from "./guests.js";
import { findings, refusals } from "./health.js";
import { invites } from "./invites.js";
import { requests } from "./requests.js";
import { share } from "./share.js";

function showSignedOut(reason, detail = "") {
  document.querySelectorAll("dialog, #share, #signed-in").forEach((part) => part.remove());
  document.title = "scopegate console";
  byId("signed-out").hidden = false;
  byId("signed-out-detail").textContent = detail || "A link works once, for a few minutes, and opens a session of some hours in one tab.";
  byId("signed-out-reason").textContent = reason;
  byId("signed-out-reason").focus();
}

async function start() {
  await signIn();
  if (session.aborted) return;
  const info = await call("console.info");

  // PraisonAI has no devices, so nobody joins it by a link.
  const pairs = info.gateway === "openclaw";
  const live = { guests, refusals, ...(pairs && { requests, invites }) };
  const update = (names) => names.forEach((name) => live[name]?.());
  byId("invites").closest("section").hidden = !pairs;
  byId("share").hidden = !pairs || !info.invites;
  byId("signed-in").hidden = false;

  byId("share").onclick = reporting(share);
  byId("sign-out").onclick = reporting(signOut);
  byId("check").onclick = checkAgain;
  addEventListener("refresh", () => update(Object.keys(live)));
  findings();
  await watch(update, (connected) => {
    if (!session.aborted) byId("offline").hidden = connected;
  });
}

async function checkAgain({ currentTarget: button }) {
  if (button.ariaDisabled) return;
  button.ariaDisabled = "true";
  await findings();
  button.ariaDisabled = null;
}

session.onabort = () => showSignedOut(session.reason);
// A new link that is pasted into this tab changes only the fragment.
addEventListener("hashchange", () => location.reload());
start().catch((error) => session.aborted || showSignedOut("The console could not open", error.message));
